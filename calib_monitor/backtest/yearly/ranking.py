"""The counts behind a year's AUC, taken period by period."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from calib_core.arrays import Floats, Ints
from calib_core.credit.validation import Area, auc, generalised_auc
from calib_core.sample import Sample
from calib_monitor.backtest.sorting import SortedRows
from calib_monitor.detectors.audit.grades import LOSS_CUTS
from calib_monitor.shelf import Shelf


class DefaultCounts:
    """Defaults and others at each distinct PD."""

    def __init__(self) -> None:
        self._counts = SortedRows()

    def add(self, sample: Sample, estimates: Floats | None) -> None:
        defaults = np.rint(sample.volume * sample.outcome)
        counts = pd.DataFrame({"defaults": defaults, "others": sample.volume - defaults})
        self._counts.add(counts.groupby(sample.prediction).sum())

    def area(self) -> Area | None:
        return auc(self._counts.ranges().kept(_by_pd))


def _by_pd(counts: pd.DataFrame) -> tuple[Floats, Floats]:
    sums = counts.groupby(level=0).sum()
    return sums["defaults"].to_numpy(np.float64), sums["others"].to_numpy(np.float64)


class LossClasses:
    """Facilities by the class of their estimate and that of their outcome."""

    def __init__(self) -> None:
        self._twelve = np.zeros((len(LOSS_CUTS) + 1,) * 2)
        self._estimates: Floats | None = None
        #: While the estimates are few they are the cuts, and a later period may bring another.
        self._pairs: list[Callable[[], tuple[Floats, Floats]]] = []
        self._shelf = Shelf()

    def add(self, sample: Sample, estimates: Floats | None) -> None:
        """`estimates` are all the distinct ones so far, unless they are many."""
        pair = sample.prediction, sample.outcome
        down, across = (np.searchsorted(LOSS_CUTS, x, "right") for x in pair)
        self._twelve += _crossed(down, across, len(self._twelve))
        self._estimates = estimates
        if estimates is not None:
            self._pairs.append(self._shelf.put(pair))

    def area(self) -> Area | None:
        if (cuts := self._estimates) is None:
            return generalised_auc(self._twelve)
        classes = ([np.searchsorted(cuts, x) for x in fetch()] for fetch in self._pairs)
        return generalised_auc(np.sum([_crossed(a, b, len(cuts) + 1) for a, b in classes], axis=0))


def _crossed(down: Ints, across: Ints, size: int) -> Floats:
    return np.bincount(down * size + across, minlength=size**2).reshape(size, size).astype(float)
