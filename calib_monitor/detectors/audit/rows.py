"""The rows of an audit's window: all while they are few, and then sums and a sample."""

from dataclasses import dataclass

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.batch.running import RunningTest
from calib_core.large import AnySample
from calib_core.sample import Sample
from calib_monitor import limits
from calib_monitor.config import Monitor
from calib_monitor.detectors.base import Turn
from calib_monitor.detectors.lottery import Drawn, Lottery


@dataclass(frozen=True)
class Whole:
    """What is known of all rows, where only a sample of them is at hand."""

    rows: int
    actual: float
    expected: float
    test: RunningTest


class WindowRows:
    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        #: By period, of all rows.
        self.actual: list[float] = []
        self.expected: list[float] = []
        self._lottery = Lottery(monitor, limits.AUDIT_ROWS)
        #: The periods that no bet has been placed on, since all rows may yet be held.
        self._waiting: list[AnySample] = []
        self._test: RunningTest | None = None

    @property
    def rows(self) -> int:
        return self._lottery.rows

    def add(self, turn: Turn) -> None:
        sample = turn.sample(self.monitor)
        self.actual.append(sample.actual)
        self.expected.append(sample.expected)
        self._waiting.append(sample)
        self._lottery.add(turn)
        if self._lottery.is_full:
            self._test = self._test or RunningTest(self.monitor.null, sample)
            self._test.add(self._waiting)
            self._waiting = []

    @property
    def whole(self) -> Whole | None:
        """None while every row is held."""
        if self._test is None:
            return None
        return Whole(self.rows, sum(self.actual), sum(self.expected), self._test)

    def release(self) -> tuple[Sample, Floats | None, Ints]:
        """Hand over the rows that are held, their amounts and the numbers of their periods."""
        parts, self._waiting = self._lottery.release(), []
        whole = Drawn.pooled(parts)
        sizes = [len(part.sample) for part in parts]
        return whole.sample, whole.amount, np.repeat(np.arange(len(parts)), sizes)
