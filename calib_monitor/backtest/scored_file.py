"""One file of scored rows, read and taken through the quality gate."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from calib_core.arrays import Ints
from calib_core.errors import InputError
from calib_core.sample import Sample
from calib_monitor.config.monitor import FileMonitor
from calib_monitor.files import Table, read_table
from calib_monitor.findings import MOST_ROWS_NAMED
from calib_monitor.numbers import counted
from calib_monitor.periods import Period
from calib_monitor.quality import outcome_labels as label_words
from calib_monitor.quality.causes import Cause, Hold
from calib_monitor.quality.gate import inspect_rows, split_by_period
from calib_monitor.quality.hints import unit_hints
from calib_monitor.quality.inspection import Inspection
from calib_monitor.quality.screen import Screen, as_flag
from calib_monitor.sources.base import BadRow, Rows
from calib_monitor.sources.file_contents import Contents
from calib_monitor.sources.file_rows import (
    divide,
    place_of,
    undated_reasons,
)


class HeldError(Exception):
    """The file's rows are too poor to be evidence. Commands show it as their result."""

    def __init__(self, message: str, inspection: Inspection) -> None:
        super().__init__(message)
        self.inspection = inspection


class NothingClosedError(InputError):
    """No period of the file has complete outcomes yet."""


@dataclass(frozen=True)
class ScoredFile:
    """What passed the gate."""

    table: Table
    rows: Rows
    inspection: Inspection
    sample: Sample
    #: Those that have rows, oldest first. Without times there is one.
    periods: list[Period]
    notes: tuple[str, ...]

    def by_period(self) -> Iterator[tuple[Period, Inspection]]:
        """The kept rows as a monitor would meet them."""
        members = split_by_period(self.rows.period[self.inspection.kept], len(self.periods))
        for period, rows in zip(self.periods, members, strict=True):
            if len(rows):
                whole = len(rows) == len(self.sample)
                yield period, self.inspection if whole else self.inspection.take(rows)

    def totals(self) -> dict[Period, tuple[float, float]]:
        """Each period's actual and expected."""
        sample, position = self.sample, self.rows.period[self.inspection.kept]
        actual, expected = (
            np.bincount(position, sample.volume * values).tolist()
            for values in (sample.outcome, sample.prediction)
        )
        used = np.unique(position).tolist()
        return {self.periods[at]: (actual[at], expected[at]) for at in used}

    @property
    def impossible_ids(self) -> tuple[str, ...]:
        """By row number, and by the file's own id too where it has one."""
        if len(self.rows.ids.columns) or not self.table.has("id"):
            return self.inspection.impossible_ids
        rows = self.inspection.kept[self.sample.impossible]
        ids = self.table.labels("id").iloc[rows].fillna("missing")
        pairs = zip(rows.tolist(), ids, strict=True)
        return tuple(f"{place_of(self.rows, row)} (id {own})" for row, own in pairs)


def read_scored(monitor: FileMonitor, table: Table | None = None) -> ScoredFile:
    """The rows that are fit for use. Raises `HeldError` where a monitor would hold them."""
    monitor.check_period(monitor.period if monitor.columns.time else None)
    table = read_columns(monitor) if table is None else table
    contents = Contents(monitor)
    rows, periods = contents.add(table, None)
    labelling = _labelling(contents.survey(None).outcome_labels, monitor.event)
    undated = (
        undated_reasons(table, monitor.columns.time, rows.period) if monitor.columns.time else {}
    )
    if not periods:
        raise InputError(f"{table.place(0)}: {undated[0]}")
    rows = replace(rows, broken=undated | dict(rows.broken), events=None)
    _return_memory()
    members, still_open = _closed(rows, periods, monitor, table.name)
    inspection = inspect_rows(rows, monitor, members=members)
    screen = Screen(monitor, monitor.quality.max_bad_share, spell=as_flag)
    if hold := screen.hold(inspection):
        cure = "Correct the file" + ", or raise --max-bad-share" * (hold.cause is Cause.BAD_ROWS)
        raise HeldError(
            f"{table.name} is held, and was not used.\n{hold.message}\n{cure}.", inspection
        )
    if inspection.sample is None:
        raise InputError(f"{table.name} has no row with a claim, which {monitor.family} needs")
    notes = (
        *contents.survey(None).notes,
        *labelling,
        *still_open,
        *_remarks(table, monitor, inspection),
    )
    _return_memory()
    scored = ScoredFile(table, rows, inspection, inspection.sample, periods, notes)
    if failed := _failed_assumption(scored, screen, monitor):
        raise HeldError(f"{table.name} is held, and was not used.\n{failed.message}", inspection)
    return scored


def _labelling(labels: Mapping[str, int], event: Sequence[str]) -> list[str]:
    remarks = label_words.remarks(event, labels)
    if len(labels) > 1 and label_words.without(labels, event) == labels:
        raise InputError(f"--event: {' '.join(remarks[1:])} {label_words.need_event(labels)}")
    return remarks


