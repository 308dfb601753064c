from alembic.script import ScriptDirectory

from calib_monitor.store import upgrade


def test_the_files_are_named_for_alembics_revisions_in_their_order():
    scripts = ScriptDirectory.from_config(upgrade.alembic_config()).walk_revisions()
    assert upgrade._revisions() == [script.revision for script in scripts]
