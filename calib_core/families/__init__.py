"""The families of outcomes, each a class that owns its range, link, variance and deviance."""

import math
import re
from dataclasses import fields
from difflib import get_close_matches

from calib_core.arrays import OPEN_UNIT, Interval, as_number
from calib_core.errors import InputError
from calib_core.families.amounts import Gamma, InverseGaussian, Normal, Tweedie
from calib_core.families.base import Family
from calib_core.families.counts import NegativeBinomial, Poisson
from calib_core.families.proportions import Bernoulli, Binomial, Bounded
from calib_core.families.variants import Hazard, Sampled, Widened

__all__ = [
    "FAMILIES",
    "Bernoulli",
    "Binomial",
    "Bounded",
    "Family",
    "Gamma",
    "Hazard",
    "InverseGaussian",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "Sampled",
    "Tweedie",
    "Widened",
    "as_family",
]

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        Bernoulli,
        Binomial,
        Poisson,
        NegativeBinomial,
        Gamma,
        InverseGaussian,
        Normal,
        Tweedie,
        Bounded,
    )
}

POWER_RANGE = Interval(1, 2, strict=True)
#: Stands in until the rows have shown a better one.
FIRST_POWER = 1.5
_VARIANT = re.compile(r"(\w+)/(?:(any|hazard)|(floor|sampled)=(-?\d+\.?\d*(?:e[-+]?\d+)?))")


def needs_power(name: str) -> bool:
    return name in FAMILIES and bool(fields(FAMILIES[name]))


def as_family(family: str | Family, power: float | None = None) -> Family:
    """The family of that name. `power` belongs to Tweedie alone.

    A variant is named as in "gamma/any", "gamma/floor=-500", "bernoulli/hazard" and
    "bernoulli/sampled=0.1". A saved state holds only that name, so any other class is refused.
    """
    if isinstance(family, Family):
        if type(family) not in (*FAMILIES.values(), Widened, Hazard, Sampled):
            raise InputError(
                f"the family {type(family).__qualname__} is not one of calibwatch's own, and a "
                f"subclass cannot stand in for one; choose from {', '.join(FAMILIES)}"
            )
        own = getattr(family, "power", power)
        if power not in (None, own):
            raise InputError(f"power is {power}, but the family given has {own}; leave it out")
        family, power = family.key, own
    if isinstance(family, str) and (match := _VARIANT.fullmatch(family)):
        name, word, setting, value = match.groups()
        return _variant(as_family(name, power), word or setting, float(value or -math.inf))
    if not isinstance(family, str) or family not in FAMILIES:
        near = get_close_matches(str(family).lower(), FAMILIES, n=1)
        hint = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(FAMILIES)}"
        raise InputError(f"there is no family {family!r}; {hint}")
    kind = FAMILIES[family]
    if fields(kind) and power is None:
        raise InputError(f"the {family} family needs a power, {POWER_RANGE}")
    if power is not None and not fields(kind):
        raise InputError(f"power is {power}, but the {family} family takes none")
    parameters = [] if power is None else [as_number("power", power, POWER_RANGE)]
    return kind(*parameters)


def _variant(base: Family, kind: str, value: float) -> Family:
    if kind in ("any", "floor"):
        if base.counts or value > 0:
            raise InputError(f"{base.name}/{kind} needs a continuous family, and no floor above 0")
        return Widened(base, value)
    if not base.binary:
        raise InputError(f"{base.name}/{kind} is no family; {kind} belongs to bernoulli")
    return Hazard() if kind == "hazard" else Sampled(as_number("sampled", value, OPEN_UNIT))
