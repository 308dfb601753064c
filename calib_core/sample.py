"""Predictions beside their outcomes, checked once for every method."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from calib_core.arrays import (
    POSITIVE,
    REAL,
    UNIT,
    Bools,
    Floats,
    Ints,
    as_floats,
    as_number,
    index_of,
    require,
    warn_if_reordered,
)
from calib_core.errors import InputError, NotDefinedError
from calib_core.families import Family, Normal, as_family

Dispersion = float | Literal["estimate"] | None

#: Averages come rounded, so average × weight is only near a whole count.
WHOLE_SLACK = 0.01


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Sample:
    """Scored rows of one family.

    With `exposure` the outcome is a total and the prediction is for one unit: 2 claims in 0.5
    years. With `weight` the outcome is an average already: the mean severity of 4 claims. Either
    way `outcome` is kept for one unit of `volume`.

    `dispersion` is φ in Var = φ V(μ) / v. Left out, it is 1 for Poisson and the proportions, and
    estimated for the others; "estimate" asks for that in Poisson too. The attribute is then None.

    >>> sample = Sample("poisson", [0.1, 0.2], [0, 1], exposure=[1.0, 0.5])
    >>> sample.actual, sample.expected
    (1.0, 0.2)
    """

    family: Family
    prediction: Floats
    outcome: Floats
    volume: Floats
    dispersion: float | None
    #: Nobody chose the dispersion, so counts may turn out to vary more.
    dispersion_assumed: bool

    def __init__(
        self,
        family: str | Family,
        prediction: ArrayLike,
        outcome: ArrayLike,
        *,
        exposure: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        dispersion: Dispersion = None,
        power: float | None = None,
    ) -> None:
        kind = as_family(family, power)
        phi = resolve_dispersion(kind, dispersion)
        mean = as_floats("prediction", prediction, kind.prediction_range)
        if len(mean) == 0:
            raise InputError("the sample is empty; it needs at least one row")
        volume = _volume(kind, exposure, weight, len(mean))
        given = as_floats("outcome", outcome, REAL, len(mean))
        with np.errstate(over="ignore"):
            per_unit = given if exposure is None else given / volume
        name = "outcome" if exposure is None else "outcome / exposure"
        require(name, per_unit, kind.outcome_range.contains(per_unit), str(kind.outcome_range))
        if kind.counts and phi in (1, None):
            _require_counts(kind, given, volume, averaged=weight is not None)
        self._fill(kind, (mean, per_unit, volume), phi, is_assumed(kind, dispersion))
        given_columns = {
            "prediction": prediction,
            "outcome": outcome,
            "exposure": exposure,
            "weight": weight,
        }
        indexes = (index_of(column) for column in given_columns.values())
        vars(self)["_index"] = next((index for index in indexes if index is not None), None)
        for name, column in given_columns.items():
            self.check_order(name, column)

    def check_order(self, name: str, column: object) -> None:
        """Warn if a pandas column for these rows has their labels in another order."""
        warn_if_reordered(name, column, vars(self).get("_index"))

    def _fill(
        self, family: Family, columns: Iterable[Floats], phi: float | None, assumed: bool
    ) -> Self:
        for name, column in zip(("prediction", "outcome", "volume"), columns, strict=True):
            column.flags.writeable = False
            vars(self)[name] = column
        vars(self).update(family=family, dispersion=phi, dispersion_assumed=assumed)
        return self

    def __len__(self) -> int:
        return len(self.prediction)

    def __repr__(self) -> str:
        return (
            f"Sample({self.family.name}, rows={len(self):,}, "
            f"actual={self.actual:.6g}, expected={self.expected:.6g})"
        )

    @property
    def actual(self) -> float:
        """The total outcome."""
        return float(np.sum(self.volume * self.outcome))

    @property
    def expected(self) -> float:
        """The total that the model predicted."""
        return float(np.sum(self.volume * self.prediction))

    @property
    def impossible(self) -> Ints:
        """Positions of the outcomes that the model called impossible."""
        return np.flatnonzero(self.family.impossible(self.outcome, self.prediction))

    def take(self, rows: Ints | Bools) -> Self:
        """The sample of some rows, chosen by position or by mask."""
        return self._like(self.prediction[rows], self.outcome[rows], self.volume[rows])

    def with_prediction(self, prediction: Floats) -> Self:
        """The same rows under other predictions, which must lie in the family's range."""
        return self._like(prediction, self.outcome, self.volume)

    def _like(self, *columns: Floats) -> Self:
        other = object.__new__(type(self))
        return other._fill(self.family, columns, self.dispersion, self.dispersion_assumed)


