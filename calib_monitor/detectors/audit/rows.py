"""The rows of an audit's window: all while they are few, and then sums and a sample."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from calib_core.arrays import Floats, Ints
from calib_core.batch.running import RunningTest
from calib_core.sample import Sample, pool
from calib_monitor import limits
from calib_monitor.config import Monitor
from calib_monitor.detectors.audit.grades import Hashes
from calib_monitor.quality.inspection import Inspection


@dataclass(frozen=True)
class Whole:
    """What is known of all rows, where only a sample of them is at hand."""

    rows: int
    actual: float
    expected: float
    test: RunningTest


@dataclass(frozen=True)
class _Part:
    """Rows of one period."""

    sample: Sample
    amount: Floats | None

    def take(self, rows: Ints) -> "_Part":
        return _Part(self.sample.take(rows), None if self.amount is None else self.amount[rows])


class WindowRows:
    """Beyond `limits.AUDIT_ROWS`, each row draws a lot, and those with the lowest lots stay."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.rows = monitor, 0
        #: By period, of all rows.
        self.actual: list[float] = []
        self.expected: list[float] = []
        self._parts: list[_Part] = []
        #: Of the latest parts, which have not drawn yet. A small window never does.
        self._ids: list[pd.DataFrame | None] = []
        #: Of the other parts, rising within each.
        self._lots: list[Hashes] = []
        self._highest = np.uint64(2**64 - 1)
        self._test: RunningTest | None = None

    def add(self, sample: Sample, inspection: Inspection) -> None:
        self.rows += len(sample)
        self.actual.append(sample.actual)
        self.expected.append(sample.expected)
        self._parts.append(_Part(sample, inspection.amount))
        self._ids.append(inspection.ids.iloc[inspection.kept] if inspection.unique else None)
        if self.rows > limits.AUDIT_ROWS:
            self._test = self._test or RunningTest(self.monitor.null, sample)
            self._test.add([part.sample for part in self._parts[len(self._lots) :]])
            self._thin()

    @property
    def whole(self) -> Whole | None:
        """None while every row is held."""
        if self._test is None:
            return None
        return Whole(self.rows, sum(self.actual), sum(self.expected), self._test)

    def release(self) -> tuple[Sample, Floats | None, Ints]:
        """Hand over the rows that are held, their amounts and the numbers of their periods."""
        parts, self._parts, self._ids, self._lots = self._parts, [], [], []
        amounts = [part.amount for part in parts if part.amount is not None]
        return (
            pool([part.sample for part in parts]),
            np.concatenate(amounts) if amounts else None,
            np.repeat(np.arange(len(parts)), [len(part.sample) for part in parts]),
        )

    def _thin(self) -> None:
        drawn, most = len(self._lots), limits.AUDIT_ROWS
        self._lots += [self._draw(number, ids) for number, ids in enumerate(self._ids, drawn)]
        self._ids = []
        running = np.concatenate([lots[lots <= self._highest] for lots in self._lots])
        if len(running) > most:
            running.partition(most - 1)
            self._highest = running[most - 1]
        for number, lots in enumerate(self._lots):
            rows = np.flatnonzero(lots <= self._highest)
            rows = rows[np.argsort(lots[rows])] if number >= drawn else rows
            self._parts[number], self._lots[number] = self._parts[number].take(rows), lots[rows]

    def _draw(self, number: int, ids: pd.DataFrame | None) -> Hashes:
        """Lots that depend neither on the order of the rows nor on their outcomes."""
        part = self._parts[number]
        rng = np.random.default_rng([self.monitor.audit.seed, number, len(part.sample)])
        if ids is not None:
            # Salted anew in each period, or the sample would hold the same few accounts in all.
            hashes = pd.util.hash_pandas_object(ids, index=False, categorize=False).to_numpy()
            return np.asarray(pd.util.hash_array(hashes ^ rng.integers(2**64, dtype=np.uint64)))
        # Sorting undoes the source's order. The lots are random, so any order gives equal chances.
        sample = part.sample
        keys = (part.amount, sample.outcome, sample.volume, sample.prediction)
        lots = np.empty(len(sample), np.uint64)
        order = np.lexsort([key for key in keys if key is not None])
        lots[order] = rng.integers(2**64, size=len(sample), dtype=np.uint64)
        return lots
