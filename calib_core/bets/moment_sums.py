"""Each cell's sum of the moment bets' log factors, without a logarithm for each row and bet."""

import math

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.compiled import kernel

#: So many factors are multiplied before their logarithm is taken, if none exceeds the next.
BLOCK = 32
TAME = 1e4
#: Precisions are pooled into this many bins for each doubling. Within one, a series of so many
#: terms is exact to 1e-12.
BINS = 8
TERMS = 7


def upward_sums(
    shifts: Floats, cell: Ints, precision: Floats, excess: Floats, most: float, *, bold: float
) -> Floats:
    """By bet and cell, for stakes λ = shift × precision on each row's excess r − 1.

    Stakes above `bold` take the squared form, which relies on the variance.
    """
    by_cell = np.array(shifts.T, order="C")
    sums = _upward_sums(by_cell, by_cell.max(axis=1), np.array(cell), precision, excess, most, bold)
    return sums.T


@kernel
def _upward_sums(
    shifts: Floats,
    largest: Floats,
    cell: Ints,
    precision: Floats,
    excess: Floats,
    most: float,
    bold: float,
) -> Floats:
    sums, products = np.zeros(shifts.shape), np.ones(shifts.shape)
    waiting, bets = np.zeros(len(shifts), np.int64), shifts.shape[1]
    for row in range(len(cell)):
        at, unit, gain = cell[row], precision[row], excess[row]
        own, product = shifts[at], products[at]
        squared = largest[at] * unit > bold
        if abs(gain) > TAME or (squared and largest[at] * unit * (abs(gain) + 1) > TAME):
            for bet in range(bets):
                stake = own[bet] * unit
                if stake > bold:
                    won = 1 + max(1 + stake * gain, 0.0) ** 2
                    sums[at, bet] += np.log(won / (2 + stake * own[bet]))
                else:
                    sums[at, bet] += math.log1p(min(stake, most) * gain)
            continue
        if squared:
            for bet in range(bets):
                stake = own[bet] * unit
                rise = max(1 + stake * gain, 0.0)
                large = (1 + rise * rise) / (2 + stake * own[bet])
                product[bet] *= large if stake > bold else 1 + min(stake, most) * gain
        else:
            for bet in range(bets):
                product[bet] *= 1 + min(own[bet] * unit, most) * gain
        waiting[at] += 1
        if waiting[at] == BLOCK:
            waiting[at] = 0
            for bet in range(bets):
                sums[at, bet] += math.log(product[bet])
                product[bet] = 1.0
    return sums + np.log(products)


@kernel
def _power_sums(index: Ints, middle: Floats, precision: Floats, cost: Floats) -> Floats:
    sums = np.zeros((len(middle), TERMS + 1))
    for row, at in enumerate(index):
        offset, term = precision[row] / middle[at] - 1, 1 - cost[row]
        for power in range(TERMS + 1):
            sums[at, power] += term
            term *= offset
    return sums


class DownwardSums:
    """Σ (1 − cost) log(1 + a × precision) − shift × cost over each cell, for any shift.

    With p₀ the middle of a row's bin and u = p/p₀ − 1, the logarithm is log(1 + a p₀) plus a
    series in u, so each bin keeps only the sums of the powers of u.
    """

    def __init__(self, cell: Ints, cells: int, precision: Floats, cost: Floats) -> None:
        self._costs = np.bincount(cell, cost, cells)
        if not (playing := precision > 0).all():
            cell, precision, cost = cell[playing], precision[playing], cost[playing]
        rung = np.rint(BINS * np.log2(precision)).astype(np.int64)
        lowest, span = (int(rung.min()), int(np.ptp(rung)) + 1) if len(rung) else (0, 1)
        key = cell * span + (rung - lowest)
        counts = np.bincount(key)
        used = np.flatnonzero(counts)
        index = (np.cumsum(counts > 0) - 1)[key]
        self._cell, self._middle = used // span, np.exp2((used % span + lowest) / BINS)
        self._powers = _power_sums(index, self._middle, precision, cost).T

    def __call__(self, shifts: Floats) -> Floats:
        """By bet and cell."""
        sums = -shifts * self._costs
        if len(self._cell):
            scaled = -np.expm1(-shifts)[:, self._cell] * self._middle
            ratio, series = scaled / (1 + scaled), np.zeros(scaled.shape)
            for power in range(len(self._powers) - 1, 0, -1):
                series = ratio * (self._powers[power] / power - series)
            starts = np.flatnonzero(np.diff(self._cell, prepend=-1))
            logs = np.log1p(scaled) * self._powers[0] + series
            sums[:, self._cell[starts]] += np.add.reduceat(logs, starts, axis=1)
        return sums