def unchecked(family: Family, prediction: Floats, outcome: Floats, volume: Floats) -> Sample:
    """Rows that need not be possible ones, such as a cell's means. Outcomes are for one unit."""
    columns = prediction, outcome, volume
    return object.__new__(Sample)._fill(family, columns, family.default_dispersion, False)


def with_likelihood(sample: Sample) -> Sample:
    """The sample, or if its family has no likelihood, normal rows of the same variances."""
    if sample.family.has_likelihood:
        return sample
    variance = sample.family.variance(sample.prediction)
    weight = sample.volume / np.where(variance > 0, variance, variance.max() or 1.0)
    weight *= sample.volume.sum() / weight.sum()
    return unchecked(Normal(), sample.prediction, sample.outcome, weight)


def pool(samples: Sequence[Sample]) -> Sample:
    """The rows of several samples of one family and dispersion, as one."""
    columns = zip(*((part.prediction, part.outcome, part.volume) for part in samples), strict=True)
    return samples[0]._like(*map(np.concatenate, columns))


def resolve_dispersion(family: Family, dispersion: Dispersion) -> float | None:
    """φ as a number, or None where it is to be estimated."""
    if dispersion is None:
        return family.default_dispersion
    if not family.takes_dispersion and dispersion != family.default_dispersion:
        raise InputError(f"dispersion is {dispersion!r}, but the {family.name} family takes none")
    return None if dispersion == "estimate" else as_number("dispersion", dispersion, POSITIVE)


def is_assumed(family: Family, dispersion: Dispersion) -> bool:
    """Whether φ is only the family's default."""
    return dispersion is None and family.takes_dispersion and family.default_dispersion is not None


def check_volume_kind(family: Family, *, exposure: bool, weight: bool) -> None:
    """Refuse volumes that the family cannot take."""
    if exposure and weight:
        raise InputError(
            "give exposure (the outcome is a total) or weight (it is an average), not both"
        )
    if (exposure or weight) and not family.takes_volume:
        raise InputError(
            f"the {family.name} family takes no {'exposure' if exposure else 'weight'}: each row "
            "is one observation, whatever its size. Money at stake goes in amount, and a number "
            "of trials in the exposure of the binomial family"
        )


def _volume(
    family: Family, exposure: ArrayLike | None, weight: ArrayLike | None, rows: int
) -> Floats:
    check_volume_kind(family, exposure=exposure is not None, weight=weight is not None)
    name, values = ("weight", weight) if exposure is None else ("exposure", exposure)
    volume = as_floats(name, 1.0 if values is None else values, POSITIVE, rows)
    if family.counts_trials:
        require(name, volume, volume == np.rint(volume), "a whole number of trials")
    return volume


def _require_counts(family: Family, outcome: Floats, volume: Floats, *, averaged: bool) -> None:
    if family.binary:
        rule = "0 or 1; for outcomes in between, use the bounded family"
        require("outcome", outcome, (outcome == 0) | (outcome == 1), rule)
    elif averaged:
        totals = outcome * volume
        whole = np.abs(totals - np.rint(totals)) <= WHOLE_SLACK * np.maximum(1, totals)
        rule = "a whole count; if the outcome is a count already, pass exposure instead of weight"
        require("outcome × weight", totals, whole, rule)
    else:
        rule = "a whole count; if the outcome is a frequency, pass weight instead of exposure"
        require("outcome", outcome, np.abs(outcome - np.rint(outcome)) <= 1e-6, rule)


def require_probabilities(sample: Sample, method: str) -> None:
    """Refuse a sample whose predictions are not probabilities."""
    if sample.family.prediction_range != UNIT:
        raise NotDefinedError(
            f"{method} tests probabilities, which the {sample.family.name} family does not "
            "predict; use split_lrt, its form for every family"
        )
