"""A correction for pockets: one shift for the whole book, and one more for each pocket."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from calib_core import Pocket, PocketSearch
from calib_core.arrays import Bools, Floats
from calib_core.curves.line import fit_line
from calib_core.errors import NotDefinedError
from calib_core.families import Family
from calib_core.sample import Sample
from calib_monitor.backtest.learning import FeaturedRows
from calib_monitor.config import Monitor

#: The shifts are fitted in turn, until none moves by more than this.
SETTLED = 1e-6
MOST_ROUNDS = 50


@dataclass(frozen=True)
class PocketCorrection:
    """link(corrected) = link(prediction) + level + the shifts of the pockets that hold the row."""

    family: Family
    level: float
    pockets: tuple[Pocket, ...]
    shifts: tuple[float, ...]

    def apply(self, predictions: Floats, features: pd.DataFrame) -> Floats:
        linear = self.family.link(predictions) + self.level
        for pocket, shift in zip(self.pockets, self.shifts, strict=True):
            linear += shift * pocket.contains(features)
        return self.family.inverse_link(linear)


def fit_pockets(rows: FeaturedRows, monitor: Monitor) -> PocketCorrection:
    """These rows alone are searched, so that others can score the result fairly."""
    sample, family = rows.sample, rows.sample.family
    settings = monitor.model_copy(update={"overlap": 1}).process_settings()
    search = PocketSearch.under(settings, cast(Any, rows.features.columns), once=True)
    search.update(sample, rows.features)
    pockets = [own for own in search.pockets if _can_shift(sample, own.contains(rows.features))]
    members = [np.ones(len(sample), bool), *(own.contains(rows.features) for own in pockets)]
    linear, shifts = family.link(sample.prediction).copy(), np.zeros(len(members))
    for _ in range(MOST_ROUNDS):
        before = shifts.copy()
        for at, inside in enumerate(members):
            part = sample.take(inside).with_prediction(family.inverse_link(linear[inside]))
            step = fit_line(part, slope=False).level
            linear[inside] += step
            shifts[at] += step
        if np.abs(shifts - before).max() < SETTLED:
            break
    return PocketCorrection(family, float(shifts[0]), tuple(pockets), tuple(shifts[1:].tolist()))


def _can_shift(sample: Sample, inside: Bools) -> bool:
    """No factor but 0 fits a pocket without events."""
    try:
        return bool(inside.any() and np.isfinite(fit_line(sample.take(inside), slope=False).level))
    except NotDefinedError:
        return False
