"""Families whose mean lies between 0 and 1."""

import numpy as np
from scipy import special

from calib_core.arrays import UNIT, Floats
from calib_core.errors import NotDefinedError
from calib_core.families.base import Family


class Binomial(Family):
    """Events among a known number of trials, given as the exposure."""

    name = "binomial"
    prediction_range = UNIT
    outcome_range = UNIT
    counts = True
    counts_trials = True
    takes_dispersion = False
    default_dispersion = 1.0

    def canonical(self, mean: Floats) -> Floats:
        return np.asarray(special.logit(mean))

    def mean(self, canonical: Floats) -> Floats:
        return np.asarray(special.expit(canonical))

    def cumulant(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return -np.log1p(-mean)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        events = special.rel_entr(outcome, mean)
        return np.asarray(2 * (events + special.rel_entr(1 - outcome, 1 - mean)))

    def link(self, mean: Floats) -> Floats:
        return self.canonical(mean)

    def inverse_link(self, linear: Floats) -> Floats:
        return self.mean(linear)

    def simulate(
        self, rng: np.random.Generator, mean: Floats, volume: Floats, dispersion: float
    ) -> Floats:
        return rng.binomial(np.rint(volume).astype(np.int64), mean) / volume

    def trusts_likelihood(self, dispersion: float | None) -> bool:
        return True

    def shrink(self, total: Floats, volume: Floats, prior: Floats) -> Floats:
        """Half an event and half a non-event, as in the eHL paper."""
        return (total + 0.5) / (volume + 1)


class Bernoulli(Binomial):
    """One yes or no for each row, such as a default."""

    name = "bernoulli"
    binary = True
    takes_volume = False


class Bounded(Binomial):
    """Any outcome between 0 and 1, such as a loss rate.

    The Bernoulli factor is convex in the outcome, so its mean is at most 1 for all of them.
    """

    name = "bounded"
    counts = False
    counts_trials = False
    takes_volume = False

    def simulate(
        self, rng: np.random.Generator, mean: Floats, volume: Floats, dispersion: float
    ) -> Floats:
        raise NotDefinedError("the bounded family fixes only the mean, so it cannot be simulated")
