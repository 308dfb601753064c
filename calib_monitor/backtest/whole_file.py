"""A command's file that is held whole."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from calib_core.arrays import Ints
from calib_core.blocks import Blocks, InMemory
from calib_core.errors import InputError
from calib_core.sample import Sample, pool
from calib_monitor.backtest.file_table import FileTable, Gated, Unnamed
from calib_monitor.config.monitor import FileMonitor
from calib_monitor.config.root import name_of
from calib_monitor.detectors.seasons import seasoning
from calib_monitor.files import Table
from calib_monitor.periods import Period
from calib_monitor.quality.gate import inspect_rows, split_by_period
from calib_monitor.quality.inspection import Inspection
from calib_monitor.sources.base import Source, Survey, joint_triangle
from calib_monitor.sources.file import FileSource
from calib_monitor.sources.file_contents import Contents
from calib_monitor.sources.file_rows import divide, place_of, undated_reasons
from calib_monitor.sources.parts import limit_parts
from calib_monitor.sources.rows import Rows
from calib_monitor.totals import Triangle


class WholeFile(FileTable):
    def __init__(self, monitor: FileMonitor, table: Table) -> None:
        self.monitor, self.head = monitor, table

    @cached_property
    def _read(self) -> tuple[Contents, Rows]:
        contents = Contents(self.monitor)
        return contents, replace(contents.add(self.head, None)[0], events=None)

    @property
    def survey(self) -> Survey:
        return self._read[0].survey(None)

    @property
    def triangle(self) -> Triangle:
        return joint_triangle(self._read[0].triangles.values())

    def pieces(self, others: Sequence[str] | None = ()) -> Iterator[Table]:
        yield self.head

    def versions(self) -> dict[str, FileTable]:
        keys, every = self._read[1].by_key(), np.arange(len(self.head))
        limit_parts(self.monitor, {"": {name_of(key): key for key in keys}})
        return {
            name_of(key): WholeFile(self.monitor, self.head.only(np.isin(every, rows)))
            for key, rows in keys.items()
        }

    def source(self) -> Source:
        return FileSource(self.monitor, self.head)

    def gate(self, tested: range) -> Gated:
        table, monitor, rows = self.head, self.monitor, self._read[1]
        undated = undated_reasons(table, monitor.columns.times, rows.period)
        rows = replace(rows, broken=undated | dict(rows.broken), keys=None)
        _return_memory()
        chosen = (rows.period < 0) | ((rows.period >= tested.start) & (rows.period < tested.stop))
        inspection = inspect_rows(rows, monitor, members=np.flatnonzero(chosen))
        if Unnamed.of(table, monitor).weight:
            with suppress(InputError):
                weight = table.numbers("weight")[inspection.kept]
                inspection = replace(inspection, given={**inspection.given, "weight": weight})
        _return_memory()
        return _Gated(monitor, table, rows, list(self.survey.totals), inspection)


@dataclass
class _Gated(Gated):
    monitor: FileMonitor
    table: Table
    rows: Rows
    periods: list[Period]
    inspection: Inspection

    def by_period(self) -> Iterator[tuple[Period, Inspection]]:
        members = split_by_period(self.rows.period[self.inspection.kept], len(self.periods))
        for period, rows in zip(self.periods, members, strict=True):
            if len(rows):
                whole = len(rows) == len(self.inspection.kept)
                yield period, self.inspection if whole else self.inspection.take(rows)

    def samples(self) -> Blocks[Sample]:
        return InMemory(pool([seasoning(self.monitor, p)(x.tested) for p, x in self.by_period()]))

    def read(self, period: Period) -> Iterator[Rows]:
        yield self.rows.take(np.flatnonzero(self.rows.period == self.periods.index(period)))

    def with_own_ids(self) -> Gated:
        names = Unnamed.of(self.table, self.monitor).ids
        ids = pd.DataFrame({name: self.table.labels(name) for name in names})
        return replace(self, inspection=replace(self.inspection, ids=ids)) if names else self

    def totals(self) -> dict[Period, tuple[float, float]]:
        periods, position = self.periods, self.rows.period
        if Unnamed.of(self.table, self.monitor).date:
            periods, position = own_months(self.table, self.monitor) or (periods, position)
        return period_totals(self.inspection.tested, periods, position[self.inspection.kept])

    def varies(self, name: str) -> bool:
        return self.table.labels(name).nunique() > 1

    def repeats(self) -> int:
        return int(np.count_nonzero(self.table.labels("id").dropna().duplicated()))

    @property
    def impossible_ids(self) -> tuple[str, ...]:
        """By row number, and by the file's own id too where it has one."""
        if len(self.rows.ids.columns) or not self.table.has("id"):
            return self.inspection.impossible_ids
        rows = self.inspection.kept[self.inspection.tested.impossible]
        ids = self.table.labels("id").iloc[rows].fillna("missing")
        pairs = zip(rows.tolist(), ids, strict=True)
        return tuple(f"{place_of(self.rows, row)} (id {own})" for row, own in pairs)


def own_months(table: Table, monitor: FileMonitor) -> tuple[list[Period], Ints] | None:
    """The months in the column date, and each row's among them, if all rows have one."""
    with suppress(InputError):
        months = replace(monitor.calendar, kind="month")
        periods, position = divide(table.days("date", months.zone), months)
        if (position >= 0).all():
            return periods, position
    return None


def period_totals(
    sample: Sample, periods: Sequence[Period], position: Ints
) -> dict[Period, tuple[float, float]]:
    actual, expected = (
        np.bincount(position, sample.volume * values).tolist()
        for values in (sample.outcome, sample.prediction)
    )
    return {periods[at]: (actual[at], expected[at]) for at in np.unique(position).tolist()}


def _return_memory() -> None:
    """Arrow keeps what its work on text took, which NumPy has no way to reuse."""
    pa.default_memory_pool().release_unused()
