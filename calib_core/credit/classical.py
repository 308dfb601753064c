"""The tests without resampling, which supervisors ask for. Equation numbers are Tasche's."""

import math

import numpy as np
from scipy import special

from calib_core.arrays import Floats
from calib_core.credit.pairs import Pairs, PValues

#: Vasicek's factor. In a large book the tail is nearly a step in it, so the grid is fine.
FACTOR = np.linspace(-8, 8, 3201)
#: PDs whose normal scores lie within this of each other are pooled.
POOLING = 0.01


def classical_tests(pairs: Pairs, correlation: float = 0.0) -> dict[str, PValues]:
    """Those of the t, Jeffreys and binomial tests that are defined for equally weighted pairs.

    They all take defaults as independent, so a correlation leaves Vasicek's test alone.
    """
    if correlation:
        return {"vasicek": vasicek_test(pairs, correlation)}
    tests = t_test(pairs)
    if pairs.binary:
        chance = min(pairs.mean(pairs.prediction), 1.0)
        tests["jeffreys"] = _jeffreys(pairs, chance)
        tests["binomial"] = _binomial(pairs, np.array([chance]), np.ones(1))
    return tests


def t_test(pairs: Pairs) -> dict[str, PValues]:
    """(2.9), or nothing where the differences are all alike."""
    variance, freedom = pairs.variance(pairs.difference), pairs.size - 1
    if variance == 0:
        return {}
    score = pairs.mean(pairs.difference) * math.sqrt(freedom / variance)
    return {"t": PValues(*special.stdtr(freedom, [score, -score]).tolist())}


def normal_test(pairs: Pairs, variance: float) -> PValues:
    """(2.8), (2.18), (3.7) and (B.7), which differ only in the variance of one observation."""
    score = pairs.mean(pairs.difference) * math.sqrt(pairs.size / variance)
    return PValues(*special.ndtr([score, -score]).tolist())


def _jeffreys(pairs: Pairs, chance: float) -> PValues:
    """(3.8)."""
    posterior = (pairs.total + 0.5, pairs.size - pairs.total + 0.5, chance)
    return PValues(float(special.betaincc(*posterior)), float(special.betainc(*posterior)))


def _binomial(pairs: Pairs, chances: Floats, weights: Floats) -> PValues:
    """(3.9) and its mirror image, averaged over chances. Both count the observed number in."""
    events, others = pairs.total, pairs.size - pairs.total
    return PValues(
        float(weights @ special.betaincc(events + 1, others, chances)) if others else 1.0,
        float(weights @ special.betainc(events, others + 1, chances)) if events else 1.0,
    )


def vasicek_test(pairs: Pairs, correlation: float) -> PValues:
    """The binomial test at the mean PD given the factor, averaged over the factor.

    In Vasicek's model, given Z, a loan defaults with chance Φ((Φ⁻¹(p) + √ρ Z) / √(1 − ρ)).
    """
    return _binomial(pairs, _mean_chance(pairs, correlation), special.softmax(-(FACTOR**2) / 2))


def _mean_chance(pairs: Pairs, correlation: float) -> Floats:
    keys = np.floor(np.clip(special.ndtri(pairs.prediction), -9, 9) / POOLING)
    pool = np.unique(keys, return_inverse=True)[1]
    loans = np.bincount(pool, pairs.count)
    threshold = special.ndtri(
        np.minimum(np.bincount(pool, pairs.count * pairs.prediction) / loans, 1)
    )
    scores = (threshold + correlation**0.5 * FACTOR[:, None]) / (1 - correlation) ** 0.5
    return np.asarray(np.minimum(special.ndtr(scores) @ loans / loans.sum(), 1))
