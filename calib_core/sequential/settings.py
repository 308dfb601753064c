"""The options of a process, which stay fixed while it runs."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

from calib_core.arrays import OPEN_UNIT, Interval, as_number, check_choice
from calib_core.bets.design import BOOK, Design
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.bets.factors import takes_moment_bets
from calib_core.bets.null import Direction, Null
from calib_core.errors import InputError
from calib_core.families import Family, as_family
from calib_core.large import AnySample
from calib_core.sample import Dispersion, is_assumed, resolve_dispersion

Strategy = Literal["mixture", "ehl"]


@dataclass(frozen=True)
class Settings:
    """The null's fields stand here one by one, as saved states have them."""

    family: str
    power: float | None
    alpha: float
    tolerance: float
    direction: Direction
    strategy: Strategy
    horizon: float
    dispersion: float | None
    #: The user set the dispersion, or asked for an estimate, so samples may not bring another.
    dispersion_fixed: bool
    #: Each kind of test starts with its own.
    design: Design
    precision: float = 0.0
    shock: float = 0.0
    correlation: float = 0.0
    overlap: int = 1

    @classmethod
    def of(
        cls,
        null: Null,
        alpha: float,
        horizon: float,
        dispersion: Dispersion,
        strategy: Strategy = "mixture",
    ) -> Self:
        check_choice("strategy", strategy, ("mixture", "ehl"))
        return cls(
            null.family.key,
            getattr(null.family, "power", None),
            as_number("alpha", alpha, OPEN_UNIT),
            null.tolerance,
            null.direction,
            strategy,
            as_number("horizon", horizon, Interval(1, 1e9)),
            resolve_dispersion(null.family, dispersion),
            dispersion is not None,
            BOOK,
            null.precision,
            null.shock,
            null.correlation,
            null.overlap,
        )

    @cached_property
    def null(self) -> Null:
        slack = (self.precision, self.shock, self.correlation, self.overlap)
        return Null.of(as_family(self.family, self.power), self.tolerance, self.direction, *slack)

    @property
    def strand_horizon(self) -> float:
        return max(self.horizon / self.overlap, 1)

    def unstaked(self, periods: int, *, opened: bool = True) -> float:
        """The share of a strand's capital that is still kept back after so many of its periods."""
        return self.design.unstaked(self.strand_horizon, periods, opened=opened)

    @property
    def first_estimate(self) -> DispersionEstimate:
        assumed = not self.dispersion_fixed and is_assumed(self.null.family, None)
        return DispersionEstimate.starting(self.dispersion, assumed=assumed)

    @property
    def log_threshold(self) -> float:
        return -math.log(self.alpha)

    def admit(self, sample: AnySample, estimate: DispersionEstimate) -> DispersionEstimate:
        """Check that the sample belongs here, and take on a dispersion that it brings."""
        if not isinstance(sample, AnySample):
            raise InputError(f"update takes a Sample, not a {type(sample).__name__}")
        if len(sample) == 0:
            raise InputError("the sample is empty; skip a period that has no rows")
        family = self.null.family
        if sample.family != family:
            raise InputError(
                f"the sample's family is {_named(sample.family)}, but this process watches "
                f"{_named(family)}; start another process for it"
            )
        if sample.dispersion in (family.default_dispersion, estimate.given):
            chosen = estimate.clustering and not sample.dispersion_assumed
            return DispersionEstimate(estimate.given) if chosen else estimate
        if self.dispersion_fixed:
            theirs, ours = (phi or "'estimate'" for phi in (sample.dispersion, self.dispersion))
            raise InputError(
                f"the sample's dispersion is {theirs}, but this process was given {ours}; "
                "leave it out of one of them"
            )
        return estimate.as_part_of(DispersionEstimate(sample.dispersion))

    def rests_on_estimate(self, estimate: DispersionEstimate) -> bool:
        """Whether the next bets rely on an estimate. Upward moment bets need only the mean."""
        family = self.null.family
        upward_moments = self.direction == "under" and takes_moment_bets(family, None)
        return estimate.estimated and (self.null.dependent or not upward_moments)


def period_name(label: str | None, number: int) -> str:
    """The period's label, by default its number."""
    if label is not None and not isinstance(label, str):
        raise InputError(f"label is {label!r}; it must be text, such as '2024-03'")
    return str(number if label is None else label)


def _named(family: Family) -> str:
    power = getattr(family, "power", None)
    return family.key if power is None else f"{family.key} with power {power}"
