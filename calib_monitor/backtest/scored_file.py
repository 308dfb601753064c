"""One file of scored rows, read and taken through the quality gate."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
from pydantic import BaseModel, BeforeValidator, Field

from calib_core.arrays import Ints
from calib_core.errors import InputError
from calib_core.sample import Sample, check_volume_kind
from calib_monitor.config import FileFormat, Model
from calib_monitor.config.fields import Length, Zone
from calib_monitor.evidence.screen import Screen, limit_levels
from calib_monitor.files import Table, read_table
from calib_monitor.numbers import counted
from calib_monitor.periods import Calendar, Duration, Period, PeriodKind, now
from calib_monitor.quality import Hold, Inspection, inspect_rows
from calib_monitor.quality import outcome_labels as label_words
from calib_monitor.quality.gate import split_by_period
from calib_monitor.quality.hints import unit_hints
from calib_monitor.sources.base import Rows
from calib_monitor.sources.file_rows import (
    divide,
    outcome_labels,
    place_of,
    reading_remarks,
    rows_of,
    undated_reasons,
)
from calib_monitor.text.assumptions import as_flag


class HeldError(Exception):
    """The file's rows are too poor to be evidence. Commands show it as their result."""

    def __init__(self, message: str, inspection: Inspection) -> None:
        super().__init__(message)
        self.inspection = inspection


class NothingClosedError(InputError):
    """No period of the file has complete outcomes yet."""


def _decoded(name: str) -> str:
    """Under an ASCII locale, the command line gives the bytes of accented letters undecoded."""
    return name.encode(errors="surrogateescape").decode(errors="replace")


_Column = Annotated[str, BeforeValidator(_decoded)]


class Reading(BaseModel, frozen=True):
    """Which columns to take from a file, and how."""

    #: By numeric role; None for a role that is not in use.
    numbers: Mapping[str, _Column | None]
    ids: tuple[_Column, ...] = ()
    segments: tuple[_Column, ...] = ()
    time: _Column | None = None
    outcome_time: _Column | None = None
    period: PeriodKind = "month"
    timezone: Zone = "UTC"
    #: With either of these, the periods that had not closed are left out.
    maturity: Length | None = None
    as_of: date | None = None
    format: FileFormat = FileFormat()
    max_bad_share: float = Field(0.01, ge=0, le=1)

    @property
    def roles(self) -> dict[str, str]:
        return {role: name for role, name in self.numbers.items() if name is not None}

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.period, ZoneInfo(self.timezone), self.maturity or Duration())

    @property
    def moment(self) -> datetime:
        return min(self.calendar.midnight(self.as_of), now()) if self.as_of else now()


@dataclass(frozen=True)
class ScoredFile:
    """What passed the gate."""

    table: Table
    rows: Rows
    inspection: Inspection
    sample: Sample
    #: Those that have rows, oldest first. Without times there are none.
    periods: list[Period]
    notes: tuple[str, ...]

    def by_period(self) -> Iterator[tuple[Period, Inspection]]:
        """The kept rows as a monitor would meet them."""
        members = split_by_period(self.rows.period[self.inspection.kept], len(self.periods))
        for period, rows in zip(self.periods, members, strict=bool(self.periods)):
            if len(rows):
                yield period, self.inspection.take(rows)

    def totals(self) -> dict[Period, tuple[float, float]]:
        """Each period's actual and expected."""
        sample, position = self.sample, self.rows.period[self.inspection.kept]
        actual, expected = (
            np.bincount(position, sample.volume * values).tolist()
            for values in (sample.outcome, sample.prediction)
        )
        used = np.unique(position).tolist() if self.periods else []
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


def read_scored(path: Path, model: Model, reading: Reading) -> ScoredFile:
    """The rows that are fit for use. Raises `HeldError` where a monitor would hold them."""
    roles = reading.roles
    check_volume_kind(model.distribution, exposure="exposure" in roles, weight="weight" in roles)
    model.check_period(reading.period if reading.time else None)
    table = _table(path, reading)
    rows = rows_of(table, reading.ids, roles, reading.segments, event=model.event)
    labelling = _labelling(table, roles["outcome"], model.event) if model.event else []
    limit_levels({}, {str(name): column for name, column in rows.labels.items()}, "--segment")
    periods: list[Period] = []
    if reading.time:
        periods, position = divide(
            table.days(reading.time, ZoneInfo(reading.timezone)), reading.period
        )
        undated = undated_reasons(table, reading.time, position)
        if not periods:
            raise InputError(f"{table.place(0)}: {undated[0]}")
        rows = replace(rows, period=position, broken=undated | dict(rows.broken))
    _return_memory()
    members, still_open = _closed(rows, periods, reading, table.name)
    inspection = inspect_rows(rows, model, members=members)
    screen = Screen(model, reading.max_bad_share, spell=as_flag)
    if hold := screen.hold(inspection):
        cure = "Correct the file" + ", or raise --max-bad-share" * (hold.cause == "bad_rows")
        raise HeldError(
            f"{table.name} is held, and was not used.\n{hold.message}\n{cure}.", inspection
        )
    if inspection.sample is None:
        raise InputError(f"{table.name} has no row with a claim, which {model.family} needs")
    read = (*table.notes, *reading_remarks(table, rows, roles, reading.time, reading.period))
    notes = (*read, *labelling, *still_open, *_remarks(table, reading, model, inspection))
    _return_memory()
    scored = ScoredFile(table, rows, inspection, inspection.sample, periods, notes)
    if failed := _failed_assumption(scored, screen, reading):
        raise HeldError(f"{table.name} is held, and was not used.\n{failed.message}", inspection)
    return scored


