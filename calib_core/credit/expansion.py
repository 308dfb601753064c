"""Variance expansion: each single outcome's noise, around predictions moved to fit the mean."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, optimize, special

from calib_core.arrays import Floats, Ints
from calib_core.credit.pairs import Pairs, PValues

#: No odds or power can move a certain prediction, so it starts from this close to certainty.
NEARLY_CERTAIN = 1e-12
#: The Fourier transform covers this many standard deviations; what wraps around is below rounding.
DEVIATIONS = 40


@dataclass(frozen=True, eq=False)
class UnitNoise:
    """Beta outcomes of means ϑᵢ and variances v ϑᵢ (1 − ϑᵢ); at v = 1, Bernoulli outcomes."""

    mean: Floats
    spread: float

    @classmethod
    def of(cls, pairs: Pairs) -> Self:
        """Assumption 3.1 for events, and otherwise Assumption 2.4 with the estimate (2.12)."""
        actual = pairs.mean(pairs.outcome)
        start = np.clip(pairs.prediction, NEARLY_CERTAIN, 1 - NEARLY_CERTAIN)
        if pairs.binary:
            # (3.1c) multiplies all odds by one factor.
            logit = special.logit(start)
            return cls(_matching(pairs, lambda shift: special.expit(logit + shift)), 1.0)
        log = np.log(start)
        mean = _matching(pairs, lambda shift: np.exp(log * math.exp(-shift)))
        most = actual * pairs.mean(1 - pairs.outcome)
        return cls(mean, min(pairs.variance(pairs.outcome) / most, 1.0))

    @property
    def variance(self) -> Floats:
        return self.spread * self.mean * (1 - self.mean)

    def draw_sums(self, rng: np.random.Generator, rows: Ints) -> Floats:
        """The sum of one outcome for each entry in a line of `rows`."""
        return np.asarray(_beta(rng, self.mean[rows], np.array(self.spread)).sum(axis=1))

    def draw_like(self, rng: np.random.Generator, mean: Floats, variance: Floats) -> Floats:
        """Means of many outcomes, from the beta laws with the right two moments."""
        most = np.maximum(mean * (1 - mean), np.finfo(float).tiny)
        return _beta(rng, mean, variance / most)


@dataclass(frozen=True, eq=False)
class GammaNoise:
    """Gamma outcomes of means ϑᵢ and variances v ϑᵢ. They share a scale, so sums are gamma too."""

    mean: Floats
    spread: float

    @classmethod
    def of(cls, pairs: Pairs) -> Self:
        """Assumption B.1 with the estimate (B.3)."""
        actual, expected = pairs.mean(pairs.outcome), pairs.mean(pairs.prediction)
        shares = pairs.prediction / expected if expected > 0 else np.ones(len(pairs.prediction))
        return cls(shares * actual, pairs.variance(pairs.outcome) / actual)

    @property
    def variance(self) -> Floats:
        return self.spread * self.mean

    def draw_sums(self, rng: np.random.Generator, rows: Ints) -> Floats:
        """The sum of one outcome for each entry in a line of `rows`."""
        return np.asarray(rng.gamma(self.mean[rows].sum(axis=1) / self.spread, self.spread))

    def draw_like(self, rng: np.random.Generator, mean: Floats, variance: Floats) -> Floats:
        """Means of many outcomes, from the gamma laws with these two moments."""
        scale = np.divide(variance, mean, out=np.ones(len(mean)), where=variance > 0)
        return rng.gamma(mean / scale, scale)


Noise = UnitNoise | GammaNoise


def _matching(pairs: Pairs, moved: Callable[[float], Floats]) -> Floats:
    """The predictions, moved so far that their mean is the outcomes' (2.10d), (3.1d)."""
    actual, far = pairs.mean(pairs.outcome), 1.0

    def excess(shift: float) -> float:
        return pairs.mean(moved(shift)) - actual

    while excess(-far) > 0 or excess(far) < 0:
        far *= 3
        if far > 700:  # The mean is at 0 or 1, but for rounding.
            return np.full(len(pairs.prediction), min(actual, 1.0))
    return moved(optimize.brentq(excess, -far, far, xtol=1e-13))


def _beta(rng: np.random.Generator, mean: Floats, spread: Floats) -> Floats:
    """(2.10b), kept just inside its limits so that Bernoulli and certain outcomes need no case."""
    precision = 1 / np.clip(spread, 1e-30, 1 - 1e-9) - 1
    shapes = np.maximum((mean * precision, (1 - mean) * precision), 1e-100)
    return np.asarray(rng.beta(*shapes))


def exact_test(pairs: Pairs, chances: Floats) -> PValues:
    """The exact variance-expanded test of probabilities, (3.6) of Tasche.

    Each observation adds 1 or −1 or nothing, and the fitted `chances` make the two as likely.
    """
    move = pairs.mean(pairs.outcome * (1 - chances))
    observed = pairs.size * pairs.mean(pairs.difference)
    slack = 1e-9 + 1e-14 * pairs.size  # A whole number must not be missed by rounding.
    at_most, at_least = math.floor(observed + slack), math.ceil(observed - slack)
    return PValues(walk_tail(pairs.size, move, -at_most), walk_tail(pairs.size, move, at_least))


def walk_tail(steps: int, move: float, reached: int) -> float:
    """P(sum ≥ reached) for so many steps, each 1 with chance `move`, −1 likewise, or else 0.

    The steps are tilted to centre the sum on `reached`, so that tiny tails keep their digits.
    """
    if reached <= 0:
        return 1 - walk_tail(steps, move, 1 - reached)
    if reached > steps or move < 1e-100:
        return 0.0
    if reached == steps:
        return move**steps
    drift, stay = reached / steps, max(1 - 2 * move, 0.0)
    root = math.sqrt((drift * stay) ** 2 + 4 * move**2 * (1 - drift**2))
    tilt = (drift * stay + root) / (2 * move * (1 - drift))
    gain = move * (tilt + 1 / tilt - 2)
    up, down = move * tilt / (1 + gain), move / tilt / (1 + gain)

    deviation = math.sqrt(steps * max(up + down - drift**2, 0))
    length = fft.next_fast_len(int(DEVIATIONS * deviation) + 128)
    angle = 2 * np.pi * fft.rfftfreq(length)
    one_step = 1 - up - down + up * np.exp(-1j * angle) + down * np.exp(1j * angle)
    beyond = fft.irfft(one_step**steps * np.exp(1j * angle * reached), length)[: length // 2]
    tilted = np.sum(beyond * (1 / tilt) ** np.arange(len(beyond)))
    return float(tilted * math.exp(steps * math.log1p(gain) - reached * math.log(tilt)))
