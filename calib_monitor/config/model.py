"""A model's settings. Each is declared here alone.

Its config key, its flag of `check` with that flag's help, and its place among the settings that an
epoch fixes all follow from the declaration.
"""

import math
import re
from statistics import fmean
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from calib_core.bets.null import Null
from calib_core.errors import InputError
from calib_core.families import (
    FIRST_POWER,
    POWER_RANGE,
    Family,
    Hazard,
    Sampled,
    Widened,
    as_family,
    needs_power,
)
from calib_core.sample import Dispersion, resolve_dispersion
from calib_core.sequential.settings import Settings
from calib_monitor.config.fields import Name, Names, Section, as_list
from calib_monitor.periods import PERIODS_A_YEAR, PeriodKind

#: Half of the capital for restarts is spent within this many years.
HORIZON_YEARS = 2


def setting(default: Any, placeholder: str, meaning: str, **limits: Any) -> Any:
    """`placeholder` stands for the value in the flag's help."""
    return Field(default, title=placeholder, description=meaning, **limits)


def as_numbers(value: Any) -> Any:
    parts = (
        re.split(r"[,;\s]+", x.strip("[] ")) if isinstance(x, str) else [x] for x in as_list(value)
    )
    return [factor for part in parts for factor in part]


def _seasons(factors: tuple[float, ...]) -> tuple[float, ...]:
    if len(factors) not in (0, 4, 12):
        raise ValueError(
            f"it has {len(factors)} factors; give 12, from January on, or 4 for quarters"
        )
    if factors and (min(factors) <= 0 or abs(fmean(factors) - 1) > 0.01):
        raise ValueError(
            f"the factors must be positive and have a mean of 1, but it is {fmean(factors):.3g}"
        )
    return factors


Seasons = Annotated[tuple[float, ...], BeforeValidator(as_numbers), AfterValidator(_seasons)]


def _cap(ends: tuple[float, ...]) -> tuple[float, ...]:
    if len(ends) not in (1, 2) or ends[-1] <= (ends[0] if ends[1:] else 0):
        raise ValueError(
            "it must be a positive upper end, such as 30000, or a lower and an upper end, such "
            "as 0,1"
        )
    return ends


Cap = Annotated[tuple[float, ...], BeforeValidator(as_numbers), AfterValidator(_cap)]


