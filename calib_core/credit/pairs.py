"""Paired observations under each of Tasche's weightings."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from calib_core.arrays import NON_NEGATIVE, Floats, Interval
from calib_core.sample import Sample


class PValues(NamedTuple):
    """A small `prudent` shows that outcomes run below predictions; `aggressive`, above."""

    prudent: float
    aggressive: float


@dataclass(frozen=True, eq=False)
class Pairs:
    """Outcomes beside predictions. Entry i stands for `count[i]` observations, of `amount[i]` each.

    `binary` says that the outcomes are events, and `range` where they can lie.
    """

    prediction: Floats
    outcome: Floats
    count: Floats
    amount: Floats
    range: Interval
    binary: bool

    @classmethod
    def of(cls, sample: Sample, amount: Floats | None = None) -> Self:
        """The pairs in a canonical order. Each trial is one; otherwise each row's total is."""
        family, volume = sample.family, sample.volume
        amount = volume if amount is None else amount
        if family.counts_trials:
            events = np.rint(sample.outcome * volume)
            count = np.concatenate((volume - events, events))
            entries = np.flatnonzero(count)
            outcome, rows = np.divmod(entries, len(sample))
            columns = (sample.prediction[rows], outcome, count[entries], (amount / volume)[rows])
        else:
            totals = (sample.prediction * volume, sample.outcome * volume)
            columns = (*totals, np.ones(len(sample)), amount)
        order = np.lexsort(columns[::-1])
        prediction, outcome, count, each = (column[order].astype(float) for column in columns)
        return cls(prediction, outcome, count, each, family.outcome_range, family.counts_trials)

    @cached_property
    def size(self) -> int:
        """n, the number of observations."""
        return int(self.count.sum())

    @cached_property
    def total(self) -> float:
        """Of the outcomes, whatever their amounts."""
        return float((self.count * self.outcome).sum())

    @cached_property
    def weight(self) -> Floats:
        """Each entry's share of the whole amount."""
        money = self.count * (self.amount / self.amount.max())
        return np.asarray(money / money.sum())

    @property
    def difference(self) -> Floats:
        """Δ, the outcome less the prediction."""
        return self.outcome - self.prediction

    def mean(self, values: Floats) -> float:
        return float(np.sum(self.weight * values))

    def variance(self, values: Floats) -> float:
        """(2.4b), and exactly 0 for values that differ by rounding alone."""
        alike = np.ptp(values) <= 1e-12 * np.abs(values).max()
        return 0.0 if alike else self.mean((values - self.mean(values)) ** 2)

    def equally_weighted(self) -> Self:
        return replace(self, amount=np.broadcast_to(1.0, self.amount.shape))

    def with_money_at_stake(self) -> Self:
        """Without the entries of no amount, which would count towards n and add nothing."""
        kept = self.amount > 0
        if kept.all():
            return self
        names = ("prediction", "outcome", "count", "amount")
        return replace(self, **{name: getattr(self, name)[kept] for name in names})

    def adjusted(self) -> Self:
        """The weights moved into the values (A.3a), which then have no upper limit."""
        scale = self.size * self.weight / self.count
        return replace(
            self.equally_weighted(),
            prediction=self.prediction * scale,
            outcome=self.outcome * scale,
            range=NON_NEGATIVE if self.range.low == 0 else self.range,
            binary=False,
        )
