"""Development patterns: the share of a cohort's events that is known by the end of each age."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from calib_core.arrays import UNIT, Floats, Interval, as_floats, as_number
from calib_core.errors import InputError

MOST_AGES = 130
MARGINS = Interval(0, 100)
#: A learned share's interval leaves out this chance at each end.
SAMPLING_TAIL = 0.025


@dataclass(frozen=True, eq=False)
class Envelope:
    """Every pattern that lies between `low` and `high` at each age. All three end at 1."""

    low: Floats
    pattern: Floats
    high: Floats

    @classmethod
    def around(cls, pattern: ArrayLike, margin: float) -> Self:
        """The patterns whose odds lie within a factor 1 + `margin` of those given."""
        shares = as_floats("pattern", pattern, UNIT).copy()
        if not 0 < len(shares) <= MOST_AGES:
            raise InputError(f"pattern has {len(shares)} shares; give 1 to {MOST_AGES}")
        if (np.diff(shares) < 0).any() or abs(shares[-1] - 1) > 1e-6:
            raise InputError(
                "pattern must never fall, and must end at 1: it is the share of all events that "
                "is known by the end of each age, such as [0.2, 0.7, 0.95, 1]"
            )
        shares[-1] = 1.0
        return cls(shares, shares, shares)._widened(margin)

    @classmethod
    def learned(cls, events: Floats, margin: float, tail: float = SAMPLING_TAIL) -> Self:
        """From closed cohorts' events at each age, with Clopper and Pearson's intervals."""
        known = np.cumsum(events)
        later = known[-1] - known
        low = np.where(known > 0, scipy.special.betaincinv(known, later + 1, tail), 0.0)
        high = np.where(later > 0, scipy.special.betaincinv(known + 1, later, 1 - tail), 1.0)
        low[-1] = 1.0
        return cls(low, known / known[-1], high)._widened(margin)

    def _widened(self, margin: float) -> Self:
        factor = 1 + as_number("margin", margin, MARGINS)

        def moved(share: Floats, odds: float) -> Floats:
            return share * odds / (share * odds + (1 - share))

        return type(self)(moved(self.low, 1 / factor), self.pattern, moved(self.high, factor))

    def __len__(self) -> int:
        return len(self.pattern)

    @property
    def increments(self) -> Floats:
        return np.diff(self.pattern, prepend=0.0)

    def most(self, weights: Floats) -> Floats:
        """The largest Σ f[a] w[a] over the last axis. By parts, each F[a] goes to an edge."""
        steps = weights[..., :-1] - weights[..., 1:]
        edges = np.where(steps > 0, self.high[:-1], self.low[:-1])
        return np.asarray(weights[..., -1] + np.sum(edges * steps, axis=-1))

    def least(self, weights: Floats) -> Floats:
        return -self.most(-weights)
