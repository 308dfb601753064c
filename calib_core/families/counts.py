"""Families of claim counts."""

import numpy as np
from scipy import special

from calib_core.arrays import Floats
from calib_core.families.positive import PositiveFamily


class CountFamily(PositiveFamily):
    """Whole numbers of events over an exposure."""

    counts = True

    def shrink(self, total: Floats, volume: Floats, prior: Floats) -> Floats:
        """(claims + ½) / (exposure + ½/μ), written so that μ may be 0."""
        return prior * (total + 0.5) / (prior * volume + 0.5)


class Poisson(CountFamily):
    """V(μ) = μ. A dispersion above 1 means overdispersed counts."""

    name = "poisson"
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
        return np.asarray(2 * special.kl_div(outcome, mean))

    def simulate(
        self, rng: np.random.Generator, mean: Floats, volume: Floats, dispersion: float
    ) -> Floats:
        return rng.poisson(mean * volume / dispersion) * dispersion / volume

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
        events = special.rel_entr(outcome, mean)
        return np.asarray(2 * (events - special.rel_entr(1 + outcome, 1 + mean)))

    def simulate(
        self, rng: np.random.Generator, mean: Floats, volume: Floats, dispersion: float
    ) -> Floats:
        return rng.negative_binomial(volume / dispersion, 1 / (1 + mean)) * dispersion / volume
