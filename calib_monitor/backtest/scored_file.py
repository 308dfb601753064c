"""One file of scored rows, read and taken through the quality gate."""

import re
from bisect import bisect_left, bisect_right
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
from calib_monitor.quality.maturity import develops
from calib_monitor.quality.recording import misrecorded
from calib_monitor.quality.screen import Screen, as_flag
from calib_monitor.sources.base import BadRow, Rows, Triangle, joint_triangle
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
    undated = undated_reasons(table, monitor.columns.times, rows.period)
    if not periods:
        raise InputError(f"{table.place(0)}: {undated[0]}")
    rows = replace(rows, broken=undated | dict(rows.broken), events=None)
    _return_memory()
    triangle = joint_triangle(contents.triangles.values()) if develops(monitor) else {}
    members, left_out = _tested(rows, periods, monitor, table.name, triangle)
    inspection = _with_weights(inspect_rows(rows, monitor, members=members), table, monitor)
    screen = Screen(monitor, monitor.quality.max_bad_share, spell=as_flag)
    cohorts = [periods[at] for at in np.unique(rows.period[members]) if at >= 0] if triangle else []
    screen.look_at_costs(monitor, triangle, cohorts, monitor.calendar.period_at(monitor.moment))
    recorded = [hold for _, hold in screen.doubts]
    if inspection.bad_share <= screen.max_bad_share:
        recorded += misrecorded(inspection, monitor, as_flag)
    if not recorded:
        monitor.check_volumes()
    if hold := next(iter(recorded), None) or screen.hold(inspection):
        cure = "\nCorrect the file" + ", or raise --max-bad-share" * (hold.cause is Cause.BAD_ROWS)
        cure = f"{cure}." * (not hold.cause.is_assumption)
        raise HeldError(
            f"{table.name} is held, and was not used.\n{hold.message}{cure}", inspection
        )
    if inspection.sample is None:
        raise InputError(f"{table.name} has no row with a claim, which {monitor.family} needs")
    notes = (
        *contents.survey(None).notes,
        *labelling,
        *left_out,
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


def _tested(
    rows: Rows, periods: list[Period], monitor: FileMonitor, name: str, costs: Triangle
) -> tuple[Ints, list[str]]:
    """The rows of the periods from the start on that had closed, and remarks on the others."""
    calendar, closed, moment = monitor.calendar, len(periods), monitor.moment
    if latest := max((known for _, known in costs if known), default=None):
        moment = min(moment, calendar.midnight(latest.end))  # The file knows of no later cost.
    if monitor.knows_maturity or monitor.as_of:
        closed = bisect_right(periods, calendar.last_closed(moment))
    first = bisect_left(periods, monitor.first_period) if monitor.first_period else 0
    if first == len(periods):
        raise NothingClosedError(
            f"{name} has no rows from --start on; its last are of {periods[-1]}"
        )
    if closed <= first:
        closes_at = calendar.closes_at(periods[first]).astimezone(calendar.zone)
        raise NothingClosedError(
            f"{name} has no closed period: {periods[first]} closes on {closes_at:%Y-%m-%d}; "
            "check --maturity and --as-of"
        )
    early, late = (rows.period >= 0) & (rows.period < first), rows.period >= closed
    remarks = [f"Left out as before the start: {counted(int(early.sum()), 'row')}."] * bool(first)
    if closed < len(periods):
        young = counted(int(late.sum()), "row")
        remarks.append(f"Left out as not yet mature: {young}, from {periods[closed]} on.")
    return np.flatnonzero(~early & ~late), remarks


def _with_weights(inspection: Inspection, table: Table, monitor: FileMonitor) -> Inspection:
    """A column of weights shows a sample, even where no flag names it."""
    if not monitor.yes_or_no or monitor.columns.weight or not table.has("weight"):
        return inspection
    with suppress(InputError):
        weight = table.numbers("weight")[inspection.kept]
        return replace(inspection, given={**inspection.given, "weight": weight})
    return inspection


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
        months = replace(monitor.calendar, kind="month")
        periods, position = divide(scored.table.days("date", months.zone), months)
        if (position >= 0).all():
            return replace(scored, rows=replace(scored.rows, period=position), periods=periods)
    return scored


def _return_memory() -> None:
    """Arrow keeps what its work on text took, which NumPy has no way to reuse."""
    pa.default_memory_pool().release_unused()


def read_columns(monitor: FileMonitor) -> Table:
    columns = monitor.columns
    others = {"outcome-time": columns.outcome_time, "version": columns.version}
    flags = [*columns.numbers.items(), *(("id", name) for name in columns.id)]
    flags += [
        (key.removeprefix("columns.").removesuffix("s"), name)
        for name, key in monitor.label_columns.items()
    ]
    flags += [("time", name) for name in columns.times]
    flags += [(flag, name) for flag, name in others.items() if name]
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
    if inspection.in_default:
        remarks.append(f"Accounts already in default were left out: {inspection.in_default:,}.")
    if netted := inspection.netted:
        remarks.append(f"Cancellations were netted with their policy's other rows: {netted:,}.")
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
