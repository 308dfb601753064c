"""The null hypothesis: where the true means may lie, and what moves a period's rows together."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from calib_core.arrays import (
    NON_NEGATIVE,
    REAL,
    Bools,
    Floats,
    Interval,
    as_count,
    as_number,
    check_choice,
)
from calib_core.errors import InputError
from calib_core.families import Family, Sampled
from calib_core.large import AnySample, blocks_of
from calib_core.sample import Sample

Direction = Literal["both", "under", "over"]

#: A bet of sign +1 wins where predictions are too low.
SIGNS = {"both": (1, -1), "under": (1,), "over": (-1,)}
SHOCKS = Interval(0, 2)
CORRELATIONS = Interval(0, 0.9)
LARGEST_OVERLAP = 400


@dataclass(frozen=True)
class Null:
    """What is tested. Watching one direction leaves the mean free in the other."""

    family: Family
    #: Each true mean lies within a factor 1 + τ of its prediction...
    tolerance: float
    direction: Direction
    #: ...as that was before it was rounded to a multiple of this.
    precision: float = 0.0
    #: The standard deviation of a factor, of mean 1, that multiplies all of a period's means.
    shock: float = 0.0
    #: Vasicek's ρ, for yes-or-no outcomes.
    correlation: float = 0.0
    #: The number of periods after which outcome windows share no events.
    overlap: int = 1

    @classmethod
    def of(
        cls,
        family: Family,
        tolerance: float,
        direction: Direction,
        precision: float = 0.0,
        shock: float = 0.0,
        correlation: float = 0.0,
        overlap: int = 1,
    ) -> Self:
        check_choice("direction", direction, SIGNS)
        null = cls(
            family,
            as_number("tolerance", tolerance, NON_NEGATIVE),
            direction,
            as_number("precision", precision, NON_NEGATIVE),
            as_number("shock", shock, SHOCKS),
            as_number("correlation", correlation, CORRELATIONS),
            as_count("overlap", overlap),
        )
        null._refuse_invalid()
        return null

    def _refuse_invalid(self) -> None:
        family = self.family
        if self.correlation and not family.counts_trials:
            raise InputError(
                f"correlation is for yes-or-no outcomes, which the {family.name} family does not "
                "have; give shock instead"
            )
        if self.correlation and self.shock:
            raise InputError(
                "shock and correlation both say how far a whole period moves; give one of them"
            )
        if self.shock and self.direction == "over" and family.outgrows_mean:
            raise InputError(
                f"shock cannot be combined with direction 'over' in the {family.name} family, "
                "where a higher mean can give lower outcomes; watch both directions, or use gamma"
            )
        if self.dependent and (family.volume_follows_outcome or isinstance(family, Sampled)):
            setting = "exposure_until: event" if family.volume_follows_outcome else "sampled"
            raise InputError(
                f"shock and correlation cannot be combined with {setting}, where a bad period "
                "changes the rows themselves; allow for the swings with a tolerance"
            )
        if self.overlap > LARGEST_OVERLAP:
            raise InputError(
                f"overlap is {self.overlap}; it must be at most {LARGEST_OVERLAP} periods"
            )
        if self.precision >= family.prediction_range.high:
            raise InputError(
                f"precision is {self.precision:g}; it is the step to which predictions were "
                "rounded, such as 0.001 for three decimals"
            )

    @property
    def signs(self) -> tuple[int, ...]:
        return SIGNS[self.direction]

    @property
    def dependent(self) -> bool:
        """Whether the rows of a period move together."""
        return bool(self.shock or self.correlation)

    def edge(self, prediction: Floats, sign: int) -> Floats:
        """The highest true mean that is tolerated, or for a negative sign the lowest."""
        limits, slack = self.family.prediction_range, sign * self.precision / 2
        if limits == REAL:
            # Added last, since a cell's mean prediction could otherwise cross 0 without its rows.
            return self._tolerated(prediction, sign) + slack * (1 + self.tolerance)
        if slack:
            prediction = np.clip(prediction + slack, limits.low, limits.high)
        return self._tolerated(prediction, sign)

    def _tolerated(self, mean: Floats, sign: int) -> Floats:
        if self.tolerance == 0:
            return mean
        outer = np.maximum if sign > 0 else np.minimum
        edge = outer(mean * (1 + self.tolerance), mean / (1 + self.tolerance))
        return np.asarray(np.minimum(edge, self.family.prediction_range.high))

    def unrounded(self, prediction: Floats) -> Floats:
        """A likely value for predictions that only rounding made certain."""
        if self.precision == 0:
            return prediction
        limits, inside = self.family.prediction_range, self.precision / 4
        return np.clip(prediction, limits.low + inside, limits.high - inside)

    def least_refuted(self, sample: AnySample) -> float | None:
        """The lowest prediction whose outcome refutes the null, if one does."""
        lows = blocks_of(sample).map(lambda x: x.prediction[self.refuted_by(x)].min(initial=np.inf))
        return least if (least := float(min(lows))) < np.inf else None

    def refuted_by(self, sample: Sample) -> Bools:
        """Rows whose outcome is impossible under every mean that is tolerated."""
        refuted = np.zeros(len(sample), dtype=bool)
        rows = sample.impossible
        outcome = sample.outcome[rows]
        for sign in self.signs if len(rows) else ():
            edge = self.edge(sample.prediction[rows], sign)
            refuted[rows] |= self.family.impossible(outcome, edge) & (sign * (outcome - edge) > 0)
        return refuted
