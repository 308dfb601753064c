"""A command's file that is read in pieces. Its rows wait on a shelf, in blocks of one period."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from calib_core.arrays import Floats
from calib_core.blocks import Blocks
from calib_core.errors import InputError
from calib_core.large import sample_of
from calib_core.sample import Sample
from calib_monitor.backtest.file_table import FileTable, Gated, Unnamed
from calib_monitor.backtest.sorting import SortedRows
from calib_monitor.backtest.whole_file import own_months, period_totals
from calib_monitor.config.monitor import FileMonitor
from calib_monitor.config.root import name_of
from calib_monitor.detectors.seasons import seasoning
from calib_monitor.files import Table
from calib_monitor.periods import Period
from calib_monitor.quality.inspection import Checked, Inspection, LargeInspection
from calib_monitor.quality.large import inspect_blocks
from calib_monitor.shelf import Shelf, Shelved
from calib_monitor.sources.base import Source, Survey
from calib_monitor.sources.batches import batches, is_large
from calib_monitor.sources.blocks import deal
from calib_monitor.sources.file import FileSource
from calib_monitor.sources.file_contents import by_position, monitored_rows
from calib_monitor.sources.file_periods import gathered
from calib_monitor.sources.file_rows import undated_reasons
from calib_monitor.sources.hashes import id_hashes
from calib_monitor.sources.parts import Part, Selection, SharedSource, limit_parts
from calib_monitor.sources.rows import Key, Rows, joined
from calib_monitor.totals import Triangle

#: The `Unnamed` columns pass the gate among the labels, under names that no flag can give.
_ID, _WEIGHT, _MONTH = "\0id ", "\0weight", "\0month"


class PiecedFile(FileTable):
    def __init__(self, monitor: FileMonitor, head: Table) -> None:
        self.monitor, self.head, self._source = monitor, head, FileSource(monitor)
        #: Of one version.
        self._key: Key | None = None

    @property
    def survey(self) -> Survey:
        return self._source.surveys(None)[self._key] if self._key else self._source.survey(None)

    @property
    def triangle(self) -> Triangle:
        source = self._source
        return source.triangles(None).get(self._key, {}) if self._key else source.triangle(None)

    def pieces(self, others: Sequence[str] | None = ()) -> Iterator[Table]:
        for table in self._source.tables(others):
            if self._key:
                (value,), labels = self._key, table.labels(self.monitor.split_by[0])
                own = (labels.isna() if value is None else labels == value).to_numpy(bool)
                table = replace(table.only(own), ends=table.ends and bool(own[-1:].any()))
            if len(table):
                yield table

    def versions(self) -> dict[str, FileTable]:
        keys = {name_of(key): key for key in self._source.surveys(None)}
        limit_parts(self.monitor, {"": keys})
        found = {name: copy(self) for name in keys}
        for name, own in found.items():
            own._key = keys[name]
        return {**found}

    def source(self) -> Source:
        if not self._key:
            return self._source
        shared = SharedSource(self._source, self.monitor, {})
        return Part(shared, Selection(None, name_of(self._key)))

    def gate(self, tested: range) -> Gated:
        return _Gated(self, tested)


class _Gated(Gated):
    inspection: LargeInspection

    def __init__(self, file: PiecedFile, tested: range) -> None:
        self._monitor, self._unnamed = file.monitor, Unnamed.of(file.head, file.monitor)
        self._totals, self._shelf = file.survey.totals, Shelf()
        self._periods, unnamed = list(self._totals), self._unnamed
        self._parts: dict[int, list[Callable[[], Rows]]] = defaultdict(list)
        self._versions: dict[str, set[str]] = {name: set() for name in unnamed.versions}
        self._months: dict[Period, int] = {}
        self._ids = SortedRows()
        list(batches([self._periods[at] for at in tested], self._totals))  # Refuses a huge one.
        for table in file.pieces([*unnamed.ids, *unnamed.versions, "weight", "date", "id"]):
            self._shelve(table)
        blocks = [*self._parts[-1], *(block for at in tested for block in self._blocks(at))]
        self._raw = inspect_blocks(Shelved(blocks), self._monitor)
        self.inspection = self._seen(with_ids=False)

    def _shelve(self, table: Table) -> None:
        rows, periods = monitored_rows(table, self._monitor, None)
        broken = undated_reasons(table, self._monitor.columns.times, rows.period)
        places = np.array([*map(self._periods.index, periods), -1])
        rows = replace(
            rows,
            period=places[rows.period],
            labels=rows.labels.assign(**self._unnamed_columns(replace(table, guesses=None))),
            broken=broken | dict(rows.broken),
            events=None,
            keys=None,
        )
        for at, members in by_position(rows.period):
            own = np.arange(len(table))[members]
            self._parts[at].append(self._shelf.put(rows.take(own)))

    def _unnamed_columns(self, table: Table) -> dict[str, Any]:
        """One that some piece cannot give is dropped for all."""
        unnamed, blank = self._unnamed, pd.Series(index=range(len(table)), dtype="str")

        def labels(name: str) -> "pd.Series[str]":
            return table.labels(name) if table.has(name) else blank

        found: dict[str, Any] = {_ID + name: labels(name) for name in unnamed.ids}
        for name, values in self._versions.items():
            values.update(labels(name).dropna().unique()[:2])
        if unnamed.repeats:
            self._ids.add(pd.DataFrame(index=id_hashes(labels("id").dropna().to_frame())))
        if unnamed.weight:
            with suppress(InputError):
                found[_WEIGHT] = table.numbers("weight")
        if unnamed.date and (months := own_months(table, self._monitor)):
            codes = [self._months.setdefault(month, len(self._months)) for month in months[0]]
            found[_MONTH] = np.array(codes, np.int32)[months[1]]
        self._unnamed = replace(unnamed, weight=_WEIGHT in found, date=_MONTH in found)
        return found

    def _blocks(self, at: int) -> Sequence[Callable[[], Rows]]:
        period = self._periods[at]
        if not is_large(self._totals[period]):
            return [lambda: joined([fetch() for fetch in self._parts[at]])]
        blocks = deal(period, self._totals[period], self.read(period)).blocks
        return cast(Shelved[Rows], blocks).fetchers

    def _seen(self, *, with_ids: bool) -> LargeInspection:
        unnamed, raw = self._unnamed, self._raw

        def seen(block: Inspection) -> Inspection:
            labels, given, ids = block.labels, dict(block.given), block.ids
            if unnamed.weight:
                given["weight"] = labels[_WEIGHT].to_numpy(np.float64)
            if with_ids and unnamed.ids:
                ids = pd.DataFrame({name: labels[_ID + name].array for name in unnamed.ids})
            named = {name: own for name, own in labels.items() if not name.startswith("\0")}
            return replace(block, labels=named, given=given, ids=ids)

        return replace(raw, usable=raw.usable and raw.usable.through(seen))

    def by_period(self) -> Iterator[tuple[Period, Checked]]:
        whole, found = self.inspection, defaultdict(list)
        for fetch in cast(Shelved[Inspection], whole.blocks).fetchers:
            found[self._period_of(fetch())].append(fetch)
        for period, fetchers in found.items():
            if len(found) == 1:
                yield period, whole
            elif len(fetchers) == 1:
                yield period, fetchers[0]()
            else:
                blocks = Shelved(fetchers)
                sample = sample_of(blocks.through(lambda block: block.tested))
                findings: dict[str, Any] = {"rows": len(sample), "unique": whole.unique}
                yield period, LargeInspection(**findings, sample=sample, usable=blocks, barren=None)

    def _period_of(self, block: Inspection) -> Period:
        assert block.positions is not None
        return self._periods[int(block.positions[0])]

    def samples(self) -> Blocks[Sample]:
        return self.inspection.blocks.through(
            lambda block: seasoning(self._monitor, self._period_of(block))(block.tested)
        )

    def read(self, period: Period) -> Iterator[Rows]:
        return gathered(fetch() for fetch in self._parts[self._periods.index(period)])

    def with_own_ids(self) -> Gated:
        other = copy(self)
        other.inspection = self._seen(with_ids=True)
        return other

    def totals(self) -> dict[Period, tuple[float, float]]:
        sums: dict[Period, Floats] = defaultdict(partial(np.zeros, 2))
        for block in self._raw.blocks:
            periods, position = [self._period_of(block)], np.zeros(len(block.kept), np.int64)
            if self._unnamed.date:
                periods, position = list(self._months), block.labels[_MONTH].to_numpy(np.int64)
            for period, own in period_totals(block.tested, periods, position).items():
                sums[period] += own
        return {period: (sums[period][0], sums[period][1]) for period in sorted(sums)}

    def varies(self, name: str) -> bool:
        return len(self._versions[name]) > 1

    def repeats(self) -> int:
        return self._ids.ranges().sum(lambda x: int(x.index.duplicated().sum())) if self._ids else 0
