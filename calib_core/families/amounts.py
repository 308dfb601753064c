"""Families of amounts."""

from dataclasses import dataclass

import numpy as np
import scipy

import calib_core.families.compound as compound
from calib_core.arrays import POSITIVE, REAL, Floats
from calib_core.families.base import Family, PositiveFamily, gamma_quantile


class SeverityFamily(PositiveFamily):
    """Amounts that are never 0."""

    prediction_range = POSITIVE
    outcome_range = POSITIVE
    per_claim = True

    def shrink(self, total: Floats, volume: Floats, prior: Floats) -> Floats:
        """As much information on the log of the mean as half a Poisson event holds."""
        extra = 0.5 * self.variance(prior) / prior**2
        return (total + extra * prior) / (volume + extra)


class Gamma(SeverityFamily):
    """V(μ) = μ²: claim severities."""

    name = "gamma"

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

    def tail(self, outcome: Floats, size: Floats, mean: Floats, *, below: bool) -> Floats:
        side = scipy.special.gammainc if below else scipy.special.gammaincc
        return np.asarray(side(size, size * outcome / mean))

    def mean_bound(self, outcome: Floats, size: Floats, delta: float, *, upper: bool) -> Floats:
        """(5.8) and (5.9), with the outcome as a rate."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(outcome * (size / gamma_quantile(size, delta, upper=not upper)))

    def least_surprise(self, size: Floats, mean: Floats, delta: float, *, below: bool) -> Floats:
        margin = 0 if below else 1 / np.sqrt(size) / 3
        return super().least_surprise(size, mean, delta, below=below) - margin

    def saturated_log_density(self, outcome: Floats, size: Floats) -> Floats:
        return np.asarray(size * (np.log(size) - 1) - scipy.special.gammaln(size))


class InverseGaussian(SeverityFamily):
    """V(μ) = μ³."""

    name = "inverse_gaussian"
    outgrows_mean = True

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
        # Michael, Schucany and Haas, without the subtraction that makes NumPy's draws round to 0.
        half = mean * dispersion / volume * rng.standard_normal(np.shape(mean)) ** 2 / 2
        ratio = 1 + half + np.sqrt(half) * np.sqrt(half + 2)
        long = rng.random(ratio.shape) * (1 + ratio) < 1
        return np.asarray(np.where(long, mean * ratio, mean / ratio))

    def tail(self, outcome: Floats, size: Floats, mean: Floats, *, below: bool) -> Floats:
        near, far = (np.sqrt(size / outcome) * (outcome / mean + shift) for shift in (-1, 1))
        # exp(2 size / mean) Φ(−far), whose factors overflow when taken apart.
        mirrored = np.exp(-(near**2) / 2) * scipy.special.erfcx(far / np.sqrt(2)) / 2
        tail = (
            scipy.special.ndtr(near) + mirrored if below else scipy.special.ndtr(-near) - mirrored
        )
        return np.asarray(np.clip(tail, 0, 1))

    def least_surprise(self, size: Floats, mean: Floats, delta: float, *, below: bool) -> Floats:
        margin = 0 if below else 0.65 * np.sqrt(mean / size)
        return super().least_surprise(size, mean, delta, below=below) - margin

    def saturated_log_density(self, outcome: Floats, size: Floats) -> Floats:
        return np.log(size) / 2


@dataclass(frozen=True)
class Tweedie(PositiveFamily):
    """V(μ) = μᵖ with 1 < p < 2: a Poisson number of gamma claims, such as a burning cost."""

    name = "tweedie"
    power: float

    @property
    def claim_shape(self) -> float:
        """The gamma shape of one claim."""
        return (2 - self.power) / (self.power - 1)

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
        scale = dispersion / volume * (self.power - 1) * mean ** (self.power - 1)
        return rng.gamma(claims * self.claim_shape, scale)

    def tail(self, outcome: Floats, size: Floats, mean: Floats, *, below: bool) -> Floats:
        total = size * outcome / ((self.power - 1) * mean ** (self.power - 1))
        return compound.tail(total, size * self.cumulant(mean), self.claim_shape, below=below)

    def least_surprise(self, size: Floats, mean: Floats, delta: float, *, below: bool) -> Floats:
        rarity = 1 / np.sqrt(size * self.cumulant(mean))
        skew = 0 if below else self.power / np.sqrt(2 - self.power) / 6 + rarity
        # Towards a power of 1 claims are all alike, and the tail falls in steps of one claim.
        steps = (2 - self.power) ** 6 * np.sqrt(np.log(3 - np.log(delta)))
        margin = (skew + steps) * rarity
        return np.asarray(super().least_surprise(size, mean, delta, below=below) - margin)

    def saturated_log_density(self, outcome: Floats, size: Floats) -> Floats:
        density, paid = np.zeros(len(outcome)), outcome > 0
        claims = size[paid] * self.cumulant(outcome[paid])
        density[paid] = compound.log_density_at_mean(claims, self.claim_shape)
        return density

    def shrink(self, total: Floats, volume: Floats, prior: Floats) -> Floats:
        claims = volume * self.cumulant(prior)
        return (claims * total / volume + 0.5 * prior) / (claims + 0.5)


class Normal(Family):
    """V(μ) = 1."""

    name = "normal"
    prediction_range = REAL
    outcome_range = REAL
    additive_noise = True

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

    def tail(self, outcome: Floats, size: Floats, mean: Floats, *, below: bool) -> Floats:
        return np.asarray(scipy.special.ndtr(-self.surprise(outcome, size, mean, below=below)))

    def mean_bound(self, outcome: Floats, size: Floats, delta: float, *, upper: bool) -> Floats:
        """(5.10) and (5.11)."""
        reach = -scipy.special.ndtri(delta) / np.sqrt(size)
        return np.asarray(outcome + reach if upper else outcome - reach)

    def sub_gaussian_variance(self, dispersion: float) -> float:
        return dispersion

    def saturated_log_density(self, outcome: Floats, size: Floats) -> Floats:
        return np.log(size) / 2

    def trusts_likelihood(self, dispersion: float | None) -> bool:
        return True
