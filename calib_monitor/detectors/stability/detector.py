"""Each period's predictions and segments against the epoch's first rows, open periods included."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import Connection, delete, select

from calib_core.arrays import Floats
from calib_core.curves.stability import bin_counts, bin_edges, stability_index
from calib_core.features import Column, Feature
from calib_core.sequential.labels import bands_of
from calib_monitor import limits
from calib_monitor.detectors.base import Detector, Turn
from calib_monitor.periods import Period
from calib_monitor.quality.look import Look
from calib_monitor.sources.base import Rows, Totals
from calib_monitor.sources.batches import batches, neighbours
from calib_monitor.store.epochs import Epoch, epoch_value, insert_rows, update_epoch
from calib_monitor.store.schema import stability

#: The reference is the first periods that have so many rows, or else so many periods.
REFERENCE_ROWS, REFERENCE_PERIODS = 1000, 12
#: A run looks at no more than the latest so many periods.
LATEST = 24


@dataclass(frozen=True)
class _Population:
    """A period's rows that have a valid prediction."""

    predictions: Floats
    #: By segment column, the rows of each label. A missing label is "".
    labels: Mapping[str, Counter[str]]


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
        self._parts: dict[Period, tuple[Totals, _Population]] = {}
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
                    rows = self.look.source.read(batch)
                    for at, totals in enumerate(rows.totals(len(batch))):
                        self._see(batch[at], totals, rows, at)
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

    def _see(self, period: Period, totals: Totals, rows: Rows, position: int) -> None:
        work = self._work
        if period not in work.unseen or not (self._reference or period in work.first):
            return
        work.unseen.remove(period)
        predictions = rows.numbers["prediction"].to_numpy(np.float64)
        valid = self.monitor.distribution.prediction_range.contains(predictions)
        kept = np.flatnonzero(valid & (rows.period == position))
        labels = {x: _counts(rows.labels[x].iloc[kept]) for x in self.monitor.segment_columns}
        population = _Population(predictions[kept], labels)
        if self._reference is None:
            self._parts[period] = totals, population
            if work.unseen.isdisjoint(work.first):
                self._reference, self._parts = _reference(self._parts), {}
        elif len(kept):
            key = {"start": period.start, "period": period.label, "totals": asdict(totals)}
            self._rows += [key | figures for figures in _indices(self._reference, population)]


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


def _reference(periods: Mapping[Period, tuple[Totals, _Population]]) -> dict[str, Any] | None:
    parts = [part for _, part in periods.values()]
    if not len(predictions := np.concatenate([part.predictions for part in parts])):
        return None
    edges, segments, cuts = bin_edges(predictions), {}, {}
    for name in parts[0].labels:
        labels = sum((part.labels[name] for part in parts), Counter[str]())
        if bands := bands_of(_column(labels.elements())):
            cuts[name], labels = bands.cuts, _banded(labels, bands.cuts or ())
        ranked = sorted(labels.items(), key=lambda item: (-item[1], item[0]))
        segments[name] = dict(ranked[: limits.SEGMENT_LEVELS])
    return {
        "periods": {
            period.label: asdict(totals) for period, (totals, _) in sorted(periods.items())
        },
        "edges": edges.tolist(),
        "counts": bin_counts(edges, predictions).tolist(),
        "segments": segments,
        "cuts": cuts,
    }


def _counts(labels: "pd.Series[Any]") -> Counter[str]:
    counts = Counter[str]()
    for label, rows in labels.value_counts(dropna=False).to_dict().items():
        counts[label.replace("\0", "") if isinstance(label, str) else ""] += rows
    return +counts


def _column(labels: Iterable[str]) -> Column:
    return Column({"": np.array([label or None for label in labels], object)}, "", None)


def _banded(labels: Counter[str], cuts: Sequence[float]) -> Counter[str]:
    cells = Feature("", tuple(cuts)).codes(_column(labels))
    sums = np.bincount(cells, list(labels.values())).tolist()
    return +Counter({str(cell): int(rows) for cell, rows in enumerate(sums)})


def _indices(reference: Mapping[str, Any], population: _Population) -> Iterator[dict[str, Any]]:
    rows, total = len(population.predictions), sum(reference["counts"])
    pairs: dict[str | None, tuple[Any, Any]] = {
        None: (
            reference["counts"],
            bin_counts(np.array(reference["edges"]), population.predictions),
        )
    }
    for name, before in reference["segments"].items():
        labels, cuts = population.labels[name], reference.get("cuts", {}).get(name)
        labels = _banded(labels, cuts) if cuts else labels
        now = [labels[label] for label in before]
        # Labels that the reference lacks share one bin.
        pairs[name] = [*before.values(), total - sum(before.values())], [*now, rows - sum(now)]
    for segment, pair in pairs.items():
        psi, noise = stability_index(*(np.array(counts, float) for counts in pair))
        yield {"segment": segment, "rows": rows, "psi": psi, "noise": noise}
