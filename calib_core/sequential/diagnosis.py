"""When and where outcomes left the predictions, in words. This never affects evidence."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Literal, Self

import numpy as np

from calib_core.arrays import REAL, Floats, Ints
from calib_core.bets.cells import Cells, saturated
from calib_core.bets.design import Design
from calib_core.bets.null import Null
from calib_core.families import Family, Poisson

Finding = Literal["under", "over", "mixed"]

#: The log likelihood that a range must gain for each end that it cuts off, since among many
#: ranges some stand out by chance.
PRICE_OF_A_CUT = 2.0
#: What the second direction must gain, on top of its cuts, before both are named.
PRICE_OF_MIXED = 1.0


@dataclass(frozen=True)
class Diagnosis:
    """An estimate of how, where and since when the predictions are off. It carries no guarantee.

    `actual` and `expected` are the totals from period `start` on, over the rows with a prediction
    from `low` to `high`. They were picked for standing out, so they tend to overstate the drift.
    "under" means that the predictions are too low. A "mixed" diagnosis has two `parts`, one for
    each direction.
    """

    direction: Finding
    start: str
    actual: float
    expected: float
    low: float
    high: float
    parts: tuple["Diagnosis", ...] = ()

    def __str__(self) -> str:
        clauses = ", and ".join(part._clause() for part in self.parts or (self,))
        return f"Estimate: since period {self.start}, {clauses}."

    def stated(self, family: Family) -> "Diagnosis":
        """With its predictions on the model's own scale."""
        low, high = family.stated(np.array([self.low, self.high])).tolist()
        parts = tuple(part.stated(family) for part in self.parts)
        return replace(self, low=low, high=high, parts=parts)

    def _clause(self) -> str:
        low, high = _told_apart(self.low, self.high)
        where = f"of {low}" if self.low == self.high else f"from {low} to {high}"
        how = {"under": "too low", "over": "too high", "mixed": "off both ways"}[self.direction]
        totals = f"actual {_figure(self.actual)} against {_figure(self.expected)} expected"
        if self.expected > 0 and self.actual >= 0:
            totals += f", A/E {self.actual / self.expected:.2f}"
        return f"predictions {where} have been {how} ({totals})"


def _told_apart(low: float, high: float) -> tuple[str, str]:
    """Both numbers, with the fewest digits that show them to differ."""
    digits = next((n for n in range(3, 17) if _figure(low, n) != _figure(high, n)), 3)
    return _figure(low, digits), _figure(high, digits)


