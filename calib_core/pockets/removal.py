"""Taking a pocket's rows out of the tables, so that the next pocket is not the same one again.

The rows are gone by then, and the tables know features only in pairs. So the pocket's part of
each other table is estimated by iterative proportional fitting, as the least surprising one that
agrees with them.
"""

from itertools import combinations

import numpy as np

from calib_core.arrays import Floats
from calib_core.pockets.grid import Grid, Run

ROUNDS = 12


def part_inside(grid: Grid, tables: Floats, rule: tuple[Run, Run]) -> Floats:
    """What the pocket's rows add to each of some tables, none of which is negative."""
    (a, i, k), (b, j, m) = rule
    chosen = np.zeros((grid.sizes[a], grid.sizes[b]))
    chosen[i:k, j:m] = 1
    inside, margins = np.zeros(tables.shape), {}
    grid.block(inside, a, b)[:] = grid.block(tables, a, b) * chosen
    for c in sorted(set(range(grid.whole + 1)) - {a, b}):
        pairs = (grid.block(tables, *pair) for pair in ((a, b), (a, c), (b, c)))
        cube = _cube(*pairs) * chosen[..., None]
        grid.block(inside, a, c)[:], grid.block(inside, b, c)[:] = cube.sum(2), cube.sum(1)
        margins[c] = cube.sum(axis=(1, 2))
    for c, d in combinations(margins, 2):
        own = grid.block(inside, c, d)
        own[:] = grid.block(tables, c, d)
        for _ in range(ROUNDS // 3):
            own *= _quotient(margins[c], own.sum(2))[:, :, None]
            own *= _quotient(margins[d], own.sum(1))[:, None, :]
    return np.minimum(inside, tables)


def without(grid: Grid, tables: Floats, rule: tuple[Run, Run]) -> Floats:
    """Tables of Y, M and any slack for the other rows, rebalanced among themselves."""
    # Outcomes can be negative, so they are fitted with enough of M added.
    lift = max(0.0, -float(_quotient(tables[0], tables[1]).min()))
    rest = tables.copy()
    rest[0] += lift * rest[1]
    rest = np.maximum(rest, 0)
    rest -= part_inside(grid, rest, rule)
    rest[0] -= lift * rest[1]
    actual, due = grid.totals(rest[:2])
    rest[1:] *= actual / due if due > 0 else 0
    return rest


def _cube(ab: Floats, ac: Floats, bc: Floats) -> Floats:
    cube = ab[..., None] * np.ones(ac.shape[-1])
    for _ in range(ROUNDS):
        cube *= _quotient(ac, cube.sum(2))[:, :, None, :]
        cube *= _quotient(bc, cube.sum(1))[:, None, :, :]
        cube *= _quotient(ab, cube.sum(3))[..., None]
    return cube


def _quotient(above: Floats, below: Floats) -> Floats:
    return np.asarray(np.divide(above, below, out=np.zeros(above.shape), where=below > 1e-200))
