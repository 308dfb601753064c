"""The families of outcomes, each a class that owns its range, link, variance and deviance."""

from dataclasses import fields
from difflib import get_close_matches

from calib_core.arrays import Interval, as_number
from calib_core.errors import InputError
from calib_core.families.amounts import Gamma, InverseGaussian, Normal, Tweedie
from calib_core.families.base import Family
from calib_core.families.counts import NegativeBinomial, Poisson
from calib_core.families.proportions import Bernoulli, Binomial, Bounded

__all__ = [
    "FAMILIES",
    "Bernoulli",
    "Binomial",
    "Bounded",
    "Family",
    "Gamma",
    "InverseGaussian",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "Tweedie",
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


def as_family(family: str | Family, power: float | None = None) -> Family:
    """The family of that name. `power` belongs to Tweedie alone.

    A saved state holds only the family's name, so a class that is not listed under it is refused.
    """
    if isinstance(family, Family):
        if type(family) not in FAMILIES.values():
            raise InputError(
                f"the family {type(family).__qualname__} is not one of calibwatch's own, and a "
                f"subclass cannot stand in for one; choose from {', '.join(FAMILIES)}"
            )
        own = getattr(family, "power", power)
        if power not in (None, own):
            raise InputError(f"power is {power}, but the family given has {own}; leave it out")
        family, power = family.name, own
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
