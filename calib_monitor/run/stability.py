"""How far each period's predictions and segments have moved from the epoch's first rows.

That needs no outcomes, so open periods have it too. It raises no alert.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from sqlalchemy import delete, insert, select

from calib_core.arrays import Floats
from calib_core.curves.stability import bin_counts, bin_edges, stability_index
from calib_monitor import limits
from calib_monitor.evidence.batches import batches
from calib_monitor.periods import Period
from calib_monitor.quality.gate import split_by_period
from calib_monitor.run.open_monitor import OpenMonitor
from calib_monitor.sources.base import Rows, Totals
from calib_monitor.store import ledger
from calib_monitor.store.ledger import Epoch
from calib_monitor.store.schema import epochs, stability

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


class Stability:
    """One run's indices, for the periods that are new or whose predictions have changed."""

    def __init__(
        self,
        opened: OpenMonitor,
        epoch: Epoch,
        today: Period,
        recent: Mapping[Period, Totals],
        whole: Callable[[], Mapping[Period, Totals]],
    ) -> None:
        """`whole` gives the totals of all the epoch's periods, which a new reference needs."""
        with opened.store.reading() as connection:
            known = connection.scalar(select(epochs.c.population).filter_by(id=epoch.id))
            query = select(stability.c.period, stability.c.totals).filter_by(epoch_id=epoch.id)
            stored = {row.period: row.totals for row in connection.execute(query)}
        self._renews = not known or any(
            _moved(known["periods"][p.label], recent[p]) for p in _among(known, recent)
        )
        self._opened = opened
        self._reference: dict[str, Any] | None
        if self._renews:
            self._reference, self._totals = None, whole()
            self._first = _first_periods(self._totals, today)
            self._due = _later(self._totals, self._first[-1].label, today) if self._first else []
        else:
            self._reference, self._totals, self._first = known, recent, []
            later = _later(recent, max(known["periods"]), today)
            self._due = [p for p in later if _moved(stored.get(p.label), recent[p])]
        self._parts: list[_Population] = []
        self._unseen = {*self._first, *self._due}
        self._rows: list[dict[str, Any]] = []

    def see(self, batch: Sequence[Period], rows: Rows) -> None:
        """Use rows that the run has read anyway."""
        if self._unseen.isdisjoint(batch):
            return
        predictions = rows.numbers["prediction"].to_numpy(np.float64)
        valid = self._opened.monitor.distribution.prediction_range.contains(predictions)
        for period, members in zip(batch, split_by_period(rows.period, len(batch)), strict=True):
            if period not in self._unseen or not (self._reference or period in self._first):
                continue
            self._unseen.remove(period)
            if len(kept := members[valid[members]]):
                labels = {str(name): _counts(x.iloc[kept]) for name, x in rows.labels.items()}
                self._take(period, _Population(predictions[kept], labels))
            if self._parts and self._unseen.isdisjoint(self._first):
                first = {period: self._totals[period] for period in self._first}
                self._reference, self._parts = _reference(first, self._parts), []

    def store(self, epoch: Epoch) -> None:
        """Read the periods that the run has not, and keep the indices."""
        self._read(self._first)
        if self._reference is None or not (self._due or self._renews):
            return
        self._read(self._due)
        stale = delete(stability).filter_by(epoch_id=epoch.id)
        if not self._renews:
            stale = stale.where(stability.c.period.in_([period.label for period in self._due]))
        with self._opened.transaction(epoch) as transaction:
            transaction.connection.execute(stale)
            if self._rows:
                transaction.connection.execute(
                    insert(stability).values(epoch_id=epoch.id), self._rows
                )
            ledger.update_epoch(transaction.connection, epoch, population=self._reference)

    def _read(self, periods: Sequence[Period]) -> None:
        for run in _runs([period for period in periods if period in self._unseen], self._totals):
            for batch in batches(run, self._totals):
                self.see(batch, self._opened.source.read(batch))

    def _take(self, period: Period, population: _Population) -> None:
        if self._reference is None:
            self._parts.append(population)
            return
        key = {"start": period.start, "period": period.label}
        totals = {"totals": asdict(self._totals[period])}
        self._rows += [key | totals | figures for figures in _indices(self._reference, population)]


def _among(reference: Mapping[str, Any], totals: Mapping[Period, Totals]) -> list[Period]:
    return [period for period in totals if period.label in reference["periods"]]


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


def _reference(periods: Mapping[Period, Totals], parts: Sequence[_Population]) -> dict[str, Any]:
    predictions = np.concatenate([part.predictions for part in parts])
    edges, segments = bin_edges(predictions), {}
    for name in parts[0].labels:
        labels = sum((part.labels[name] for part in parts), Counter[str]())
        ranked = sorted(labels.items(), key=lambda item: (-item[1], item[0]))
        segments[name] = dict(ranked[: limits.SEGMENT_LEVELS])
    return {
        "periods": {period.label: asdict(totals) for period, totals in periods.items()},
        "edges": edges.tolist(),
        "counts": bin_counts(edges, predictions).tolist(),
        "segments": segments,
    }


def _runs(periods: Sequence[Period], totals: Mapping[Period, Totals]) -> list[list[Period]]:
    """A source reads only periods that have no other rows between them."""
    position = {period: at for at, period in enumerate(totals)}
    runs: dict[int, list[Period]] = {}
    for at, period in enumerate(periods):
        runs.setdefault(position[period] - at, []).append(period)
    return list(runs.values())


def _counts(labels: "pd.Series[Any]") -> Counter[str]:
    counts = Counter[str]()
    for label, rows in labels.value_counts(dropna=False).to_dict().items():
        counts[label.replace("\0", "") if isinstance(label, str) else ""] += rows
    return +counts


def _indices(reference: Mapping[str, Any], population: _Population) -> Iterator[dict[str, Any]]:
    rows, total = len(population.predictions), sum(reference["counts"])
    pairs: dict[str | None, tuple[Any, Any]] = {
        None: (
            reference["counts"],
            bin_counts(np.array(reference["edges"]), population.predictions),
        )
    }
    for name, before in reference["segments"].items():
        now = [population.labels[name][label] for label in before]
        # Labels that the reference lacks share one bin.
        pairs[name] = [*before.values(), total - sum(before.values())], [*now, rows - sum(now)]
    for segment, pair in pairs.items():
        psi, noise = stability_index(*(np.array(counts, float) for counts in pair))
        yield {"segment": segment, "rows": rows, "psi": psi, "noise": noise}
