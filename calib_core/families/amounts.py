"""Families of amounts."""

from dataclasses import dataclass

import numpy as np

from calib_core.arrays import POSITIVE, REAL, Floats
from calib_core.families.base import Family
from calib_core.families.positive import PositiveFamily


class Gamma(PositiveFamily):
    """V(μ) = μ²: claim severities."""

    name = "gamma"
    prediction_range = POSITIVE
    outcome_range = POSITIVE

    def canonical(self, mean: Floats) -> Floats:
        return -1 / mean

    def mean(self, canonical: Floats) -> Floats:
        return -1 / canonical

    def cumulant(self, mean: Floats) -> Floats:
        return np.log(mean)

    def variance(self, mean: Floats) -> Floats:
        return mean**2

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        return 2 * (outcome / mean - 1 - np.log(outcome) + np.log(mean))

    def simulate(
        self, rng: np.random.Generator, mean: Floats, volume: Floats, dispersion: float
    ) -> Floats:
        shape = volume / dispersion
        # Small shapes underflow to 0, which is no gamma outcome.
        return np.maximum(rng.gamma(shape, mean / shape), np.finfo(float).tiny)


class InverseGaussian(PositiveFamily):
    """V(μ) = μ³."""

    name = "inverse_gaussian"
    prediction_range = POSITIVE
    outcome_range = POSITIVE

    def canonical(self, mean: Floats) -> Floats:
        return -0.5 / mean**2

    def mean(self, canonical: Floats) -> Floats:
        return 1 / np.sqrt(-2 * canonical)

    def cumulant(self, mean: Floats) -> Floats:
        return -1 / mean

    def variance(self, mean: Floats) -> Floats:
        return mean**3

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        return (outcome / mean - 1) ** 2 / outcome

    def simulate(
        self, rng: np.random.Generator, mean: Floats, volume: Floats, dispersion: float
    ) -> Floats:
        return rng.wald(mean, volume / dispersion)


@dataclass(frozen=True)
class Tweedie(PositiveFamily):
    """V(μ) = μᵖ with 1 < p < 2: a Poisson number of gamma claims, such as a burning cost."""

    name = "tweedie"
    power: float

    def canonical(self, mean: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(mean ** (1 - self.power) / (1 - self.power))

    def mean(self, canonical: Floats) -> Floats:
        return np.asarray(((1 - self.power) * canonical) ** (1 / (1 - self.power)))

    def cumulant(self, mean: Floats) -> Floats:
        return np.asarray(mean ** (2 - self.power) / (2 - self.power))

    def variance(self, mean: Floats) -> Floats:
        return np.asarray(mean**self.power)

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        saturated = self.cumulant(outcome) / (1 - self.power)
        with np.errstate(invalid="ignore"):
            fitted = np.where(outcome > 0, outcome * self.canonical(mean), 0.0)
        return 2 * (saturated - fitted + self.cumulant(mean))

    def simulate(
        self, rng: np.random.Generator, mean: Floats, volume: Floats, dispersion: float
    ) -> Floats:
        claims = rng.poisson(volume / dispersion * self.cumulant(mean))
        shape = (2 - self.power) / (self.power - 1)
        scale = dispersion / volume * (self.power - 1) * mean ** (self.power - 1)
        return rng.gamma(claims * shape, scale)

    def shrink(self, total: Floats, volume: Floats, prior: Floats) -> Floats:
        claims = volume * self.cumulant(prior)
        return (claims * total / volume + 0.5 * prior) / (claims + 0.5)


class Normal(Family):
    """V(μ) = 1."""

    name = "normal"
    prediction_range = REAL
    outcome_range = REAL

    def canonical(self, mean: Floats) -> Floats:
        return mean

    def mean(self, canonical: Floats) -> Floats:
        return canonical

    def cumulant(self, mean: Floats) -> Floats:
        return mean**2 / 2

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def deviance(self, outcome: Floats, mean: Floats) -> Floats:
        return (outcome - mean) ** 2

    def link(self, mean: Floats) -> Floats:
        return mean

    def inverse_link(self, linear: Floats) -> Floats:
        return linear

    def simulate(
        self, rng: np.random.Generator, mean: Floats, volume: Floats, dispersion: float
    ) -> Floats:
        return rng.normal(mean, np.sqrt(dispersion / volume))

    def trusts_likelihood(self, dispersion: float | None) -> bool:
        return True
