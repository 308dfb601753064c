"""The `decisions` command."""

from calib_app.terminal import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    NamesArgument,
    print_json,
    print_table,
    say,
)
from calib_monitor.config import load_config
from calib_monitor.numbers import format_moment


def decisions(
    names: NamesArgument = None, config: ConfigOption = DEFAULT_CONFIG, json: JsonOption = False
) -> None:
    """List who decided what, when and why, newest first.

    Example: calibwatch decisions motor-frequency
    """
    from calib_monitor.queries.decisions import list_decisions, monitors_named
    from calib_monitor.store import open_store
    from calib_monitor.store.records import as_json

    loaded = load_config(config)
    with open_store(loaded, create=False) as store, store.reading() as connection:
        found = list_decisions(connection, monitors_named(connection, loaded, names or ()))
    if json:
        print_json(as_json(found))
    elif found:
        rows = (
            [format_moment(x.at), x.by, x.monitor, x.action, x.subject, x.note or "-"]
            for x in found
        )
        print_table(["When", "Who", "Monitor", "Action", "Of", "Why"], rows)
    else:
        say("No decision is on record.")
