"""Bets on a sum of which only a second moment is known, after Catoni (2012).

With g(x) = x up to 0, and log(1 + x + x²/2) above, exp(g(x)) ≤ 1 + x + x²/2. So for every law

    E exp(g(X)) ≤ exp(E X + E X² / 2)

The variance may stand for E X² where E X ≥ 0, since g is concave with a slope of at most 1. It may
for any mean if the tails are no heavier than normal, since g(x) ≤ x.
"""

import numpy as np

from calib_core.arrays import Floats
from calib_core.bets.cells import saturated

#: Terms that are taken at a time, so that the work stays in the cache.
_CHUNK = 4096
#: Below this, x − g(x) is its series from x³ on, to eight digits.
_SMALL = 0.04
_SERIES = (1 / 6, -1 / 8, 1 / 20, 0, -1 / 56)


def unpaid(wins: Floats) -> Floats:
    """x − g(x), for wins x of 0 or more."""
    tame = np.minimum(wins, 1e100)
    return np.asarray(np.minimum(wins, 1e300) - np.log1p(tame + tame * tame / 2))


def withheld(stakes: Floats, terms: Floats) -> Floats:
    """For each positive stake λ, the sum of λx − g(λx): what large wins are not paid."""
    wins, sums = np.compress(terms >= _SMALL / stakes.max(), terms), np.zeros(len(stakes))
    scaled = np.compress((terms > 0) & (terms < _SMALL / stakes.max()), terms) * stakes.max()
    shares = stakes / stakes.max()
    term = scaled * scaled
    for power, coefficient in enumerate(_SERIES, 3):
        term *= scaled
        sums += coefficient * term.sum() * shares**power
    for at in range(0, len(wins), _CHUNK):
        sums += np.sum(unpaid(np.outer(stakes, wins[at : at + _CHUNK])), axis=1)
    return saturated(np.maximum(sums, 0))
