"""Families whose mean lies between 0 and 1."""

import numpy as np
import scipy

from calib_core.arrays import UNIT, Floats
from calib_core.errors import NotDefinedError
from calib_core.families.base import Family, invert_tail


class Binomial(Family):
    """Events among a known number of trials, given as the exposure."""

    name = "binomial"
    prediction_range = UNIT
    outcome_range = UNIT
    rates = True
    counts = True
    counts_trials = True
    takes_dispersion = False
    default_dispersion = 1.0

    def canonical(self, mean: Floats) -> Floats:
        return np.asarray(scipy.special.logit(mean))

    def mean(self, canonical: Floats) -> Floats:
        return np.asarray(scipy.special.expit(canonical))

    def cumulant(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return -np.log1p(-mean)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        events = scipy.special.rel_entr(outcome, mean)
        return np.asarray(2 * (events + scipy.special.rel_entr(1 - outcome, 1 - mean)))

    def link(self, mean: Floats) -> Floats:
        return self.canonical(mean)

    def inverse_link(self, linear: Floats) -> Floats:
        return self.mean(linear)

    def simulate(
        self, rng: np.random.Generator, mean: Floats, volume: Floats, dispersion: float
    ) -> Floats:
        return rng.binomial(np.rint(volume).astype(np.int64), mean) / volume

    def tail(self, outcome: Floats, size: Floats, mean: Floats, *, below: bool) -> Floats:
        events, others = outcome * size, (1 - outcome) * size
        if below:
            return np.where(others > 0, scipy.special.betaincc(events + 1, others, mean), 1.0)
        return np.where(events > 0, scipy.special.betainc(events, others + 1, mean), 1.0)

    def mean_bound(self, outcome: Floats, size: Floats, delta: float, *, upper: bool) -> Floats:
        """Clopper and Pearson's bounds, (5.2) and (5.3)."""
        events, others = outcome * size, (1 - outcome) * size
        if upper:
            return np.where(others > 0, scipy.special.betainccinv(events + 1, others, delta), 1.0)
        return np.where(events > 0, scipy.special.betaincinv(events, others + 1, delta), 0.0)

    def sub_gaussian_variance(self, dispersion: float) -> float:
        return 0.25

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

    def tail(self, outcome: Floats, size: Floats, mean: Floats, *, below: bool) -> Floats:
        """Hoeffding's bound on the tail, which holds for every distribution on [0, 1]."""
        surprise = np.maximum(self.surprise(outcome, size, mean, below=below), 0)
        return np.asarray(np.exp(-(surprise**2) / 2))

    def mean_bound(self, outcome: Floats, size: Floats, delta: float, *, upper: bool) -> Floats:
        return invert_tail(self, outcome, size, delta, upper=upper)

    def least_surprise(self, size: Floats, mean: Floats, delta: float, *, below: bool) -> Floats:
        return np.full(np.shape(size), np.sqrt(-2 * np.log(delta)))
