"""The dispersion that the bets rely on: given, or estimated from the rows seen so far."""

import math
from dataclasses import dataclass, replace

import numpy as np

from calib_core.bets.cells import LARGEST_SUM
from calib_core.bets.clustering import Clustering
from calib_core.bets.design import Design
from calib_core.families import Family
from calib_core.large import AnySample, blocks_of
from calib_core.sample import Sample


@dataclass(frozen=True)
class DispersionEstimate:
    """The `given` φ, or else the sums of Pearson's estimate.

    Counts whose φ of 1 is only the family's default are watched for `clustering`.
    """

    given: float | None
    squares: float = 0.0
    largest: float = 0.0
    rows: int = 0
    #: Outcomes other than zero. A run of zeros says nothing of the size of a claim.
    events: int = 0
    clustering: Clustering | None = None
    #: The rows so far have shown that the default is too low.
    clustered: bool = False
    #: A bound on φ, if the latest period gave reason to doubt the default.
    suspected: float | None = None

    @classmethod
    def starting(cls, given: float | None, *, assumed: bool) -> "DispersionEstimate":
        return cls(given, clustering=Clustering() if assumed and given is not None else None)

    @property
    def estimated(self) -> bool:
        return self.given is None or self.clustered

    @property
    def value(self) -> float | None:
        """φ without a margin, or None while nothing is known of it."""
        if self.clustering and self.clustered:
            return self.clustering.dispersion
        if self.given is not None:
            return self.given
        estimate = self.squares / max(self.rows, 1)
        return estimate if estimate > 0 else None

    def bound(self, family: Family, design: Design) -> float | None:
        """A φ that the true one is taken not to exceed, or None while too little is known."""
        if self.clustering and self.clustered:
            return clustered_bound(self.clustering, design)
        if self.given is not None:
            return self.given
        if self.value is None or self.events < design.fewest_events:
            return None
        margin = (
            design.likelihood_margin if family.trusts_likelihood(None) else design.moment_margin
        )
        factor = margin.factor + margin.doubt / math.sqrt(self.events)
        return factor * self.value + margin.repeats * self.largest / self.rows

    def after(self, sample: AnySample, design: Design) -> "DispersionEstimate":
        if self.clustering:
            return self.with_clustering(Clustering.of(sample), design)
        if self.given is not None:
            return self
        squares, largest, rows, events = zip(*blocks_of(sample).map(_pearson), strict=True)
        return replace(
            self,
            squares=min(self.squares + sum(squares), LARGEST_SUM),
            largest=max(self.largest, *largest),
            rows=self.rows + sum(rows),
            events=self.events + sum(events),
        )

    def with_clustering(self, latest: Clustering, design: Design) -> "DispersionEstimate":
        total = latest.plus(self.clustering or Clustering())
        doubts = [each for each in (latest, total) if each.surprise >= design.suspect_clustering]
        if total.error > design.vague_clustering and total.surprise >= design.wary_clustering:
            doubts.append(total)
        return replace(
            self,
            clustering=total,
            clustered=total.surprise >= design.proven_clustering,
            suspected=max((clustered_bound(each, design) for each in doubts), default=None),
        )

    def as_part_of(self, book: "DispersionEstimate") -> "DispersionEstimate":
        """A segment's own sums, under what is given or assumed of the whole book."""
        if book.clustering:
            return replace(self, given=book.given, clustering=self.clustering or Clustering())
        return replace(self, given=book.given, clustering=None, clustered=False, suspected=None)

    def within(
        self, book: "DispersionEstimate", family: Family, design: Design
    ) -> "DispersionEstimate":
        """The more cautious of a segment's estimate and the book's, which has seen more claims."""
        own = self.as_part_of(book)
        return max(own, book, key=lambda estimate: estimate.bound(family, design) or math.inf)


def _pearson(sample: Sample) -> tuple[float, float, int, int]:
    variance = sample.family.variance(sample.prediction)
    squares = sample.volume * (sample.outcome - sample.prediction) ** 2 / variance
    telling = (variance > 0) & ~np.isnan(squares)
    squares = np.minimum(squares[telling], LARGEST_SUM)
    events = int(np.count_nonzero(sample.outcome[telling]))
    return float(squares.sum()), float(squares.max(initial=0)), len(squares), events


def clustered_bound(clustering: Clustering, design: Design) -> float:
    bound = clustering.dispersion + design.clustering_errors * clustering.error
    return min(max(bound, 1.0), LARGEST_SUM)
