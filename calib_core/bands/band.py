"""A calibration band, and the two tests that it gives."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from calib_core.arrays import POSITIVE, Bools, Floats, Ints, as_count, as_number


@dataclass(frozen=True)
class Excursion:
    """Predictions from `low` to `high` lie outside the band: above it if `too_high`, else below."""

    low: float
    high: float
    too_high: bool


@dataclass(frozen=True)
class EpsilonTest:
    """The ranges of predictions, as (low, high), that are shown to be within ε of the true mean.

    `everywhere` says that this holds for every prediction of the band.
    """

    epsilon: float
    relative: bool
    inside: tuple[tuple[float, float], ...]
    everywhere: bool

    @property
    def rejects(self) -> bool:
        """Whether "every prediction is off by more than ε" is rejected."""
        return bool(self.inside)


@dataclass(frozen=True, eq=False, repr=False)
class Band:
    """With chance 1 − α, the true mean lies between `lower` and `upper` at every point at once.

    Points ascend by `ranking`, which is `prediction` unless another was given. A lower bound holds
    from its point on, and an upper bound up to its point. Where the data set no limit, a bound is
    the edge of the family's range, which may be infinite.

    `bins` is None for a band on every distinct point. `approximate` says that the dispersion was
    not given: `dispersion` is then its estimate, or None if the sample yields none.
    """

    prediction: Floats
    lower: Floats
    upper: Floats
    ranking: Floats
    outside: tuple[Excursion, ...]
    alpha: float
    bins: int | None
    dispersion: float | None
    approximate: bool

    def __post_init__(self) -> None:
        for array in (self.prediction, self.lower, self.upper, self.ranking):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.prediction)

    def __repr__(self) -> str:
        return (
            f"Band(points={len(self):,}, alpha={self.alpha:g}, bins={self.bins}, "
            f"rejects={self.rejects}, outside={len(self.outside)}, approximate={self.approximate})"
        )

    @property
    def rejects(self) -> bool:
        """Whether calibration is rejected at level α: some prediction is outside the band (7.4)."""
        return bool(self.outside)

    def epsilon_test(self, epsilon: float, *, relative: bool = False) -> EpsilonTest:
        """The opposite test (7.6): where the band lies within ε of the prediction.

        If `relative`, ε is a share of the prediction. Unlike `rejects`, this rests on the ranking
        being right.
        """
        epsilon = as_number("epsilon", epsilon, POSITIVE)
        room = epsilon * np.abs(self.prediction) if relative else epsilon
        error = np.maximum(abs(self.lower - self.prediction), abs(self.upper - self.prediction))
        close = error <= room
        return EpsilonTest(epsilon, relative, _ranges(self.prediction, close), bool(close.all()))

    def thinned(self, points: int = 400) -> Self:
        """The band at no more than so many of its points. It stays valid, and keeps its verdict.

        Both ends are kept, and the worst point outside the band if there is room for a third.
        """
        most = as_count("points", points, 2)
        if len(self) <= most:
            return self
        kept = self._landmarks(most)
        return replace(
            self,
            prediction=self.prediction[kept],
            lower=self.lower[kept],
            upper=self.upper[kept],
            ranking=self.ranking[kept],
        )

    def _landmarks(self, most: int) -> Ints:
        """Points spread by position and by value, so that dense and sparse stretches both show."""
        miss = np.maximum(self.lower - self.prediction, self.prediction - self.upper)
        worst = [int(np.argmax(miss))] if self.rejects and most > 2 else []
        span = np.ptp(self.ranking) or 1.0
        walked = np.linspace(0, 1, len(self)) + (self.ranking - self.ranking[0]) / span
        spread = np.searchsorted(walked, np.linspace(0, walked[-1], most - len(worst)))
        return np.union1d(spread, np.array(worst, dtype=np.int64))

    def to_frame(self) -> pd.DataFrame:
        """One row for each point. There is a `ranking` column where it is not the prediction."""
        frame = pd.DataFrame(
            {name: getattr(self, name) for name in ("prediction", "lower", "upper")}
        )
        same = np.array_equal(self.ranking, self.prediction)
        return frame if same else frame.assign(ranking=self.ranking)


def excursions(prediction: Floats, lower: Floats, upper: Floats) -> tuple[Excursion, ...]:
    """The stretches where the predictions leave the band, in ascending order."""
    found = [
        Excursion(low, high, too_high)
        for too_high, beyond in ((False, prediction < lower), (True, prediction > upper))
        for low, high in _ranges(prediction, beyond)
    ]
    return tuple(sorted(found, key=lambda excursion: excursion.low))


def _ranges(prediction: Floats, chosen: Bools) -> tuple[tuple[float, float], ...]:
    """The least and the greatest prediction of each run of chosen points."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    runs = (prediction[start:stop] for start, stop in edges.reshape(-1, 2))
    return tuple((float(run.min()), float(run.max())) for run in runs)
