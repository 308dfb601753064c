"""The bets on every pocket, settled from totals alone.

Let a pocket have Y of the book's N events, where M were due. Given N, Poisson counts are
multinomial, so for any stake λ, with ψ = e^λ − 1,

    log factor = λY − N log(1 + ψ M / N)

has mean 1 in one period. The second term is concave, so using the totals of several periods only
lowers the product of their factors. For a small pocket it is ψM. Rows that vary more than
Poisson's get a larger ψ, and count as N / φ events.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.bets.null import Null
from calib_core.blocks import Blocks
from calib_core.compiled import kernel
from calib_core.pockets.grid import Grid

_UPWARD = np.array([1.1, 1.2, 1.4, 2.0, 3.0])
#: How far off a pocket may be: a line upwards, and a line downwards.
RATIOS = np.array([_UPWARD, 1 / _UPWARD])
RATIO_MASS = np.array([0.1, 0.22, 0.4, 0.2, 0.08])
#: A pocket within this many standard errors has next to no wealth, and is counted as having none.
NEGLIGIBLE = 2.5


@dataclass(frozen=True, eq=False)
class Bets:
    """λ and ψ for each of `RATIOS`, where ψ bounds the log of E exp(λY) for each unit of M."""

    stakes: Floats
    growth: Floats
    dispersion: float

    @classmethod
    def on_counts(cls, phi: float) -> Self:
        """Overdispersed counts are taken as negative binomial, and the stakes shrink to match."""
        stakes = np.log(RATIOS * phi / (1 + RATIOS * (phi - 1)))
        growth = np.expm1(stakes * phi) / phi
        if phi > 1:
            growth = np.maximum(growth, np.log((1 + RATIOS * (phi - 1)) / phi) / (phi - 1))
        return cls(stakes, growth, phi)

    @classmethod
    def on_amounts(cls, curvature: Floats, due: float) -> Self:
        """From the rows' own `curvature`. They are scaled to vary as counts do."""
        stakes = np.log(RATIOS)
        return cls(stakes, np.maximum(RATIOS - 1, stakes + curvature / max(due, 1e-300)), 1.0)

    def log_factors(self, actual: Floats | float, due: Floats | float, total: float) -> Floats:
        """For each of `RATIOS`. `settle` does the same for all pockets, compiled."""
        share, phi = np.minimum(np.divide(due, total), 1), self.dispersion
        return np.asarray(self.stakes * actual - total / phi * np.log1p(phi * self.growth * share))

    def settle(
        self, null: Null, grid: Grid, tables: Floats, log_stake: float
    ) -> tuple[Ints, Floats]:
        """The pockets that have any wealth, and its logs. `tables` has Y, M and M's slack."""
        edges = np.array([1 + null.tolerance, 1 / (1 + null.tolerance)])
        watched = np.array([sign in null.signs for sign in (1, -1)])
        found, wealth = np.empty(grid.pockets, np.int64), np.empty(grid.pockets)
        count = _settle(
            np.ascontiguousarray(tables),
            (grid.pairs, grid.sizes, grid.runs, grid.first_run, grid.first_cell),
            (grid.pair_mass + log_stake, grid.run_mass, np.log(RATIO_MASS / len(null.signs))),
            (self.stakes, self.growth, np.where(watched, edges, 0.0)),
            float(grid.totals(tables[1])),
            float(self.dispersion),
            found,
            wealth,
        )
        return found[:count], wealth[:count]


def curvature(deviations: Blocks[Floats]) -> Floats:
    """The log of E exp(λ × the sum of these deviations), as the rows themselves estimate it."""
    rows, *sums = deviations.sum(_bends).tolist()
    return np.reshape([rows * math.log1p(total / rows) for total in sums], RATIOS.shape)


def _bends(deviations: Floats) -> Floats:
    scaled = (np.minimum(stake * deviations, 50) for stake in np.log(RATIOS).ravel())
    return np.array([len(deviations), *(np.sum(np.expm1(x) - x) for x in scaled)])


@kernel
def _settle(
    tables: Floats,
    layout: tuple[Ints, Ints, Ints, Ints, Ints],
    masses: tuple[Floats, Floats, Floats],
    bets: tuple[Floats, Floats, Floats],
    total: float,
    phi: float,
    found: Ints,
    wealth: Floats,
) -> int:
    pairs, sizes, runs, first_run, first_cell = layout
    pair_mass, run_mass, ratio_mass = masses
    stakes, growth, edges = bets
    corners, logs = np.zeros((3, sizes.max() + 1, sizes.max() + 1)), np.empty(len(ratio_mass))
    sums, least = np.zeros((3, sizes.max() + 1)), NEGLIGIBLE**2 * phi / total
    count, pocket = 0, -1
    for at in range(len(pairs) if total > 0 else 0):
        a, b = pairs[at, 0], pairs[at, 1]
        _accumulate(tables, first_cell[at], sizes[a], sizes[b], corners)
        for i in range(first_run[a], first_run[a + 1]):
            for line in range(len(tables)):
                for k in range(sizes[b] + 1):
                    sums[line, k] = corners[line, runs[i, 1], k] - corners[line, runs[i, 0], k]
            for j in range(first_run[b], first_run[b + 1]):
                pocket += 1
                first, stop = np.uint64(runs[j, 0]), np.uint64(runs[j, 1])
                actual, due = sums[0, stop] - sums[0, first], sums[1, stop] - sums[1, first]
                if (actual - due) * (actual - due) <= least * due * (total - due):
                    continue
                side = 0 if actual > due else 1
                sign, slack = 1 - 2 * side, sums[2, stop] - sums[2, first]
                due = min(max(due + sign * slack, 0.0) * edges[side], total)
                if edges[side] == 0 or sign * (actual - due) <= 1e-6 * total:
                    continue
                for k in range(len(logs)):
                    paid = total / phi * math.log1p(phi * growth[side, k] * due / total)
                    logs[k] = ratio_mass[k] + stakes[side, k] * actual - paid
                found[count] = pocket
                wealth[count] = pair_mass[at] + run_mass[i] + run_mass[j] + _log_sum(logs)
                count += 1
    return count


@kernel
def _accumulate(tables: Floats, offset: int, height: int, width: int, corners: Floats) -> None:
    """For one pair, the sum of the cells above and to the left of each corner."""
    for line in range(len(tables)):
        for row in range(height):
            own = 0.0
            for column in range(width):
                own += tables[line, offset + row * width + column]
                corners[line, row + 1, column + 1] = corners[line, row, column + 1] + own


@kernel
def _log_sum(logs: Floats) -> float:
    top, total = logs[0], 0.0
    for value in logs:
        top = max(top, value)
    for value in logs:
        total += math.exp(value - top)
    return float(top + math.log(total))