def _closed(
    rows: Rows, periods: list[Period], monitor: FileMonitor, name: str
) -> tuple[Ints | None, list[str]]:
    """The rows of the periods that had closed, and a remark on the others."""
    if not monitor.knows_maturity and monitor.as_of is None:
        return None, []
    closed = bisect_right(periods, monitor.calendar.last_closed(monitor.moment))
    if not closed:
        closes_at = monitor.calendar.closes_at(periods[0]).astimezone(monitor.calendar.zone)
        raise NothingClosedError(
            f"{name} has no closed period: {periods[0]} closes on {closes_at:%Y-%m-%d}; "
            "check --maturity and --as-of"
        )
    members = np.flatnonzero(rows.period < closed)
    if closed == len(periods):
        return members, []
    left_out = counted(len(rows.period) - len(members), "row")
    return members, [f"Left out as not yet mature: {left_out}, from {periods[closed]} on."]


def _failed_assumption(scored: ScoredFile, screen: Screen, monitor: FileMonitor) -> Hold | None:
    """A file is judged by its own id and date columns too, where no flag names them."""
    table = scored.table
    if not monitor.columns.id:
        names = [name for name in table.names if re.search(r"(?i)(\b|_)id$", name)][:3]
        ids = pd.DataFrame({name: table.labels(name) for name in names})
        scored = replace(scored, inspection=replace(scored.inspection, ids=ids))
    if not monitor.knows_maturity:
        screen.look_ahead(_dated(scored, monitor).totals())
    if failed := next(screen.failed_assumptions(scored.inspection, None), None):
        if failed.cause is Cause.IMMATURE and not monitor.columns.time:
            return replace(failed, message=f"{failed.message} It needs --time date.")
        return failed
    for period, part in scored.by_period() if screen.looks_back else ():
        if failed := screen.overlap(part, period):
            return failed
        screen.admit(part)
    return None


def _dated(scored: ScoredFile, monitor: FileMonitor) -> ScoredFile:
    if monitor.columns.time or not scored.table.has("date"):
        return scored
    with suppress(InputError):
        periods, position = divide(scored.table.days("date", monitor.calendar.zone), "month")
        if (position >= 0).all():
            return replace(scored, rows=replace(scored.rows, period=position), periods=periods)
    return scored


def _return_memory() -> None:
    """Arrow keeps what its work on text took, which NumPy has no way to reuse."""
    pa.default_memory_pool().release_unused()


def read_columns(monitor: FileMonitor) -> Table:
    columns = monitor.columns
    times = {"time": columns.time, "outcome-time": columns.outcome_time, "version": columns.version}
    flags = [*columns.numbers.items(), *(("id", name) for name in columns.id)]
    flags += [(key.removesuffix("s"), name) for name, key in monitor.label_columns.items()]
    flags += [(flag, name) for flag, name in times.items() if name]
    table = read_table(monitor.path, [name for _, name in flags], monitor.source)
    used: dict[str, str] = {}
    for flag, name in flags:
        try:
            column = table.column(name).name
        except InputError as error:
            raise InputError(f"--{flag}: {error}") from None
        distinct = flag in ("prediction", "outcome", "challenger")
        if distinct and used.setdefault(column, flag) != flag:
            raise InputError(f"--{used[column]} and --{flag} both name {column}; they must differ")
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows; export it again")
    return table


def _remarks(table: Table, monitor: FileMonitor, inspection: Inspection) -> list[str]:
    """What may make the verdict mean something else than the user thinks."""
    sample, has_volume = inspection.sample, "exposure" in monitor.columns.numbers
    remarks = [*unit_hints(sample, has_volume=has_volume)] if sample else []
    if left_out := inspection.without_exposure:
        remarks.append(f"Rows with neither exposure nor an outcome were left out: {left_out:,}.")
    if inspection.without_claims:
        remarks.append(f"Rows without a claim were left out: {inspection.without_claims:,}.")
    if monitor.distribution.takes_volume and not {"exposure", "weight"} & set(
        monitor.columns.numbers
    ):
        remarks += [
            f"The column {role} was not used, so each row counts as one unit. "
            f"If that is wrong, give --{role} {role}."
            for role in ("exposure", "weight")
            if table.has(role)
        ]
    for name in () if monitor.columns.version else table.names:
        if re.fullmatch(r"(?i)(model[ _]?)?version", name) and table.labels(name).nunique() > 1:
            remarks.append(
                f"The versions in {name} were tested as one model. "
                f"For each, give {as_flag('version', name)}."
            )
    if not monitor.columns.id and not monitor.columns.time and table.has("id"):
        ids = table.labels("id").dropna()
        if repeats := int(np.count_nonzero(ids.duplicated())):
            remarks.append(
                f"Rows that repeat an earlier id: {repeats:,}. Copies overstate the evidence; "
                "--id id sets them aside."
            )
    return remarks


def set_aside_lines(rows: Sequence[BadRow]) -> list[str]:
    lines = [f"  {row.id}: {row.reason}" for row in rows[:MOST_ROWS_NAMED]]
    if more := len(rows) - len(lines):
        lines.append(f"  and {more:,} more, which `check --json` lists")
    return lines and [f"Set aside {counted(len(rows), 'row')}:", *lines]
