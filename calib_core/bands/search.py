"""The tightest bound at each point, (4.3) and (4.4) of Delong et al., without trying every pair.

A pair is a run of points, from a first to a last. It can tighten the bound at its first point only
if its deviance from that bound is great enough, which the family knows. The deviance is convex in
a run's size and total, so a whole box of pairs (a block of firsts by a block of lasts) is ruled out
by four corners that enclose it. Boxes that survive are quartered, until single pairs are left.
"""

import numpy as np

from calib_core.arrays import Bools, Floats, Ints
from calib_core.bands.runs import Outline, RunSums, hull_bounds
from calib_core.families import Family
from calib_core.ranking import run_starts

#: Bounds the memory: more boxes than this are taken in turns.
BOXES_AT_ONCE = 20_000
#: The search starts from at most 2⁴ blocks a side.
FIRST_SPLITS = 4
QUARTERS: Ints = np.array([[[0, 0, 1, 1]], [[0, 1, 0, 1]]])


def pair_level(reach: Ints, alpha: float) -> float:
    """δ = α / (2 |J|): the chance of error that the union bound leaves to each side of a pair."""
    return alpha / (2 * int(np.sum(reach - np.arange(len(reach)) + 1)))


def tightest_bounds(
    family: Family, outcome: Floats, size: Floats, reach: Ints, delta: float
) -> tuple[Floats, Floats]:
    """The lower and upper bounds from all pairs (j, k) with j ≤ k ≤ reach[j], each at level δ."""
    points = np.arange(len(reach))
    if family.additive_noise and reach[0] == points[-1]:
        margin = float(family.mean_bound(np.zeros(1), np.ones(1), delta, upper=True)[0])
        if bounds := hull_bounds(outcome, size, margin):
            return bounds
    reach_back = (points[-1] - np.searchsorted(reach, points))[::-1]
    # Bounds start at the edge of the range, where deviances may be NaN. NaN rules nothing out.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        lower = _Search(family, outcome[::-1], size[::-1], reach_back, delta, upper=False).run()
        upper = _Search(family, outcome, size, reach, delta, upper=True).run()
    return lower[::-1], upper


