"""Families of claim counts."""

import numpy as np
import scipy

from calib_core.arrays import Floats
from calib_core.families.base import PositiveFamily, gamma_quantile

#: SciPy's beta quantiles stop near here instead of reaching 0.
SMALLEST_QUANTILE = 1e-300


class CountFamily(PositiveFamily):
    """Whole numbers of events over an exposure."""

    counts = True

    def shrink(self, total: Floats, volume: Floats, prior: Floats) -> Floats:
        """(claims + ½) / (exposure + ½/μ), written so that μ may be 0."""
        return prior * (total + 0.5) / (prior * volume + 0.5)


class Poisson(CountFamily):
    """V(μ) = μ. A dispersion above 1 means overdispersed counts."""

    name = "poisson"
    multiplicative = True
    default_dispersion = 1.0

    def canonical(self, mean: Floats) -> Floats:
        return self.link(mean)

    def mean(self, canonical: Floats) -> Floats:
        return np.exp(canonical)

    def cumulant(self, mean: Floats) -> Floats:
        return mean

    def variance(self, mean: Floats) -> Floats:
        return mean

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        return np.asarray(2 * scipy.special.kl_div(outcome, mean))

    def simulate(
        self, rng: np.random.Generator, mean: Floats, volume: Floats, dispersion: float
    ) -> Floats:
        return rng.poisson(mean * volume / dispersion) * dispersion / volume

    def tail(self, outcome: Floats, size: Floats, mean: Floats, *, below: bool) -> Floats:
        events = outcome * size
        if below:
            return np.asarray(scipy.special.gammaincc(events + 1, mean * size))
        return np.where(events > 0, scipy.special.gammainc(events, mean * size), 1.0)

    def mean_bound(self, outcome: Floats, size: Floats, delta: float, *, upper: bool) -> Floats:
        """Garwood's bounds, (5.4) and (5.5)."""
        events = outcome * size
        shape = events + 1 if upper else events
        return np.where(shape > 0, gamma_quantile(shape, delta, upper=upper) / size, 0.0)

    def trusts_likelihood(self, dispersion: float | None) -> bool:
        return dispersion == 1


class NegativeBinomial(CountFamily):
    """V(μ) = μ (1 + μ), so a count has variance φ v μ (1 + μ), as in the bands paper."""

    name = "negative_binomial"

    def canonical(self, mean: Floats) -> Floats:
        return self.link(mean) - np.log1p(mean)

    def mean(self, canonical: Floats) -> Floats:
        with np.errstate(over="ignore", divide="ignore"):
            return 1 / np.expm1(-canonical)

    def cumulant(self, mean: Floats) -> Floats:
        return np.log1p(mean)

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 + mean)

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        events = scipy.special.rel_entr(outcome, mean)
        return np.asarray(2 * (events - scipy.special.rel_entr(1 + outcome, 1 + mean)))

    def simulate(
        self, rng: np.random.Generator, mean: Floats, volume: Floats, dispersion: float
    ) -> Floats:
        return rng.negative_binomial(volume / dispersion, 1 / (1 + mean)) * dispersion / volume

    def tail(self, outcome: Floats, size: Floats, mean: Floats, *, below: bool) -> Floats:
        events = outcome * size
        if below:
            return np.asarray(scipy.special.betainc(size, events + 1, 1 / (1 + mean)))
        return np.where(events > 0, scipy.special.betainc(events, size, mean / (1 + mean)), 1.0)

    def mean_bound(self, outcome: Floats, size: Floats, delta: float, *, upper: bool) -> Floats:
        """(5.6) and (5.7). Each 1 − q is a quantile of its own, since q can round to 1."""
        events = outcome * size
        if upper:
            rest = scipy.special.betaincinv(size, events + 1, delta)
            with np.errstate(divide="ignore", over="ignore"):
                odds = scipy.special.betainccinv(events + 1, size, delta) / rest
            return np.where(rest > SMALLEST_QUANTILE, odds, np.inf)
        rest = np.maximum(scipy.special.betainccinv(size, events, delta), SMALLEST_QUANTILE)
        return np.where(events > 0, scipy.special.betaincinv(events, size, delta) / rest, 0.0)

    def least_surprise(self, size: Floats, mean: Floats, delta: float, *, below: bool) -> Floats:
        # The lattice makes up for the Poisson's share of the skewness, which leaves the gamma's.
        margin = 0 if below else 1 / np.sqrt(size) / 3
        return super().least_surprise(size, mean, delta, below=below) - margin
