"""The pockets on offer, their prior masses, and the tables that hold their totals.

A pocket is a run of cells in each of two features. An extra feature of one cell, the whole book,
makes a pocket of one feature a pair like the others. Saved wealth rests on the masses here, so
changing one needs a new version of the state.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from calib_core.arrays import Floats, Ints
from calib_core.compiled import kernel
from calib_core.features import Feature

#: Of a number's mass: the runs that reach an end, and its missing values.
END_MASS = 0.75
MISSING_MASS = 0.03
#: A text's cells for later levels, other levels and missing values, against 1 for a level.
SPARE_MASS = 0.04
#: Among the runs that reach an end, by their share of the bands. A sliver is too small to be
#: found in a pair, and nearly all bands say next to nothing.
END_WEIGHTS = ((0.1, 0.2, 0.3, 0.5, 0.7, 0.9), (0.4, 1.0, 1.2, 1.2, 0.4, 0.1))

#: A feature's position, its first cell, and the cell after its last.
Run = tuple[int, int, int]


@dataclass(frozen=True)
class Axis:
    """What the prior knows of a feature. It stays fixed while levels arrive."""

    cells: int
    #: The levels of the first rows; None for a number.
    levels: int | None

    @classmethod
    def of(cls, feature: Feature) -> "Axis":
        return cls(feature.cells, len(feature.levels) if feature.cuts is None else None)

    def runs(self) -> list[tuple[int, int, float]]:
        """The first cell, the stop and the mass of each of its pockets."""
        if self.levels is not None:
            masses = [1.0 if at < self.levels else SPARE_MASS for at in range(self.cells)]
            return [(at, at + 1, mass / sum(masses)) for at, mass in enumerate(masses)]
        bands = self.cells - 1
        ends = [run for cut in range(1, bands) for run in ((0, cut), (cut, bands))]
        inner = list(combinations(range(1, bands), 2))
        on_ends = END_MASS if inner else 1 - MISSING_MASS
        weights = np.interp([(stop - first) / bands for first, stop in ends], *END_WEIGHTS)
        return [
            *(
                (*run, on_ends * own / weights.sum())
                for run, own in zip(ends, weights, strict=True)
            ),
            *((*run, (1 - MISSING_MASS - on_ends) / len(inner)) for run in inner),
            (bands, bands + 1, MISSING_MASS),
        ]


class Grid:
    """Tables have the cells of all pairs end to end on their last axis."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.whole = len(axes)
        runs = [*(axis.runs() for axis in axes), [(0, 1, 1.0)]]
        self.sizes = np.array([*(axis.cells for axis in axes), 1])
        self.pairs = np.array(list(combinations(range(self.whole + 1), 2)))
        self.runs = np.array([run[:2] for own in runs for run in own])
        self.run_mass = np.log([run[2] for own in runs for run in own])
        counts = np.array([len(own) for own in runs])
        #: Where each feature's runs begin, and each pair's cells and pockets.
        self.first_run = _offsets(counts)
        self.first_cell = _offsets(self.sizes[self.pairs].prod(axis=1))
        self.first_pocket = _offsets(counts[self.pairs].prod(axis=1))
        single = self.pairs[:, 1] == self.whole
        kinds = 1 if single.all() else 2
        self.pair_mass = -np.log(kinds * np.where(single, single.sum(), (~single).sum()))

    @property
    def cells(self) -> int:
        return int(self.first_cell[-1])

    @property
    def pockets(self) -> int:
        return int(self.first_pocket[-1])

    @cached_property
    def _places(self) -> dict[tuple[int, int], int]:
        return {(a, b): at for at, (a, b) in enumerate(self.pairs.tolist())}

    def block(self, tables: Floats, a: int, b: int) -> Floats:
        """A view of one pair's cells, whose last two axes are those of features a and b."""
        if a > b:
            return self.block(tables, b, a).swapaxes(-1, -2)
        at = self._places[a, b]
        own = tables[..., self.first_cell[at] : self.first_cell[at + 1]]
        return own.reshape(*tables.shape[:-1], self.sizes[a], self.sizes[b])

    def rule(self, pocket: int) -> tuple[Run, Run]:
        at = int(np.searchsorted(self.first_pocket, pocket, side="right")) - 1
        a, b = self.pairs[at].tolist()
        i, j = divmod(pocket - self.first_pocket[at], self.first_run[b + 1] - self.first_run[b])
        one, two = self.runs[[self.first_run[a] + i, self.first_run[b] + j]].tolist()
        return (a, one[0], one[1]), (b, two[0], two[1])

    def singles(self, feature: int) -> range:
        at = self._places[feature, self.whole]
        return range(self.first_pocket[at], self.first_pocket[at + 1])

    def totals(self, tables: Floats, rule: tuple[Run, Run] | None = None) -> Floats:
        """Each table's sum over a pocket, or over the whole book."""
        (a, i, k), (b, j, m) = rule or ((0, 0, int(self.sizes[0])), (self.whole, 0, 1))
        return np.asarray(self.block(tables, a, b)[..., i:k, j:m].sum(axis=(-1, -2)))

    def tally(self, codes: Sequence[Ints], values: Floats) -> Floats:
        """A table for each line of `values`, from each feature's cell of each row."""
        cells = np.zeros((self.whole + 1, values.shape[1]), np.uint8)
        for at, own in enumerate(codes):
            cells[at] = own
        tables = np.zeros((len(values), self.cells))
        _tally(cells, values, self.pairs, self.sizes, self.first_cell, tables)
        return tables


@lru_cache(maxsize=16)
def grid_of(axes: tuple[Axis, ...]) -> Grid:
    return Grid(axes)


def cells_of(sizes: Sequence[int]) -> int:
    """The cells in one table, for features of these sizes."""
    return sum(map(math.prod, combinations([*sizes, 1], 2)))


def _offsets(counts: Ints) -> Ints:
    return np.append(0, np.cumsum(counts))


@kernel
def _tally(
    cells: NDArray[np.uint8],
    values: Floats,
    pairs: Ints,
    sizes: Ints,
    first_cell: Ints,
    tables: Floats,
) -> None:
    rows = cells.shape[1]
    for begin in range(0, rows, 4096):  # So many rows stay in the cache for all pairs.
        for at in range(len(pairs)):
            one, two, width = cells[pairs[at, 0]], cells[pairs[at, 1]], sizes[pairs[at, 1]]
            for line in range(len(values)):
                table, own = tables[line, first_cell[at] :], values[line]
                for row in range(begin, min(begin + 4096, rows)):
                    table[one[row] * width + two[row]] += own[row]
