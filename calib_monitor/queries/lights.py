"""Traffic lights, which weigh a finding by its size and the lack of one by the data's power."""

import math
from collections.abc import Sequence
from enum import StrEnum

from calib_core.sequential.ratio import PRIOR_SHARE
from calib_monitor.alerts.kinds import KINDS
from calib_monitor.config.model import HORIZON_YEARS
from calib_monitor.detectors.drift.interval import interval_span
from calib_monitor.detectors.estimates import Estimate
from calib_monitor.notices import State, Tone
from calib_monitor.numbers import counted, percent
from calib_monitor.periods import PERIODS_A_YEAR
from calib_monitor.queries.conditions import Condition, Facts

_MOST_YEARS = 20
_PLACES = {"segment": " in a segment", "pocket": " in a pocket"}


class Light(StrEnum):
    """Worst first."""

    RED = "red"
    AMBER = "amber"
    GREY = "grey"
    GREEN = "green"

    @property
    def tone(self) -> Tone:
        tones: tuple[Tone, ...] = ("alarm", "warning", "quiet", "fine")
        return tones[self.rank]

    @property
    def rank(self) -> int:
        return list(Light).index(self)


def open_estimates(facts: Facts) -> list[Estimate]:
    """Those whose alerts are unresolved."""
    return [x for x in facts.estimates if any(x.is_behind(a.kind, a.subject) for a in facts.alerts)]


def light_of(
    known: Sequence[Facts], conditions: Sequence[Condition], materiality: float
) -> tuple[Light, str]:
    """With its reason. The first of `known` is the epoch that the monitor is shown by."""
    limit = f"the materiality of {percent(materiality)}"
    live = [facts for facts in known if facts.live]
    if found := [estimate for facts in live for estimate in _findings(facts)]:
        sized = [(x.error, _PLACES.get(x.kind, "")) for x in found if x and x.error is not None]
        worst, place = max(sized, default=(0.0, ""))
        size = f"An error of about {_share(worst, materiality)} was found{place}, which"
        if worst >= materiality:
            return Light.RED, f"{size} reaches {limit}."
        if len(sized) < len(found):
            return Light.RED, "An error was found, whose size is not on record as a share."
        return Light.AMBER, f"{size} is below {limit}."
    states = [condition.state for condition in conditions]
    if State.EARLY in states:
        return Light.AMBER, "The periods that are still open give an early warning."
    behind = [state.label.lower() for state in states if state.tone == "warning"]
    behind += ["data is missing" for facts in live if facts.epoch and facts.epoch.stale_period]
    if behind:
        return Light.AMBER, f"It is not up to date: {', '.join(dict.fromkeys(behind))}."
    if State.RESOLVED in states:
        return Light.AMBER, "A finding stands, though its alert is resolved."
    if not live:
        return Light.GREY, "The model is no longer live."
    lights = (_without_finding(facts, materiality) for facts in live)
    return min(lights, key=lambda found: found[0].rank)


def periods_to_tell(
    periods: int, low: float, high: float, materiality: float, alpha: float, a_year: int
) -> int | None:
    """About how many more periods a right model needs to turn green. None if decades."""
    prior = HORIZON_YEARS * a_year * PRIOR_SHARE

    def half_width(count: int) -> float:
        """Of a normal mixture, in standard deviations of one period's ratio."""
        worth = count + prior
        return math.sqrt(worth * (math.log(worth / prior) - 2 * math.log(alpha))) / count

    spread, off = (high - low) / 2 / half_width(periods), abs((high + low) / 2 - 1) * periods
    for more in range(1, _MOST_YEARS * a_year + 1):
        # What is off so far is diluted, and the new periods add their median noise.
        centre = math.hypot(off, 0.67 * spread * math.sqrt(more)) / (periods + more)
        if centre + spread * half_width(periods + more) <= materiality:
            return more
    return None


def _findings(facts: Facts) -> list[Estimate | None]:
    """Those on closed periods that are unresolved. None stands for one without an estimate."""
    found: list[Estimate | None] = []
    for alert in facts.alerts:
        state = KINDS[alert.kind].state
        if state and state.tone == "alarm" and state is not State.EARLY:
            own = (x for x in facts.estimates if x.is_behind(alert.kind, alert.subject))
            found += [*own] or [None]
    return found


def _share(error: float, materiality: float) -> str:
    """Never rounded across the materiality."""
    shown = (round(error, digits) for digits in range(2, 8))
    sided = (x for x in shown if x and (x >= materiality) == (error >= materiality))
    return percent(next(sided, error))


def _without_finding(facts: Facts, materiality: float) -> tuple[Light, str]:
    epoch, sums = facts.epoch, facts.sums
    if epoch is None or not epoch.periods:
        return Light.GREY, "No period has been counted yet."
    low, high = sums.ae_low, sums.ae_high
    if low is None or high is None:
        return Light.GREY, "The data so far puts no bounds on actual / expected."
    limit = f"the materiality of {percent(materiality)}"
    bounds = f"the true actual / expected is {interval_span(sums)}"
    if 1 - materiality <= low and high <= 1 + materiality:
        return Light.GREEN, f"No finding, and {bounds}, within {limit}."
    if low > 1 + materiality or high < 1 - materiality:
        return Light.AMBER, f"No alert under its settings, but {bounds}, beyond {limit}."
    if epoch.periods < 2:  # The first interval knows nothing of the book's spread.
        return Light.GREY, f"Too little data to tell: after one period, {bounds}."
    kind = epoch.settings["period"]
    a_year = PERIODS_A_YEAR[kind]
    more = periods_to_tell(epoch.periods, low, high, materiality, epoch.settings["alpha"], a_year)
    wait = f"over {_MOST_YEARS} more years"
    if more is not None:
        count, unit = (round(more / a_year), "year") if more >= 2 * a_year else (more, kind)
        wait = f"about {counted(count, f'more {unit}')}"
    return Light.GREY, (
        f"Too little data to tell: {bounds}. A right model would need {wait} to show that it "
        f"is within {limit}."
    )
