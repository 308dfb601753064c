"""The settings of the early warning."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from calib_core.sequential.envelope import MOST_AGES, Envelope
from calib_core.sequential.settlements import check_settling
from calib_monitor.config.fields import Length, Section
from calib_monitor.config.model import Seasons, as_numbers
from calib_monitor.periods import PERIODS_A_YEAR, Duration

if TYPE_CHECKING:
    from calib_monitor.config.monitor import Monitor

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


def check_early(monitor: "Monitor") -> None:
    """Refuse an early warning that the monitor's other settings leave no way to give."""
    if (early := monitor.early) is None:
        return
    if monitor.sampled or monitor.exposure_until:
        key = "sampled" if monitor.sampled else "exposure_until"
        raise ValueError(f"early cannot be combined with {key}, which needs complete outcomes")
    if monitor.settles:
        _check_settling(monitor, early)
        return
    if early.clock:
        raise ValueError("early.clock is for amounts and loss rates, and these are counts")
    if not monitor.outcome_time:
        key = "outcomes.time" if monitor.outcomes else "columns.outcome_time"
        raise ValueError(f"early needs {key}, the column that says when an event became known")
    if monitor.columns.weight:
        raise ValueError("early counts events, so it takes counts with exposure, not weight")
    if not monitor.maturity.count:
        raise ValueError("early needs a maturity: without one, no cohort is ever open")
    if (ages := monitor.calendar.ages) > MOST_AGES:
        raise ValueError(
            f"early can follow a cohort for {MOST_AGES} periods, but the maturity makes "
            f"{ages}; choose a longer period"
        )
    if early.pattern != "learn" and len(early.pattern) != ages:
        raise ValueError(
            f"early.pattern has {len(early.pattern)} shares, but a maturity of "
            f"{monitor.maturity} makes {ages} ages, from 0 to {ages - 1}; give one for each"
        )
    if len(early.seasons or ()) > PERIODS_A_YEAR[monitor.period]:
        raise ValueError(f"early.seasons is finer than periods of a {monitor.period}")


def _check_settling(monitor: "Monitor", early: EarlyConfig) -> None:
    check_settling(monitor.distribution)
    if not monitor.outcome_time:
        key = "outcomes.time" if monitor.outcomes else "columns.outcome_time"
        raise ValueError(f"early needs {key}, the column that says when a cost became final")
    if (
        monitor.columns.exposure
        or monitor.columns.weight
        or (monitor.outcomes and not monitor.outcomes.value)
    ):
        raise ValueError(
            "early needs the cost of each single claim: give one claim a row, with no exposure "
            "or weight, or outcomes with aggregate: sum"
        )
    if early.pattern != "learn" or early.seasons or monitor.null.overlap > 1:
        raise ValueError("for amounts, early takes no pattern, no seasons and no overlap")