class _Search:
    """One side of the band. A pair's bound holds at its first point and at all before it."""

    def __init__(
        self,
        family: Family,
        outcome: Floats,
        size: Floats,
        reach: Ints,
        delta: float,
        *,
        upper: bool,
    ) -> None:
        self.family, self.reach, self.delta, self.upper = family, reach, delta, upper
        self.range = family.prediction_range
        # A quantile that SciPy cannot find is NaN, and must leave the bound as it is.
        self.tighter = np.fmin if upper else np.fmax
        tightest, loosest = (self.range.low, self.range.high)[:: 1 if upper else -1]
        self.bound = np.full(len(size), float(loosest))
        self.sizes, self.totals = RunSums(size), RunSums(size * outcome)
        self.path = np.append(0, np.cumsum(size)), np.append(0, np.cumsum(size * outcome))
        # A run gains by shedding a first outcome at one edge of the range, and by taking in a next
        # outcome at the other. That spares the many ties among sparse counts.
        self.may_begin = outcome != loosest
        self.may_end = np.append(outcome[1:] != tightest, True)
        self.may_end[reach] = True
        self.blocks: dict[int, tuple[Outline, Outline, Bools, Bools]] = {}

    def run(self) -> Floats:
        count = len(self.bound)
        width = 1 << max((count - 1).bit_length() - FIRST_SPLITS, 0)
        waiting = [(width, np.stack(np.triu_indices(-(-count // width))))]
        while waiting:
            width, boxes = waiting.pop()
            boxes = boxes[:, self._hold_pairs(boxes, width)]
            if not boxes.size:
                continue
            self._try_likeliest(boxes, width)
            boxes = boxes[:, self._are_promising(boxes, width)]
            if width == 1:
                self._tighten(boxes[0], boxes[1])
                continue
            quarters = (2 * boxes[:, :, None] + QUARTERS).reshape(2, -1)
            quarters = quarters[:, np.argsort(quarters[0], kind="stable")]
            for start in range(0, quarters.shape[1], BOXES_AT_ONCE):
                waiting.append((width // 2, quarters[:, start : start + BOXES_AT_ONCE]))
        return self.bound

    def _blocks(self, width: int) -> tuple[Outline, Outline, Bools, Bools]:
        """The outlines before the firsts and after the lasts, and which blocks have any of each."""
        if width not in self.blocks:
            (size, total), starts = self.path, np.arange(0, len(self.bound), width)
            self.blocks[width] = (
                Outline.of(size[:-1], total[:-1], width, under=not self.upper),
                Outline.of(size[1:], total[1:], width, under=self.upper),
                np.logical_or.reduceat(self.may_begin, starts),
                np.logical_or.reduceat(self.may_end, starts),
            )
        return self.blocks[width]

    def _final_points(self, blocks: Ints, width: int) -> Ints:
        return np.minimum((blocks + 1) * width, len(self.bound)) - 1

    def _hold_pairs(self, boxes: Ints, width: int) -> Bools:
        (firsts, lasts), (*_, may_begin, may_end) = boxes, self._blocks(width)
        exists = (firsts <= lasts) & (
            lasts * width <= self.reach[self._final_points(firsts, width)]
        )
        wanted = may_begin.take(firsts, mode="clip") & may_end.take(lasts, mode="clip")
        return np.asarray(exists & wanted)

    def _are_promising(self, boxes: Ints, width: int) -> Bools:
        (firsts, lasts), (before, after, *_) = boxes, self._blocks(width)
        size = (after.size[:, None, lasts] - before.size[None, :, firsts]).reshape(4, -1)
        total = (after.total[:, None, lasts] - before.total[None, :, firsts]).reshape(4, -1)
        least, greatest = size[1], size[2]
        mean = np.clip(total / size, self.range.low, self.range.high)
        # Where the box is cut off by the edge of the range, its longest run there is the worst.
        size = np.where(mean == total / size, size, greatest)
        bound = self.bound[self._final_points(firsts, width)]
        surprise = self.family.surprise(mean, size, bound, below=self.upper).max(axis=0)
        needed = self.family.least_surprise(least, bound, self.delta, below=self.upper)
        return np.asarray(~((least > 0) & (needed > 0) & (surprise <= needed)))

    def _try_likeliest(self, boxes: Ints, width: int) -> None:
        """Try one pair for each block of firsts: the tighter the bounds, the more boxes fall."""
        first, last = self._final_points(boxes, width)
        last = np.minimum(last, self.reach[first])
        size, total = (sums[last + 1] - sums[first] for sums in self.path)
        mean = np.clip(total / size, self.range.low, self.range.high)
        surprise = self.family.surprise(mean, size, self.bound[first], below=self.upper)
        surprise[np.isnan(surprise)] = np.inf
        starts = run_starts(first)
        most = np.repeat(np.maximum.reduceat(surprise, starts), np.diff(starts, append=len(first)))
        # Ties, as under a bound that is still infinite, go to the longest run.
        best = np.maximum.reduceat(np.arange(len(first)) * (surprise == most), starts)
        self._tighten(first[best], last[best])

    def _tighten(self, first: Ints, last: Ints) -> None:
        size = self.sizes.over(first, last)
        mean = np.clip(self.totals.over(first, last) / size, self.range.low, self.range.high)
        # A tail costs a fraction of its inverse.
        wins = ~(self.family.tail(mean, size, self.bound[first], below=self.upper) >= self.delta)
        if wins.any():
            bounds = self.family.mean_bound(mean[wins], size[wins], self.delta, upper=self.upper)
            self.tighter.at(self.bound, first[wins], bounds)
            self.bound = self.tighter.accumulate(self.bound[::-1])[::-1]
