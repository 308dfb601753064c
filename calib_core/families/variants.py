"""Families for rows that were recorded otherwise than a textbook's: wider, censored or sampled."""

import math
from dataclasses import dataclass

import numpy as np

from calib_core.arrays import UNIT, Floats, Interval
from calib_core.errors import NotDefinedError
from calib_core.families.amounts import Normal
from calib_core.families.base import Family
from calib_core.families.counts import Poisson
from calib_core.families.proportions import Bernoulli


@dataclass(frozen=True)
class Widened(Family):
    """The mean and the variance of a continuous family, for any outcomes from `floor` on.

    It has no likelihood. Rates beyond 0 and 1 get the normal's constant variance, since μ (1 − μ)
    would leave no room for costs and fees where a prediction is near either end.
    """

    base: Family
    floor: float = -math.inf

    has_likelihood = False

    def __post_init__(self) -> None:
        base = self.base
        vars(self).update(
            name=base.name,
            prediction_range=self._shape.prediction_range,
            outcome_range=Interval(self.floor),
            takes_volume=base.takes_volume,
            outgrows_mean=base.outgrows_mean,
            rates=base.rates,
            per_claim=base.per_claim,
            **({"power": power} if (power := getattr(base, "power", None)) else {}),
        )

    @property
    def _shape(self) -> Family:
        return Normal() if self.base.prediction_range == UNIT else self.base

    @property
    def key(self) -> str:
        return f"{self.name}/{f'floor={self.floor!r}' if math.isfinite(self.floor) else 'any'}"

    def canonical(self, mean: Floats) -> Floats:
        return self._shape.canonical(mean)

    def mean(self, canonical: Floats) -> Floats:
        return self._shape.mean(canonical)

    def cumulant(self, mean: Floats) -> Floats:
        return self._shape.cumulant(mean)

    def variance(self, mean: Floats) -> Floats:
        return self._shape.variance(mean)

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        """Beyond the usual range it lacks a term in the outcome alone, which differences cancel."""
        with np.errstate(all="ignore"):
            beyond = 2 * (self.cumulant(mean) - outcome * self.canonical(mean))
            usual = self._shape.deviance(outcome, mean)
        return np.where(self._shape.outcome_range.contains(outcome), usual, beyond)

    def link(self, mean: Floats) -> Floats:
        return self._shape.link(mean)

    def inverse_link(self, linear: Floats) -> Floats:
        return self._shape.inverse_link(linear)

    def simulate(
        self, rng: np.random.Generator, mean: Floats, volume: Floats, dispersion: float
    ) -> Floats:
        return self._shape.simulate(rng, mean, volume, dispersion)

    def tail(self, outcome: Floats, size: Floats, mean: Floats, *, below: bool) -> Floats:
        raise NotDefinedError(f"outcomes beyond the {self.name} family's range have no known tail")

    def shrink(self, total: Floats, volume: Floats, prior: Floats) -> Floats:
        least = self.prediction_range.low * volume
        return self._shape.shrink(np.maximum(total, least), volume, prior)


class Hazard(Poisson):
    """Yes or no, watched until the event or the end. The mean is the hazard −log(1 − q).

    The likelihood ratio of two hazards is Poisson's, so those bets are exact.
    """

    name = "bernoulli"
    takes_dispersion = False
    volume_follows_outcome = True

    @property
    def key(self) -> str:
        return "bernoulli/hazard"

    def tested(self, stated: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return -np.log1p(-stated)

    def stated(self, mean: Floats) -> Floats:
        return -np.expm1(-mean)


@dataclass(frozen=True)
class Sampled(Bernoulli):
    """All events, and a `share` of the other rows. The mean is a kept row's chance."""

    share: float

    @property
    def key(self) -> str:
        return f"bernoulli/sampled={self.share!r}"

    def tested(self, stated: Floats) -> Floats:
        return stated / (stated + self.share * (1 - stated))

    def stated(self, mean: Floats) -> Floats:
        return self.share * mean / (self.share * mean + 1 - mean)
