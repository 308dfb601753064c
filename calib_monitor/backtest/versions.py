"""A file with several versions of a model, each of which is checked on its own."""

from collections.abc import Mapping
from dataclasses import replace

from calib_core.compiled import Progress
from calib_monitor.backtest.check import CheckedVersion, CheckResult, check_file
from calib_monitor.backtest.scored_file import NothingClosedError, open_table
from calib_monitor.config.monitor import FileMonitor
from calib_monitor.notices import State
from calib_monitor.periods import Period
from calib_monitor.totals import Totals
from calib_monitor.versions import Role, version_roles


def check_versions(monitor: FileMonitor, progress: Progress | None = None) -> CheckResult:
    """The result of the worst live version, or else of the latest that has any, with them all."""
    if not monitor.columns.version:
        return check_file(monitor, progress)
    file = open_table(monitor)
    tables = file.versions()
    totals: dict[str | None, Mapping[Period, Totals]] = {
        version: table.survey.totals for version, table in tables.items()
    }
    today = monitor.calendar.period_at(monitor.moment)
    roles = version_roles(totals, today)
    results: dict[tuple[bool, bool, int], CheckResult] = {}
    versions, young = [], None
    for version in sorted(tables, key=lambda x: (min(totals[x], default=today), x)):
        live, table = roles.get(version) is not Role.RETIRED, tables.pop(version)
        name = f"{file.head.name} (version {version}{', no longer live' * (not live)})"
        table.head = replace(table.head, name=name)
        try:
            result = check_file(monitor, progress, table)
        except NothingClosedError as error:
            young = error
            versions.append(CheckedVersion(version, State.WAITING, live))
            continue
        results[live, result.rejects or result.warned, len(results)] = result
        state = (
            State.DRIFT if result.rejects else State.EARLY if result.warned else State.NO_EVIDENCE
        )
        totals_of = result.audit.rows, result.audit.actual, result.audit.expected
        versions.append(CheckedVersion(version, state, live, *totals_of, result.log_e))
    if young and not results:
        raise young
    return replace(results[max(results)], versions=tuple(versions))
