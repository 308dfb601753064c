"""The dispersion that the bets rely on: given, or estimated from the rows seen so far."""

import math
from dataclasses import dataclass, replace

import numpy as np

from calib_core.sample import Sample
from calib_core.sequential.cells import LARGEST_SUM
from calib_core.sequential.design import Design, Margin


@dataclass(frozen=True)
class Spread:
    """The `given` φ, or else the sums of Pearson's estimate."""

    given: float | None
    squares: float = 0.0
    rows: int = 0
    #: Outcomes other than zero. A run of zeros says nothing of the size of a claim.
    events: int = 0

    @property
    def value(self) -> float | None:
        """φ without a margin, or None while nothing is known of it."""
        if self.given is not None:
            return self.given
        estimate = self.squares / max(self.rows, 1)
        return estimate if estimate > 0 else None

    def settled(self, design: Design) -> bool:
        """Whether enough is known to rely on."""
        enough = self.value is not None and self.events >= design.fewest_events
        return self.given is not None or enough

    def bound(self, design: Design, margin: Margin) -> float | None:
        """A φ that the true one is taken not to exceed, or None while too little is known."""
        if self.given is not None:
            return self.given
        if self.value is None or not self.settled(design):
            return None
        return self.value * (margin.factor + margin.doubt / math.sqrt(self.events))

    def after(self, sample: Sample) -> "Spread":
        if self.given is not None:
            return self
        variance = sample.family.variance(sample.prediction)
        squares = sample.volume * (sample.outcome - sample.prediction) ** 2 / variance
        telling = (variance > 0) & ~np.isnan(squares)
        return replace(
            self,
            squares=min(self.squares + float(squares[telling].sum()), LARGEST_SUM),
            rows=self.rows + int(telling.sum()),
            events=self.events + int(np.count_nonzero(sample.outcome[telling])),
        )

    def within(self, book: "Spread") -> "Spread":
        """A segment's spread, taken as no less than the book's: its own may lack a large claim."""
        if book.given is not None or self.value is None or book.value is None:
            return book
        return replace(book, squares=max(self.value, book.value) * book.rows)