def _figure(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"


@dataclass(frozen=True, eq=False)
class Timeline:
    """Some candidate starts, each with every cell's volume, expected and actual from then on.

    Recent periods are all candidates. Older ones thin out, but the likeliest start is kept.
    """

    labels: tuple[str, ...]
    #: The number of periods from each start on.
    ages: tuple[int, ...]
    cells: Cells

    @classmethod
    def empty(cls) -> Self:
        return cls((), (), Cells.empty(0))

    @property
    def totals(self) -> Floats:
        """By start, then volume, expected or actual, then cell."""
        return self.cells.sums.reshape(len(self.labels), 3, len(self.cells))

    def after(
        self, period: Cells, label: str, null: Null, design: Design, dispersion: float
    ) -> "Timeline":
        cells, _ = self.cells.beside(period, null.family, design.diagnosis_cells)
        totals = cells.sums.reshape(-1, 3, len(cells))
        totals[:-1] += totals[-1]
        longer = self.extended(label, cells.with_sums(cells.sums))
        if len(totals) <= design.diagnosis_starts:
            return longer
        best = longer._scores(null, dispersion, null.signs).max(axis=(0, 2))
        return longer.without(int(least_missed(np.array(longer.ages), best)))

    def extended(self, label: str, cells: Cells) -> "Timeline":
        return Timeline((*self.labels, label), (*(age + 1 for age in self.ages), 1), cells)

    def diagnose(self, null: Null, dispersion: float, signs: tuple[int, ...]) -> Diagnosis:
        """The start and the range that best explain the outcomes by a drift of these signs."""
        found = self._scores(null, dispersion, signs)
        best = found.max(axis=2)
        together = best.sum(axis=0) - PRICE_OF_MIXED
        if len(signs) == 2 and together.max() > best.max():
            start = int(together.argmax())
            ranges = sorted(found[:, start].argmax(axis=1))
            parts = tuple(self._finding(start, int(chosen)) for chosen in ranges)
            low, high = parts[0].low, parts[1].high
            if parts[0].high < parts[1].low:
                within = (self.cells.low >= low) & (self.cells.high <= high)
                _, expected, actual = self.totals[start][:, within].sum(axis=1).tolist()
                return Diagnosis("mixed", self.labels[start], actual, expected, low, high, parts)
        _, likeliest, chosen = np.unravel_index(found.argmax(), found.shape)
        return self._finding(int(likeliest), int(chosen))

    def _finding(self, start: int, chosen: int) -> Diagnosis:
        first, stop = _ranges(len(self.cells))[:, chosen]
        totals = self.totals[start, :, first:stop]
        _, expected, actual = totals.sum(axis=1).tolist()
        used = totals[0] > 0 if totals[0].any() else slice(None)
        low, high = self.cells.low[first:stop][used], self.cells.high[first:stop][used]
        direction: Finding = "under" if actual > expected else "over"
        ends = float(low.min()), float(high.max())
        return Diagnosis(direction, self.labels[start], actual, expected, *ends)

    def _scores(self, null: Null, dispersion: float, signs: tuple[int, ...]) -> Floats:
        middles = self.cells.low / 2 + self.cells.high / 2
        return scores(self.totals, middles, null, dispersion, signs)

    def without(self, start: int) -> "Timeline":
        sums = np.delete(self.totals, start, axis=0).reshape(-1, len(self.cells))
        return Timeline(
            self.labels[:start] + self.labels[start + 1 :],
            self.ages[:start] + self.ages[start + 1 :],
            self.cells.with_sums(sums),
        )


def scores(
    totals: Floats, middles: Floats, null: Null, dispersion: float, signs: tuple[int, ...]
) -> Floats:
    """By sign, start and range: the log likelihood that a drift gains, less its price.

    Any axes before a timeline's own stand after the sign.
    """
    cells = totals.shape[-1]
    first, stop = _ranges(cells)
    volume, expected, actual = np.moveaxis(totals, -2, 0)
    family, weight = null.family, np.ones(cells)
    if family.prediction_range != REAL and not family.trusts_likelihood(family.default_dispersion):
        # Weighted as in a model with a log link, amounts add up like Poisson counts.
        family, weight = Poisson(), saturated(middles / family.variance(middles))[..., None, :]
    lines = [volume * weight, expected * weight, actual * weight, actual - expected]
    running = np.zeros((len(lines), *volume.shape[:-1], cells + 1))
    np.cumsum(lines, axis=-1, out=running[..., 1:])
    volume, expected, actual, excess = running[..., stop] - running[..., first]
    outcome, prediction = actual / volume, expected / volume
    tolerated = np.clip(outcome, null.edge(prediction, -1), null.edge(prediction, 1))
    gain = volume * family.deviance(outcome, tolerated) / (2 * dispersion)
    gain = np.where(np.isfinite(gain) & (excess * (actual - expected) > 0), gain, 0.0)
    price = PRICE_OF_A_CUT * (np.sign(first) + np.sign(cells - stop))
    return np.array([gain * (sign * excess > 0) - price for sign in signs])


def least_missed(ages: Ints | Floats, worth: Floats) -> Ints:
    """Along the last axis, the start whose neighbours are closest, but never the worthiest."""
    gaps = np.full(ages.shape, np.inf)
    gaps[..., 1:-1] = ages[..., :-2] / ages[..., 2:]
    np.put_along_axis(gaps, worth.argmax(axis=-1, keepdims=True), np.inf, axis=-1)
    return np.asarray(gaps.argmin(axis=-1))


@cache
def _ranges(cells: int) -> Ints:
    """The first cell of every range, and the one after its last."""
    return np.array(np.triu_indices(cells + 1, k=1))