def _labelling(table: Table, outcome: str, event: Sequence[str]) -> list[str]:
    labels = outcome_labels(table, outcome, np.zeros(len(table), np.int64))[0]
    remarks = label_words.remarks(event, labels)
    if len(labels) > 1 and label_words.without(labels, event) == labels:
        raise InputError(f"--event: {' '.join(remarks[1:])} {label_words.need_event(labels)}")
    return remarks


def _closed(
    rows: Rows, periods: list[Period], reading: Reading, name: str
) -> tuple[Ints | None, list[str]]:
    """The rows of the periods that had closed, and a remark on the others."""
    if reading.maturity is None and reading.as_of is None:
        return None, []
    closed = bisect_right(periods, reading.calendar.last_closed(reading.moment))
    if not closed:
        closes_at = reading.calendar.closes_at(periods[0]).astimezone(reading.calendar.zone)
        raise NothingClosedError(
            f"{name} has no closed period: {periods[0]} closes on {closes_at:%Y-%m-%d}; "
            "check --maturity and --as-of"
        )
    members = np.flatnonzero(rows.period < closed)
    if closed == len(periods):
        return members, []
    left_out = counted(len(rows.period) - len(members), "row")
    return members, [f"Left out as not yet mature: {left_out}, from {periods[closed]} on."]


def _failed_assumption(scored: ScoredFile, screen: Screen, reading: Reading) -> Hold | None:
    """A file is judged by its own id and date columns too, where no flag names them."""
    table = scored.table
    if not reading.ids:
        names = [name for name in table.names if re.search(r"(?i)(\b|_)id$", name)][:3]
        ids = pd.DataFrame({name: table.labels(name) for name in names})
        scored = replace(scored, inspection=replace(scored.inspection, ids=ids))
    if reading.maturity is None:
        screen.look_ahead(_dated(scored, reading).totals())
    if failed := screen.failed_assumption(scored.inspection):
        if failed.cause == "immature" and not reading.time:
            return replace(failed, message=f"{failed.message} It needs --time date.")
        return failed
    for period, part in scored.by_period() if screen.looks_back else ():
        if failed := screen.overlap(part, period):
            return failed
        screen.admit(part)
    return None


def _dated(scored: ScoredFile, reading: Reading) -> ScoredFile:
    if reading.time or not scored.table.has("date"):
        return scored
    with suppress(InputError):
        periods, position = divide(scored.table.days("date", reading.calendar.zone), reading.period)
        if (position >= 0).all():
            return replace(scored, rows=replace(scored.rows, period=position), periods=periods)
    return scored


def _return_memory() -> None:
    """Arrow keeps what its work on text took, which NumPy has no way to reuse."""
    pa.default_memory_pool().release_unused()


def _table(path: Path, reading: Reading) -> Table:
    flags = [*reading.roles.items(), *(("id", name) for name in reading.ids)]
    flags += [("segment", name) for name in reading.segments]
    flags += [("time", reading.time)] if reading.time is not None else []
    flags += [("outcome-time", reading.outcome_time)] if reading.outcome_time is not None else []
    table = read_table(path, [name for _, name in flags], reading.format)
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


def _remarks(table: Table, reading: Reading, model: Model, inspection: Inspection) -> list[str]:
    """What may make the verdict mean something else than the user thinks."""
    sample, has_volume = inspection.sample, "exposure" in reading.roles
    remarks = [*unit_hints(sample, has_volume=has_volume)] if sample else []
    if left_out := inspection.without_exposure:
        remarks.append(f"Rows with neither exposure nor an outcome were left out: {left_out:,}.")
    if inspection.without_claims:
        remarks.append(f"Rows without a claim were left out: {inspection.without_claims:,}.")
    if model.distribution.takes_volume and not {"exposure", "weight"} & set(reading.roles):
        remarks += [
            f"The column {role} was not used, so each row counts as one unit. "
            f"If that is wrong, give --{role} {role}."
            for role in ("exposure", "weight")
            if table.has(role)
        ]
    if not reading.ids and not reading.time and table.has("id"):
        ids = table.labels("id").dropna()
        if repeats := int(np.count_nonzero(ids.duplicated())):
            remarks.append(
                f"Rows that repeat an earlier id: {repeats:,}. Copies overstate the evidence; "
                "--id id sets them aside."
            )
    return remarks
