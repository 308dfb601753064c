"""What the search reports."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calib_core.arrays import Bools
from calib_core.columns import Column, Frame
from calib_core.features import Feature


@dataclass(frozen=True)
class Condition:
    """A run of one feature's cells, from `first` to before `stop`."""

    feature: Feature
    first: int
    stop: int

    @property
    def missing(self) -> bool:
        return self.first == self.feature.cells - 1

    @property
    def level(self) -> str | None:
        """None for a number, for missing values, and for the levels that were pooled."""
        levels = self.feature.levels
        return levels[self.first] if self.first < len(levels) else None

    @property
    def bounds(self) -> tuple[float, float] | None:
        """A number's values are over the first, and up to the second."""
        if self.feature.cuts is None or self.missing:
            return None
        edges = (-math.inf, *self.feature.cuts, math.inf)
        return edges[self.first], edges[self.stop]

    def contains(self, frame: Frame) -> Bools:
        codes = self.feature.codes(Column(frame, self.feature.name, None))
        return (codes >= self.first) & (codes < self.stop)

    def __str__(self) -> str:
        name, words = self.feature.name, self.feature.words(self.first, self.stop)
        if self.missing:
            return f"{name} is missing"
        if self.bounds is None and self.level is None:
            return f"{name} is none of its {len(self.feature.levels)} main values"
        low, high = self.bounds or (0, 0)
        one = self.level is not None or (self.feature.whole and high - low == 1)
        return f"{name} = {words}" if one else f"{name} {words}"


@dataclass(frozen=True)
class Pocket:
    """Rows that are off by more than the book is. The figures run from the period `since`.

    The rule was picked for standing out, so its edges are estimates and its `ratio` errs high.
    """

    conditions: tuple[Condition, ...]
    #: "under" where its predictions are too low, against the book's.
    direction: Literal["under", "over"]
    since: str
    actual: float
    #: What was predicted, moved to the book's level in each period.
    expected: float
    #: The whole book's actual / expected; None where nothing was expected.
    book_ratio: float | None
    #: Its share of what the book expected.
    share: float
    #: The excess in money, where the rows came with amounts.
    money: float | None
    #: Its own wealth, weighted by its prior mass.
    log_e: float
    #: That has reached 1/α. Otherwise the pocket is only the best guess.
    shown: bool

    @property
    def ratio(self) -> float:
        """Its actual / expected, against the book's."""
        return self.actual / self.expected if self.expected else math.inf

    @property
    def excess(self) -> float:
        return self.actual - self.expected

    @property
    def features(self) -> tuple[str, ...]:
        return tuple(each.feature.name for each in self.conditions)

    def contains(self, frame: Frame) -> Bools:
        """Which rows of a frame, or of a dict of columns, are in the pocket."""
        return np.asarray(np.all([each.contains(frame) for each in self.conditions], axis=0))

    def __str__(self) -> str:
        return " and ".join(map(str, self.conditions))

    def __repr__(self) -> str:
        return f"Pocket({self}, ratio={self.ratio:.3g}, since={self.since}, shown={self.shown})"


@dataclass(frozen=True)
class Side:
    """One feature of a heat map: the cells that hold rows, and which of them are in the pocket."""

    feature: str
    labels: tuple[str, ...]
    inside: tuple[bool, ...]


@dataclass(frozen=True)
class HeatMap:
    """The cells of a pocket's features since its start: a line for each cell of `down`."""

    across: Side
    #: None for a pocket of one feature, which has one line.
    down: Side | None
    actual: tuple[tuple[float, ...], ...]
    expected: tuple[tuple[float, ...], ...]
