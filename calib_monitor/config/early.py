"""The settings of the early warning."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from calib_core.sequential.envelope import Envelope
from calib_monitor.config.fields import Length, Section
from calib_monitor.config.model import Seasons, as_numbers
from calib_monitor.periods import Duration

Pattern = Literal["learn"] | tuple[float, ...]


def _pattern(value: Any) -> Pattern:
    if value == "learn":
        return "learn"
    try:
        shares = [float(share) for share in as_numbers(value)]
    except (TypeError, ValueError):
        raise ValueError("it must be learn, or a list of shares such as [0.2, 0.7, 1]") from None
    return tuple(Envelope.around(shares, 0).pattern.tolist())


class EarlyConfig(Section):
    #: The share of a cohort's events that is known by the end of each age.
    pattern: Annotated[Pattern, BeforeValidator(_pattern)] = "learn"
    margin: float = Field(0.5, ge=0, le=100)
    #: How long after its end a calendar period has all been loaded.
    lag: Length = Duration()
    #: Of the calendar periods in which events become known. None learns them with the pattern.
    seasons: Seasons | None = None
    #: For amounts, what makes claims alike. None takes operational time if open claims are there.
    clock: Literal["operational", "age"] | None = None
