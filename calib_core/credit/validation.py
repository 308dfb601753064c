"""The statistics of the ECB's yearly validation tables, from counts and sums.

Each is a test for one look at independent rows. A small p-value speaks against the model, and None
marks what the rows leave undefined.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from calib_core.arrays import Floats
from calib_core.blocks import Blocks


def jeffreys_test(rows: float, defaults: float, expected: float) -> float:
    """The distribution function of Beta(D + ½, N − D + ½) at the mean PD.

    >>> round(jeffreys_test(1000, 30, 20), 3)
    0.016
    """
    return float(special.betainc(defaults + 0.5, rows - defaults + 0.5, min(expected / rows, 1)))


def paired_t_test(rows: float, total: float, squares: float) -> float | None:
    """Against estimates that are too low, from the sums of realised − estimated and its square."""
    scatter = squares - total**2 / rows
    if rows < 2 or scatter <= 1e-12 * squares:
        return None
    return float(special.stdtr(rows - 1, -total / math.sqrt(rows * scatter / (rows - 1))))


@dataclass(frozen=True)
class Area:
    """An area under the curve, and its standard error."""

    value: float
    error: float | None

    def test(self, initial: float) -> float | None:
        """p = 1 − Φ((AUC₀ − AUC) / s), which takes the initial area as exact."""
        return float(special.ndtr((self.value - initial) / self.error)) if self.error else None


def auc(counts: Blocks[tuple[Floats, Floats]]) -> Area | None:
    """With DeLong's error, from the defaults and the others at each distinct PD, which rise."""
    bad, good = counts.sum(lambda own: np.sum(own, axis=1)).tolist()
    if not (bad and good):
        return None

    def placed() -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        """Defaults with the share of the others below them, and others with that above."""
        earlier = np.zeros(2)
        for defaults, others in counts:
            below = (earlier[1] + np.cumsum(others) - others / 2) / good
            above = 1 - (earlier[0] + np.cumsum(defaults) - defaults / 2) / bad
            yield defaults, below, others, above
            earlier += defaults.sum(), others.sum()

    value = float(sum(defaults @ below for defaults, below, _, _ in placed()) / bad)
    if min(bad, good) < 2:
        return Area(value, None)
    variance = 0.0
    for defaults, below, others, above in placed():
        variance += defaults @ (below - value) ** 2 / (bad * (bad - 1))
        variance += others @ (above - value) ** 2 / (good * (good - 1))
    return Area(value, math.sqrt(variance) if variance > 1e-24 else None)


def generalised_auc(counts: Floats) -> Area | None:
    """(1 + Somers' D of the column given the row) / 2, with half of D's asymptotic error.

    Rows are the classes of the estimate and columns those of the outcome, both ascending.
    """
    total, by_row = counts.sum(), counts.sum(axis=1)
    pairs = total**2 - by_row @ by_row
    if not pairs:
        return None
    down, across = (np.sign(np.subtract.outer(*[np.arange(size)] * 2)) for size in counts.shape)
    agreement = down @ counts @ across.T  # Rows that agree with a cell, less those that disagree.
    somers = float(np.sum(counts * agreement) / pairs)
    influence = agreement - somers * (total - by_row)[:, None]
    error = float(math.sqrt(np.sum(counts * influence**2)) / pairs)
    return Area((1 + somers) / 2, error if error > 1e-12 else None)


def variation(sizes: Floats) -> float:
    """CV = √(K Σ (R − 1/K)²), of the K grades' shares R."""
    return math.sqrt(len(sizes) * np.sum((sizes / sizes.sum() - 1 / len(sizes)) ** 2))


def herfindahl_index(sizes: Floats) -> float:
    """1 + log((CV² + 1) / K) / log K: 0 for grades of one size, and 1 where one holds all."""
    return 1 + math.log((variation(sizes) ** 2 + 1) / len(sizes)) / math.log(len(sizes))


def concentration_test(sizes: Floats, initial: float) -> float | None:
    """p = 1 − Φ(√(K − 1) (CV − CV₀) / √(CV² (½ + CV²)))."""
    if (now := variation(sizes)) < 1e-12:
        return 1.0 if initial > 1e-12 else None
    score = math.sqrt(len(sizes) - 1) * (now - initial) / math.sqrt(now**2 * (0.5 + now**2))
    return float(special.ndtr(-score))


def bandwidths(moves: Floats) -> tuple[float | None, float | None]:
    """The weighted bandwidths above and below the diagonal of a K × K migration matrix."""
    grade = np.arange(len(moves))
    steps, furthest = grade - grade[:, None], np.maximum(grade, grade[::-1])[:, None]
    upper, lower = (
        float(np.sum(np.abs(steps) * side) / np.sum(furthest * side)) if side.any() else None
        for side in (np.triu(moves, 1), np.tril(moves, -1))
    )
    return upper, lower


def order_tests(moves: Floats, starters: Floats) -> Floats:
    """For each cell, Φ(z) that its share exceeds that of its neighbour nearer the diagonal.

    `starters` counts each grade's customers, with those who defaulted or went. NaN is undefined.
    """
    grade = np.arange(len(moves))
    nearer = grade - np.sign(grade - grade[:, None])
    with np.errstate(all="ignore"):
        a = moves / starters[:, None]
        b = np.take_along_axis(a, nearer, axis=1)
        variance = (a * (1 - a) + b * (1 - b) + 2 * a * b) / starters[:, None]
        defined = (variance > 0) & (grade != grade[:, None])
        return np.where(defined, special.ndtr((b - a) / np.sqrt(variance)), np.nan)
