"""A sample in the order of its predictions."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from calib_core.arrays import Floats, Ints
from calib_core.sample import Sample


def canonical_order(sample: Sample) -> Ints:
    """Positions by prediction, then volume, then outcome: the same rows however they came."""
    keys = (sample.outcome, sample.volume, sample.prediction)
    rising = np.ones(max(len(sample) - 1, 0), dtype=bool)
    for key in keys:
        rising = (key[1:] > key[:-1]) | ((key[1:] == key[:-1]) & rising)
    if rising.all():
        return np.arange(len(sample))
    untied = len(run_starts(np.sort(sample.prediction))) == len(sample)
    return np.argsort(sample.prediction) if untied else np.lexsort(keys)


def ranked(sample: Sample) -> Sample:
    """The sample in canonical order. Methods that are given such a sample need not sort it."""
    return sample.take(canonical_order(sample))


def run_starts(values: Floats) -> Ints:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.append(True, values[1:] != values[:-1]))


@dataclass(frozen=True, eq=False)
class Pooled:
    """One entry for each distinct prediction, ascending, with its mean outcome and its volume."""

    prediction: Floats
    outcome: Floats
    volume: Floats

    @classmethod
    def of(cls, rows: Sample) -> Self:
        """Pool the ties of a sample that is in canonical order."""
        return cls(rows.prediction, rows.outcome, rows.volume).joined(run_starts(rows.prediction))

    def joined(self, starts: Ints) -> Self:
        """Each run of entries from one of `starts` to the next as one, at its first prediction."""
        volume = np.add.reduceat(self.volume, starts)
        total = np.add.reduceat(self.volume * self.outcome, starts)
        return type(self)(self.prediction[starts], total / volume, volume)

    def isotonic(self) -> "Blocks":
        """The isotonic regression of the outcomes on the predictions."""
        edges = scipy.optimize.isotonic_regression(self.outcome, weights=self.volume).blocks
        # Summed afresh: running means drift, and could step outside the family's range.
        blocks, high = self.joined(edges[:-1]), self.prediction[edges[1:] - 1]
        return Blocks(blocks.prediction, high, np.maximum.accumulate(blocks.outcome), blocks.volume)

    def landmarks(self, most: int) -> Floats:
        """At most `most` predictions: half spread evenly by volume, and half by value."""
        if len(self.prediction) <= most:
            return self.prediction
        shares = np.linspace(0, 1, most // 2)
        reached = np.cumsum(self.volume)
        low, high = self.prediction[[0, -1]]
        by_volume = np.searchsorted(reached, shares * reached[-1])
        by_value = np.searchsorted(self.prediction, low * (1 - shares) + high * shares)
        return np.asarray(self.prediction[np.union1d(by_volume, by_value)])


@dataclass(frozen=True, eq=False)
class Blocks:
    """An isotonic fit: predictions from `low` to `high` hold `volume`, of mean outcome `fitted`."""

    low: Floats
    high: Floats
    fitted: Floats
    volume: Floats

    def __len__(self) -> int:
        return len(self.fitted)

    def at(self, predictions: Floats) -> Floats:
        """The fit as a step function, which rises where a block begins."""
        return self.fitted[np.searchsorted(self.low[1:], predictions, side="right")]

    def merged(self, most: int) -> "Blocks":
        """At most `most` blocks, made by joining neighbours. Totals are kept."""
        if len(self) <= most:
            return self
        edges = np.arange(most + 1) * len(self) // most
        joined = Pooled(self.low, self.fitted, self.volume).joined(edges[:-1])
        return Blocks(joined.prediction, self.high[edges[1:] - 1], joined.outcome, joined.volume)
