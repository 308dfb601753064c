"""What every family of outcomes provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from calib_core.arrays import Bools, Floats, Interval


@dataclass(frozen=True)
class Family(ABC):
    """An exponential dispersion family: y has mean μ and variance φ V(μ) / v.

    Here y is the outcome for one unit of the volume v. Means on the edge of the range, such as a
    probability of 0, are ordinary input: results are then infinite where they must be, never NaN.
    """

    name: ClassVar[str]
    prediction_range: ClassVar[Interval]
    outcome_range: ClassVar[Interval]
    #: Totals are whole numbers.
    counts: ClassVar[bool] = False
    #: The volume is a whole number of trials.
    counts_trials: ClassVar[bool] = False
    #: Each outcome is exactly 0 or 1.
    binary: ClassVar[bool] = False
    #: `exposure` and `weight` are allowed.
    takes_volume: ClassVar[bool] = True
    #: The user may set φ, or have it estimated.
    takes_dispersion: ClassVar[bool] = True
    #: φ where the user gives none; None means that it is estimated.
    default_dispersion: ClassVar[float | None] = None

    @abstractmethod
    def canonical(self, mean: Floats) -> Floats:
        """θ(μ)."""

    @abstractmethod
    def mean(self, canonical: Floats) -> Floats:
        """μ(θ), the inverse of `canonical`."""

    @abstractmethod
    def cumulant(self, mean: Floats) -> Floats:
        """κ(θ(μ))."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """V(μ)."""

    @abstractmethod
    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        """The unit deviance d(y, μ)."""

    @abstractmethod
    def link(self, mean: Floats) -> Floats:
        """The scale on which such models are usually built: log, logit or identity."""

    @abstractmethod
    def inverse_link(self, linear: Floats) -> Floats:
        """The inverse of `link`."""

    @abstractmethod
    def simulate(
        self, rng: np.random.Generator, mean: Floats, volume: Floats, dispersion: float
    ) -> Floats:
        """Outcomes for one unit of volume, drawn from the family."""

    def trusts_likelihood(self, dispersion: float | None) -> bool:
        """Whether likelihood ratios are safe bets on real outcomes; if not, moment bets serve."""
        return False

    def shrink(self, total: Floats, volume: Floats, prior: Floats) -> Floats:
        """A block's mean, kept off the edge of the range by half an event at the mean `prior`.

        `total` and `volume` come divided by φ.
        """
        return total / volume

    def impossible(self, outcome: Floats, mean: Floats) -> Bools:
        """Rows whose prediction was certain, and wrong."""
        certain = (mean == self.prediction_range.low) | (mean == self.prediction_range.high)
        return np.asarray(certain & (outcome != mean))

    def log_ratio(self, outcome: Floats, mean: Floats, alternative: Floats) -> Floats:
        """y (ξ − θ) − (κ(ξ) − κ(θ)): the log likelihood ratio of `alternative` for v/φ = 1."""
        null, rival = self.deviance(outcome, mean), self.deviance(outcome, alternative)
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(null), np.inf, (null - rival) / 2)
