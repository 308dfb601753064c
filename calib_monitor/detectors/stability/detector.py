"""Each period's predictions and segments against the epoch's first rows, open periods included."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import Connection, delete, select

from calib_core.arrays import Floats
from calib_core.blocks import Blocks
from calib_core.columns import Column, WholeColumn
from calib_core.curves.stability import bin_counts, bin_edges, stability_index
from calib_core.features import Feature
from calib_core.order import Ordered
from calib_core.sequential.labels import bands_of
from calib_monitor import limits
from calib_monitor.detectors.base import Detector, Turn
from calib_monitor.periods import Period
from calib_monitor.quality.look import Look
from calib_monitor.shelf import Shelf, Shelved
from calib_monitor.sources.batches import batches, neighbours
from calib_monitor.sources.blocks import read_batch
from calib_monitor.sources.rows import Rows
from calib_monitor.store.epochs import Epoch, epoch_value, insert_rows, update_epoch
from calib_monitor.store.schema import stability
from calib_monitor.totals import Totals

#: The reference is the first periods that have so many rows, or else so many periods.
REFERENCE_ROWS, REFERENCE_PERIODS = 1000, 12
#: A run looks at no more than the latest so many periods.
LATEST = 24


@dataclass(frozen=True)
class _Population:
    """A block's rows that have a valid prediction, with their segment columns."""

    predictions: Floats
    labels: pd.DataFrame


@dataclass
class _Work:
    totals: Mapping[Period, Totals]
    #: The periods of a new reference, and those that need an index.
    first: list[Period]
    due: list[Period]

    def __post_init__(self) -> None:
        self.unseen = {*self.first, *self.due}


class Stability(Detector[Turn]):
    """Works out the indices of the periods that are new, or whose predictions have changed."""

    def __init__(self, look: Look) -> None:
        super().__init__(look)
        self._epoch: Epoch | None = None
        self._reference: dict[str, Any] | None = None
        self._stored: dict[str, dict[str, Any]] = {}
        #: The periods of a new reference, and what fetches their blocks.
        self._first: dict[Period, Totals] = {}
        self._parts: list[Callable[[], _Population]] = []
        self._rows: list[dict[str, Any]] = []
        self._finished = False

    def resume(self, connection: Connection, epoch: Epoch) -> None:
        self._epoch, self._reference = epoch, epoch_value(connection, epoch, "population")
        query = select(stability.c.period, stability.c.totals).filter_by(epoch_id=epoch.id)
        self._stored = {row.period: row.totals for row in connection.execute(query)}

    def update(self, turn: Turn) -> None:
        """Use rows that the run has read anyway."""
        if turn.rows:
            self._see(turn.period, turn.totals, turn.rows, turn.position)

    def finish(self) -> None:
        """Read the periods that the run has not."""
        work = self._work
        for periods in (work.first, work.due):
            unseen = [period for period in periods if period in work.unseen]
            for run in (
                neighbours(unseen, work.totals) if self._reference or periods is work.first else ()
            ):
                for batch in batches(run, work.totals):
                    read = read_batch(self.look.source, batch, work.totals)
                    for at, totals in enumerate(read.totals):
                        self._see(batch[at], totals, read.blocks, at)
        self._finished = True

    def save(self, connection: Connection, epoch: Epoch) -> None:
        if self._finished and self._reference and (self._work.due or self._work.first):
            stale = delete(stability).filter_by(epoch_id=epoch.id)
            due = stability.c.period.in_([period.label for period in self._work.due])
            connection.execute(stale if self._work.first else stale.where(due))
            insert_rows(connection, stability, epoch, self._rows)
            update_epoch(connection, epoch, population=self._reference)

    @cached_property
    def _work(self) -> _Work:
        """With no store there is none. A reference whose own periods have moved is made anew."""
        if self._epoch is None:
            return _Work({}, [], [])
        recent, today = self.look.surveyed or {}, self.look.today
        known = self._reference["periods"] if self._reference else {}
        if known and not any(_moved(known[p.label], recent[p]) for p in recent if p.label in known):
            later = _later(recent, max(known), today)
            return _Work(
                recent, [], [p for p in later if _moved(self._stored.get(p.label), recent[p])]
            )
        self._reference, totals = None, self.look.totals(self._epoch.first_period(self.monitor))
        first = _first_periods(totals, today)
        return _Work(totals, first, _later(totals, first[-1].label, today) if first else [])

    def _see(self, period: Period, totals: Totals, rows: Blocks[Rows], position: int) -> None:
        work = self._work
        if period not in work.unseen or not (self._reference or period in work.first):
            return
        work.unseen.remove(period)
        blocks = rows.through(partial(self._population, position))
        if self._reference is None:
            self._first[period] = totals
            self._parts += blocks.map(Shelf().put)
            if work.unseen.isdisjoint(work.first):
                self._reference = _reference(self._first, Shelved(self._parts))
                self._first, self._parts = {}, []
        else:
            key = {"start": period.start, "period": period.label, "totals": asdict(totals)}
            self._rows += [key | figures for figures in _indices(self._reference, blocks)]

    def _population(self, position: int, rows: Rows) -> _Population:
        predictions = rows.numbers["prediction"].to_numpy(np.float64)
        valid = self.monitor.distribution.prediction_range.contains(predictions)
        kept = valid & (rows.period == position)
        return _Population(predictions[kept], rows.labels[[*self.monitor.segment_columns]][kept])


