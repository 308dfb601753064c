"""The means of the cells' totals, and a bound on their covariance, when rows move together."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import scipy

from calib_core.arrays import Floats, Ints
from calib_core.bets.cells import Placed, saturated
from calib_core.bets.null import Null
from calib_core.blocks import Blocks
from calib_core.large import AnySample, blocks_of

#: Vasicek's covariance is a series in ρ. It stops at this power, and the rest is bounded.
SMALLEST_POWER = 1e-9
MOST_TERMS = 60


@dataclass(frozen=True, eq=False)
class Moments:
    """For stakes h on the cells, the variance of hᵀy is at most

    φ Σ h² own + |common h|² + (Σ |h| rest)²
    """

    mean: Floats
    #: What the rows add if they are independent, for φ = 1.
    own: Floats
    #: A line for each of the uncorrelated factors that move the cells together.
    common: Floats
    rest: Floats

    @classmethod
    def at_edge(cls, null: Null, rows: Blocks[Placed], sign: int, cells: int) -> Self:
        """With every true mean at one edge of the null."""
        lines = saturated(rows.sum(partial(cls._lines, null, sign, cells)))
        return cls(lines[0], lines[1], lines[3:], lines[2])

    @staticmethod
    def _lines(null: Null, sign: int, cells: int, rows: Placed) -> Floats:
        sample, cell, period = rows
        edge, volume = null.edge(sample.prediction, sign), sample.volume
        block = cell if period is None else cell + cells * period
        blocks = cells * (1 if period is None else int(period.max()) + 1)

        def summed(values: Floats, index: Ints = cell, length: int = cells) -> Floats:
            if length == 1:  # Several times quicker.
                return saturated(np.array([np.einsum("i,i", volume, values)]))
            return saturated(np.asarray(np.bincount(index, volume * values, length), dtype=float))

        common = [summed(line, block, blocks).reshape(-1, cells) for line in loadings(null, edge)]
        rest = np.zeros(cells)
        if null.correlation:
            rest = summed(np.sqrt(null.correlation ** (len(common) + 1) * edge * (1 - edge)))
        own = summed(_own_variance(null, sample.prediction, edge, sign))
        return np.vstack([summed(edge), own, rest, *common])


def loadings(null: Null, mean: Floats) -> Iterator[Floats]:
    """How far each row's mean moves with each common factor of variance 1.

    A shock is one factor. Vasicek's chance of default is a series in the Hermite polynomials of
    Z, with the coefficients ρ^(k/2) φ(c) He_(k−1)(c) / √k! at c = Φ⁻¹(p).
    """
    if not null.correlation:
        yield null.shock * mean
        return
    rho, threshold = null.correlation, np.clip(scipy.special.ndtri(mean), -40, 40)
    before, term = np.zeros(len(mean)), np.exp(-(threshold**2) / 2) / math.sqrt(2 * math.pi)
    for k in range(1, min(math.ceil(math.log(SMALLEST_POWER, rho)), MOST_TERMS) + 1):
        yield math.sqrt(rho**k / k) * term
        before, term = term, (threshold * term - math.sqrt(k - 1) * before) / math.sqrt(k)


def common_variance(null: Null, sample: AnySample) -> float:
    """What the shock or the correlation adds to the variance of the sample's total."""
    moves = blocks_of(sample).sum(
        lambda own: np.array([own.volume @ line for line in loadings(null, own.prediction)])
    )
    return sum(move**2 for move in map(float, moves))


def _own_variance(null: Null, prediction: Floats, edge: Floats, sign: int) -> Floats:
    family = null.family
    if not family.takes_dispersion:
        return family.variance(edge)
    # V is convex in most families, so a shock raises its average.
    inflation = 1 + null.shock**2
    variance = family.variance(edge * inflation)
    if sign < 0 and family.outcome_range.low == 0:
        # A row with a higher mean counts as if scaled down to the edge, and so does its variance.
        far = null.edge(prediction, 1)
        variance = np.fmax(variance, family.variance(far * inflation) * (edge / far) ** 2)
    elif sign < 0:
        variance = family.variance(null.edge(prediction, 1) * inflation)
    return variance
