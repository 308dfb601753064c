"""Predictions times their season's factor, as every test takes them."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import partial

import numpy as np

from calib_core.large import AnySample, blocks_of, sample_of
from calib_core.sample import Sample
from calib_monitor.config import Model
from calib_monitor.periods import Period


def season_factor(seasons: Sequence[float], period: Period) -> float:
    """The mean over the period's days, since a week may straddle two seasons."""
    if not seasons:
        return 1.0
    days = [period.start + timedelta(days=day) for day in range((period.end - period.start).days)]
    return float(np.mean([seasons[(day.month - 1) * len(seasons) // 12] for day in days]))


def in_season(sample: AnySample, model: Model, period: Period) -> AnySample:
    if not model.seasons:
        return sample
    return sample_of(blocks_of(sample).through(seasoning(model, period)))


def seasoning(model: Model, period: Period) -> Callable[[Sample], Sample]:
    """The same for one block."""
    if not model.seasons:
        return lambda sample: sample
    return partial(_scaled, season_factor(model.seasons, period))


def _scaled(factor: float, sample: Sample) -> Sample:
    prediction = sample.prediction * factor
    # A season takes a probability at most half-way to 1, and so makes none certain.
    ceiling = sample.prediction / 2 + sample.family.prediction_range.high / 2
    return sample.with_prediction(np.minimum(prediction, ceiling))
