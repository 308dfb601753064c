"""The exact variance-expanded test of probabilities, (3.6) of Tasche."""

import math

import numpy as np
from scipy import fft

from calib_core.arrays import Floats
from calib_core.credit.pairs import Pairs, PValues

#: The transform covers this many standard deviations; what wraps around is below rounding.
DEVIATIONS = 40


def exact_test(pairs: Pairs, chances: Floats) -> PValues:
    """Each observation adds 1 or −1 or nothing, and the fitted `chances` make the two as likely."""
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