class Model(Section):
    """What is assumed of the outcomes, and what is tested. `check` needs no more than this."""

    family: Name = setting(
        ...,
        "NAME",
        "bernoulli (0 or 1), binomial, poisson or negative_binomial (counts), gamma, "
        "inverse_gaussian, normal or tweedie (amounts), or bounded (between 0 and 1).",
    )
    power: float | None = setting(None, "NUMBER", "Tweedie's power, between 1 and 2.")
    dispersion: Dispersion = setting(
        None, "NUMBER", "Or 'estimate', which is the default for amounts."
    )
    event: Names = setting((), "LABEL", "An outcome that counts as 1, such as Default. Repeatable.")
    cap: Cap | None = setting(
        None, "[LOW,]HIGH", "The model predicts capped outcomes, so each is clipped first."
    )
    outcome_range: Literal["any"] | None = setting(
        None, "any", "Count zeros, negative amounts and rates beyond 0 and 1 as they are."
    )
    exposure_until: Literal["end", "event"] | None = setting(
        None, "end|event", "For yes or no over part of a year: what ends a row's exposure."
    )
    sampled: float | None = setting(
        None, "SHARE", "All events were kept, and this share of the other rows.", gt=0, lt=1
    )
    in_default: Literal["omit", "count"] | None = setting(
        None, "omit|count", "What to do with accounts whose PD is 1."
    )
    alpha: float = setting(0.05, "CHANCE", "Of a false verdict, at most.", gt=0, lt=1)
    tolerance: float = setting(0.0, "SHARE", "0.05 lets the mean be 5% off.", ge=0, le=1)
    direction: Literal["both", "under", "over"] = setting(
        "both", "both|under|over", "under: predictions that are too low."
    )
    strategy: Literal["mixture", "ehl"] = setting(
        "mixture", "mixture|ehl", "ehl: the plain eHL process, which is slower to find drift."
    )

    # None says that nobody has thought about it. Any value, even the neutral one, settles it.
    shock: float | None = setting(
        None, "SHARE", "0.05 lets whole periods swing with a standard deviation of 5%."
    )
    correlation: float | None = setting(None, "RHO", "The correlation of defaults, as Vasicek's ρ.")
    overlap: int | None = setting(
        None, "N", "The periods that one outcome covers: 12 for monthly snapshots of a one-year PD."
    )
    precision: float | None = setting(
        None, "STEP", "What predictions were rounded to: 0.001 for three decimals."
    )
    seasons: Seasons = setting(
        (), "F,F,...", "A factor for each month or quarter of the year, with mean 1."
    )
    year_starts: int | None = setting(
        None, "MONTH", "In which years and quarters begin: 4 for April.", ge=1, le=12
    )

    @model_validator(mode="after")
    def _valid_together(self) -> Self:
        if needs_power(self.family) and self.power is None:
            raise ValueError(
                f"the {self.family} family needs a power, {POWER_RANGE}. Begin with "
                f"{FIRST_POWER}: `validate` and `check` estimate it from the rows"
            )
        plain = as_family(self.family, self.power)
        if plain.name != self.family:
            raise ValueError(f"there is no family {self.family!r}; did you mean {plain.name!r}?")
        for key in ("cap", "outcome_range"):
            if getattr(self, key) and plain.counts:
                raise ValueError(f"{key} is for amounts and rates, not for {self.family} counts")
        for key in ("exposure_until", "sampled", "in_default"):
            if getattr(self, key) and not plain.binary:
                raise ValueError(f"{key} is for yes-or-no outcomes; give the family bernoulli")
        if self.sampled and (self.exposure_until or self.seasons):
            raise ValueError("sampled cannot be combined with exposure_until or seasons")
        resolve_dispersion(self.null.family, self.dispersion)
        return self

    @property
    def null(self) -> Null:
        """The assumptions about the book, with neutral values for those that are not set."""
        # Seasons multiply the predictions, and with them what rounding took off.
        precision = (self.precision or 0.0) * max(self.seasons, default=1.0)
        # The same goes for the step from a stated chance to the one that is tested.
        precision *= 2 if self.exposure_until else 1 / (self.sampled or 1)
        dependence = (self.shock or 0.0, self.correlation or 0.0)
        overlap = 1 if self.overlap is None else self.overlap
        return Null.of(
            self.distribution, self.tolerance, self.direction, precision, *dependence, overlap
        )

    def process_settings(self, kind: PeriodKind = "month") -> Settings:
        """What every sequential test of this model starts `under`."""
        horizon = HORIZON_YEARS * PERIODS_A_YEAR[kind]
        return Settings.of(self.null, self.alpha, horizon, self.dispersion, self.strategy)

    def check_period(self, kind: PeriodKind | None) -> None:
        """Refuse settings that periods of this kind, or rows without times, cannot honour."""
        if kind is None and (self.seasons or self.null.overlap > 1):
            flag = "--seasons" if self.seasons else "--overlap"
            raise InputError(f"{flag} needs --time, to name the dates")
        if kind and len(self.seasons) > PERIODS_A_YEAR[kind]:
            raise InputError(
                f"seasons has {len(self.seasons)} factors, which are finer than periods of a "
                f"{kind}; choose a shorter period"
            )

    @property
    def cap_ends(self) -> tuple[float, float]:
        low, high = (-math.inf, *(self.cap or (math.inf,)))[-2:]
        return low, high

    @property
    def yes_or_no(self) -> bool:
        """Whether each row's outcome is 0 or 1, however it is tested."""
        return as_family(self.family, self.power).binary

    @property
    def distribution(self) -> Family:
        """The family, or its variant for the way in which these rows were recorded."""
        plain, (low, high) = as_family(self.family, self.power), self.cap_ends
        if self.sampled or self.exposure_until == "event":
            return Sampled(self.sampled) if self.sampled else Hazard()
        if plain.per_claim and math.isfinite(low):
            return plain if low > 0 else Widened(plain, low)
        usual = plain.outcome_range
        beyond = -math.inf < low < usual.low or usual.high < high < math.inf
        unbounded = self.outcome_range and (low < usual.low or math.isinf(usual.low))
        return Widened(plain) if beyond or unbounded else plain