def _moved(then: Mapping[str, Any] | None, now: Totals) -> bool:
    return then is None or bool({"rows", "prediction"} & set(Totals(**then).differences(now)))


def _is_readable(totals: Totals) -> bool:
    return totals.rows <= limits.PERIOD_ROWS


def _first_periods(totals: Mapping[Period, Totals], today: Period) -> list[Period]:
    """Those of the reference, or none while there are too few."""
    ended = [p for p in totals if p < today and _is_readable(totals[p])][:REFERENCE_PERIODS]
    enough = np.cumsum([totals[period].rows for period in ended]) >= REFERENCE_ROWS
    if enough.any():
        return ended[: int(enough.argmax()) + 1]
    return ended if len(ended) == REFERENCE_PERIODS else []


def _later(totals: Mapping[Period, Totals], last: str, today: Period) -> list[Period]:
    """The latest periods after the reference's `last`."""
    later = [p for p in totals if p <= today and p.label > last and _is_readable(totals[p])]
    return later[-LATEST:]


def _reference(
    periods: Mapping[Period, Totals], blocks: Blocks[_Population]
) -> dict[str, Any] | None:
    if not len(predictions := Ordered(blocks.through(lambda own: own.predictions))):
        return None
    edges, segments, cuts = bin_edges(predictions), {}, {}
    for name in next(iter(blocks)).labels.columns:
        column = WholeColumn(blocks.kept(partial(_column, name)))
        if bands := bands_of(column):
            cuts[name], labels = bands.cuts, blocks.sum(partial(_counts, name, bands.cuts))
        else:
            labels = Counter(dict(column.largest)) + Counter({"": column.rows - column.given})
        ranked = sorted(labels.items(), key=lambda item: (-item[1], item[0]))
        segments[name] = dict(ranked[: limits.SEGMENT_LEVELS])
    return {
        "periods": {period.label: asdict(totals) for period, totals in sorted(periods.items())},
        "edges": edges.tolist(),
        "counts": blocks.sum(lambda own: bin_counts(edges, own.predictions)).tolist(),
        "segments": segments,
        "cuts": cuts,
    }


def _column(name: str, block: _Population) -> Column:
    """Without NUL characters, which not every store can hold."""
    codes, labels = pd.factorize(block.labels[name])
    merged, names = pd.factorize(labels.astype("str").str.replace("\0", ""))
    values = pd.Series(pd.Categorical.from_codes(np.append(merged, -1)[codes], names))
    return Column({name: values.where(values != "")}, name, None)


def _counts(name: str, cuts: Sequence[float] | None, block: _Population) -> Counter[str]:
    """The rows of each band, or else of each label. A missing label is empty."""
    if cuts:
        sums = np.bincount(Feature(name, tuple(cuts)).codes(_column(name, block))).tolist()
        return +Counter({str(cell): rows for cell, rows in enumerate(sums)})
    counts = Counter[str]()
    for label, rows in block.labels[name].value_counts(dropna=False).to_dict().items():
        counts[label.replace("\0", "") if isinstance(label, str) else ""] += rows
    return counts


def _binned(reference: Mapping[str, Any], block: _Population) -> list[Floats]:
    """Its rows in the reference's bins: those of the predictions, and those of each segment."""
    found = [bin_counts(np.array(reference["edges"]), block.predictions)]
    for name, before in reference["segments"].items():
        counts = _counts(name, reference.get("cuts", {}).get(name), block)
        found.append(np.array([counts[label] for label in before], float))
    return found


def _indices(reference: Mapping[str, Any], blocks: Blocks[_Population]) -> Iterator[dict[str, Any]]:
    parts = zip(*blocks.map(partial(_binned, reference)), strict=True)
    overall, *by_segment = (np.sum(own, axis=0) for own in parts)
    if not (rows := int(overall.sum())):
        return
    total = sum(reference["counts"])
    pairs: dict[str | None, tuple[Any, Any]] = {None: (reference["counts"], overall)}
    for (name, before), now in zip(reference["segments"].items(), by_segment, strict=True):
        # Labels that the reference lacks share one bin.
        pairs[name] = [*before.values(), total - sum(before.values())], [*now, rows - sum(now)]
    for segment, pair in pairs.items():
        psi, noise = stability_index(*(np.array(counts, float) for counts in pair))
        yield {"segment": segment, "rows": rows, "psi": psi, "noise": noise}
