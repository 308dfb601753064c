"""A file with several versions of a model, each of which is checked on its own."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calib_core.compiled import Progress
from calib_monitor.backtest.check import CheckedVersion, CheckResult, check_file
from calib_monitor.backtest.scored_file import NothingClosedError, read_columns
from calib_monitor.config.monitor import FileMonitor
from calib_monitor.config.root import name_of
from calib_monitor.notices import State
from calib_monitor.periods import Period
from calib_monitor.sources.base import Totals
from calib_monitor.sources.file_contents import Contents
from calib_monitor.sources.parts import limit_parts
from calib_monitor.versions import Role, version_roles


def check_versions(monitor: FileMonitor, progress: Progress | None = None) -> CheckResult:
    """The result of the worst live version, or else of the latest that has any, with them all."""
    if not monitor.columns.version:
        return check_file(monitor, progress)
    table, contents = read_columns(monitor), Contents(monitor)
    keys = contents.add(table, None)[0].by_key()
    limit_parts(monitor, {"": {name_of(key): key for key in keys}})

    totals: dict[str | None, Mapping[Period, Totals]] = {
        name_of(key): survey.totals for key, survey in contents.surveys(None).items()
    }
    today = monitor.calendar.period_at(monitor.moment)
    roles = version_roles(totals, today)
    results: dict[tuple[bool, bool, int], CheckResult] = {}
    versions, young = [], None
    for key in sorted(
        keys, key=lambda key: (min(totals[name_of(key)], default=today), name_of(key))
    ):
        version = name_of(key)
        live, own = (
            roles.get(version) is not Role.RETIRED,
            np.isin(np.arange(len(table)), keys[key]),
        )
        name = f"{table.name} (version {version}{', no longer live' * (not live)})"
        try:
            result = check_file(monitor, progress, replace(table.only(own), name=name))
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
