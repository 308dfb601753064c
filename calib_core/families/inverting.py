"""Inverting tails, which gives confidence bounds on a mean."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from calib_core.arrays import Floats

if TYPE_CHECKING:
    from calib_core.families.base import Family

#: Means are sought this far out on the scale of the link. Beyond it lies the edge of the range.
FARTHEST = 300.0
HALVINGS = 28
#: Beyond this shape SciPy cuts short its series for the gamma's lower tail.
HUGE_SHAPE = 1e6


def gamma_quantile(shape: Floats, delta: float, *, upper: bool) -> Floats:
    """The point with a tail of δ beyond it. Huge shapes take Wilson and Hilferty's cube."""
    if upper:
        return np.asarray(special.gammainccinv(shape, delta))
    huge = np.maximum(shape, HUGE_SHAPE)
    cube = huge * (1 - 1 / (9 * huge) + special.ndtri(delta) / np.sqrt(9 * huge)) ** 3
    return np.asarray(np.where(shape > HUGE_SHAPE, cube, special.gammaincinv(shape, delta)))


def invert_tail(
    family: "Family", outcome: Floats, size: Floats, delta: float, *, upper: bool
) -> Floats:
    """The mean at which the tail of each outcome is δ, or the edge of the range if there is none.

    The search runs along the link, mirrored for a lower bound so that the tail always falls.
    """
    sign, limits = (1 if upper else -1), family.prediction_range
    inmost, outmost = (limits.low, limits.high)[::sign]

    def excess(place: Floats, outcome: Floats, size: Floats) -> Floats:
        tail = family.tail(outcome, size, family.inverse_link(sign * place), below=upper)
        # As a normal score, the tail is nearly a straight line.
        return np.asarray(special.ndtri(np.clip(tail, 1e-307, 1 - 1e-16)) - special.ndtri(delta))

    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        near, far = _bracket(family, outcome, size, delta, sign)
        near[excess(near, outcome, size) <= 0] = -FARTHEST
        root = elementwise.find_root(
            excess, (near, far), args=(outcome, size), tolerances={"xatol": 1e-13, "fatol": 1e-11}
        )
    edge = np.where(root.f_bracket[0] < 0, inmost, outmost)
    return np.where(root.success, family.inverse_link(sign * root.x), edge)


def _bracket(
    family: "Family", outcome: Floats, size: Floats, delta: float, sign: int
) -> tuple[Floats, Floats]:
    """Two places from the deviance alone: one likely short of the root, and one surely past it.

    The second is Chernoff's bound: no tail exceeds exp(−deviance / 2).
    """
    surprises = np.array([[-special.ndtri(delta) - 1], [np.sqrt(-2 * np.log(delta)) + 0.01]])
    low, width = np.full((2, len(outcome)), -FARTHEST), 2 * FARTHEST
    for _ in range(HALVINGS):
        width /= 2
        mean = family.inverse_link(sign * (low + width))
        low += width * (family.surprise(outcome, size, mean, below=sign > 0) < surprises)
    return low[0], low[1] + width
