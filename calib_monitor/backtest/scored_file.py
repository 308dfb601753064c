"""One file of scored rows, read and taken through the quality gate."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_core.errors import InputError
from calib_core.large import blocks_of
from calib_core.sample import Sample
from calib_monitor.backtest.file_table import (
    FileTable,
    Gated,
    Unnamed,
    flagged_columns,
    require_columns,
)
from calib_monitor.backtest.pieced_file import PiecedFile
from calib_monitor.backtest.whole_file import WholeFile
from calib_monitor.config.monitor import FileMonitor
from calib_monitor.files import Table, read_table
from calib_monitor.files.sampling import large_head
from calib_monitor.findings import MOST_ROWS_NAMED
from calib_monitor.numbers import counted
from calib_monitor.periods import Period
from calib_monitor.quality import outcome_labels as label_words
from calib_monitor.quality.causes import Cause, Hold
from calib_monitor.quality.hints import unit_hints
from calib_monitor.quality.inspection import Checked
from calib_monitor.quality.maturity import develops
from calib_monitor.quality.recording import misrecorded
from calib_monitor.quality.screen import Screen, as_flag
from calib_monitor.sources.file_rows import (
    undated_reasons,
)
from calib_monitor.totals import BadRow, Totals, Triangle


class HeldError(Exception):
    """The file's rows are too poor to be evidence. Commands show it as their result."""

    def __init__(self, message: str, inspection: Checked) -> None:
        super().__init__(message)
        self.inspection = inspection


class NothingClosedError(InputError):
    """No period of the file has complete outcomes yet."""


@dataclass(frozen=True)
class ScoredFile:
    """What passed the gate."""

    table: FileTable
    rows: Gated
    notes: tuple[str, ...]

    @property
    def some(self) -> Sample:
        """All of the kept rows, or of many one block."""
        assert self.rows.inspection.sample is not None
        return next(iter(blocks_of(self.rows.inspection.sample)))


def open_table(monitor: FileMonitor) -> FileTable:
    names = [name for _, name in flagged_columns(monitor)]
    head = large_head(monitor.path, names, monitor.source)
    table = read_table(monitor.path, names, monitor.source) if head is None else head
    require_columns(table, monitor)
    return WholeFile(monitor, table) if head is None else PiecedFile(monitor, head)


def read_scored(monitor: FileMonitor, file: FileTable | None = None) -> ScoredFile:
    """The rows that are fit for use. Raises `HeldError` where a monitor would hold them."""
    monitor.check_period(monitor.period if monitor.columns.time else None)
    file = file or open_table(monitor)
    table, survey = file.head, file.survey
    labelling = _labelling(survey.outcome_labels, monitor.event)
    if not survey.totals:
        (why,) = undated_reasons(table, monitor.columns.times, np.array([-1])).values()
        raise InputError(f"{table.place(0)}: {why}")
    triangle = file.triangle if develops(monitor) else {}
    tested, left_out = _tested(survey.totals, monitor, table.name, triangle)
    rows = file.gate(tested)
    inspection = rows.inspection
    screen = Screen(monitor, monitor.quality.max_bad_share, spell=as_flag)
    cohorts = list(survey.totals)[tested.start : tested.stop] if triangle else []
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
    if failed := _failed_assumption(rows.with_own_ids(), screen, monitor):
        raise HeldError(f"{table.name} is held, and was not used.\n{failed.message}", inspection)
    notes = (*survey.notes, *labelling, *left_out, *_remarks(table, monitor, rows))
    return ScoredFile(file, rows, notes)


def _labelling(labels: Mapping[str, int], event: Sequence[str]) -> list[str]:
    remarks = label_words.remarks(event, labels)
    if len(labels) > 1 and label_words.without(labels, event) == labels:
        raise InputError(f"--event: {' '.join(remarks[1:])} {label_words.need_event(labels)}")
    return remarks


def _tested(
    totals: Mapping[Period, Totals], monitor: FileMonitor, name: str, costs: Triangle
) -> tuple[range, list[str]]:
    """The places of the periods from the start on that had closed, and remarks on the others."""
    periods, sizes = list(totals), [sums.rows for sums in totals.values()]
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
    remarks = [f"Left out as before the start: {counted(sum(sizes[:first]), 'row')}."] * bool(first)
    if closed < len(periods):
        young = counted(sum(sizes[closed:]), "row")
        remarks.append(f"Left out as not yet mature: {young}, from {periods[closed]} on.")
    return range(first, closed), remarks


def _failed_assumption(rows: Gated, screen: Screen, monitor: FileMonitor) -> Hold | None:
    if not monitor.knows_maturity:
        screen.look_ahead(rows.totals())
    if failed := next(screen.failed_assumptions(rows.inspection, None), None):
        if failed.cause is Cause.IMMATURE and not monitor.columns.time:
            return replace(failed, message=f"{failed.message} It needs --time date.")
        return failed
    for period, part in rows.by_period() if screen.looks_back else ():
        if failed := screen.overlap(part, period):
            return failed
        screen.admit(part)
    return None


def _remarks(table: Table, monitor: FileMonitor, rows: Gated) -> list[str]:
    """What may make the verdict mean something else than the user thinks."""
    inspection, has_volume = rows.inspection, "exposure" in monitor.columns.numbers
    remarks = [*unit_hints(next(iter(inspection.blocks)).tested, has_volume=has_volume)]
    if inspection.unlisted:
        listed = len(inspection.set_aside)
        remarks.append(f"Of the {inspection.bad:,} rows set aside, only {listed:,} are listed.")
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
    unnamed = Unnamed.of(table, monitor)
    remarks += [
        f"The versions in {name} were tested as one model. "
        f"For each, give {as_flag('version', name)}."
        for name in filter(rows.varies, unnamed.versions)
    ]
    if unnamed.repeats and (repeats := rows.repeats()):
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
