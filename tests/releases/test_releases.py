"""Every store that a release has written opens whole, and goes on as it would have then."""

import gzip
import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import psycopg
import pytest

from calib_monitor.alerts.outbox import deliver
from calib_monitor.store.upgrade import newest_revision
from tests.releases import decisions, freeze

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/expected.json"))
DECIDED = sorted(path.parent for path in Path(__file__).parent.glob("*/continued.json"))


def assert_whole(book, counts):
    """Before format 0005, the early warning kept its holds and revisions in its own rows."""
    moved = {} if "decisions" in counts else {x: {"topic": "main"} for x in ("holds", "revisions")}
    assert {table: len(book.stored(table, **moved.get(table, {}))) for table in counts} == counts


def dump(release, kind):
    return gzip.decompress((release / f"{kind}.sql.gz").read_bytes()).decode()


@pytest.fixture(params=["sqlite", "postgres"])
def book(release, tmp_path, webhook, request, monkeypatch):
    """The release's config and rows, with its store as it was kept."""
    kind = request.param
    book = freeze.open_book(release, tmp_path)
    if kind == "postgres":
        url = request.getfixturevalue("postgres")
        with psycopg.connect(url) as connection:
            # Lines with a backslash are for psql.
            connection.execute(re.sub(r"(?m)^\\.*", "", dump(release, kind)))
    else:
        url = "sqlite:///calibwatch.db"
        with closing(sqlite3.connect(tmp_path / "calibwatch.db")) as connection:
            connection.executescript(dump(release, kind))
    monkeypatch.setenv("RELEASE_STORE", url)
    monkeypatch.setenv("RELEASE_CHANNEL", webhook.url)
    return book


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_it_opens_and_continues(release, book, tmp_path, webhook, cli):
    expected = json.loads((release / "expected.json").read_text())

    counts = expected.pop("rows")
    assert_whole(book, counts)
    assert cli("report", "motor", "-c", book.path, "-o", tmp_path / "report.html").exit_code == 0
    deliver(book.config, list(book.config.monitors))
    assert book.column("deliveries", "state") == ["sent"] * counts["deliveries"]
    assert webhook.received

    freeze.run_all(book, freeze.MONTHS)
    # Periods from before the upgrade have their intervals too, where their totals allow.
    history = json.loads(cli("history", "motor", "-c", book.path, "--json").stdout)
    assert all(period["ae_low"] < period["ae_high"] for period in history)
    assert not book.stored("decisions", action="setting")
    found = freeze.evidence(book)
    for table, rows in expected.items():
        assert [list(row) for row in found[table]] == [pytest.approx(row) for row in rows]


@pytest.mark.parametrize("release", DECIDED, ids=lambda release: release.name)
def test_decisions_stand_and_what_was_held_waits_for_one(release, book, tmp_path):
    expected = json.loads((release / "continued.json").read_text())
    counts = expected["rows"]
    assert all(counts[table] for table in ("revisions", "holds", "stability", "early_periods"))
    assert_whole(book, counts)
    assert {(row.by, row.action) for row in book.stored("decisions")} >= {
        ("Ada", "acknowledge"),
        ("Ben", "resolve"),
        ("tester", "accept"),
        ("tester", "reset"),
    }
    assert {hold.decision for hold in book.stored("holds", topic="early")} == {"accepted", None}
    for name in ("motor", "early-held", "backdated"):
        decisions.done(book, "report", name, "-o", tmp_path / "report.html")
    assert book.column("epochs", "note")[-1] == "Tariff of June"

    def states(name, kind):
        return sorted(alert["state"] for alert in decisions.alerts(book, name, kind))

    def assert_evidence(stage):
        wanted = {key: pytest.approx(steps) for key, steps in expected[stage].items()}
        assert decisions.evidence(book) == wanted

    freeze.run_all(book, freeze.MONTHS)
    assert_evidence("waiting")
    assert states("motor", "revision") == ["open", "resolved"]
    assert states("backdated", "revision") == ["open", "open"]
    assert states("held", "quality") == ["acknowledged"]
    assert states("early-accepted", "quality") == ["resolved", "resolved"]
    assert "resolved" in states("refitted", "drift")

    decisions.accept_all(book, ["held", "early-held"], freeze.MONTHS)
    assert_evidence("accepted")
    assert {*states("held", "quality"), *states("early-held", "quality")} == {"resolved"}


def test_the_newest_format_has_a_store():
    assert any(f"VALUES('{newest_revision()}')" in dump(release, "sqlite") for release in RELEASES)
