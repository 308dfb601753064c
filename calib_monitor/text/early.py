"""What is said about the early warning."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING

from calib_monitor.evidence.findings import EarlyFinding
from calib_monitor.numbers import (
    counted,
    format_evidence,
    format_total,
    listing,
    log_threshold,
    span,
)
from calib_monitor.periods import Period

if TYPE_CHECKING:
    from calib_monitor.backtest.early import EarlyTrial
    from calib_monitor.early.development import Development
    from calib_monitor.sources.base import BadRow

LEFT_OUT = ", so the early warning leaves the row out"
SPEED = (
    "A change in the speed of reporting can also cause this warning. The drift alert on closed "
    "periods can confirm it later."
)
KNOWN_TIME = (
    "{column} must be the day on which an event became known, such as the day a claim was "
    "reported. The day of the accident will not do: such events keep arriving for months that "
    "have already been counted, so every new month would look too good."
)
APPROXIMATE = (
    "The guarantee is approximate, since it rests on a learned pattern, a dispersion or the "
    "distribution of shocks."
)
_SCOPES = {
    "open": "All open business has moved, as with inflation or a recession.",
    "new": "Only the business written since then has moved, as with a new tariff or channel.",
    "unclear": "It is too soon to say whether all open business has moved, or only new business.",
}
OFF = "It is switched off in the config."
BACKDATED = (
    "Events have been booked into calendar periods that were already counted. It goes on once "
    "that revision alert is resolved."
)


def finding_sentence(finding: EarlyFinding | None) -> str:
    return f"{finding.sentence} {_SCOPES[finding.scope]}" if finding else ""


def standing(
    periods: int, last: str | None, log_e: float, alpha: float, waiting: str | None
) -> str:
    """Where the early warning stands, whether or not it has alerted."""
    waits = (waiting or "").partition("\n")[0]
    if not periods:
        return f"The early warning has not begun. {waits}".strip()
    return (
        f"The early evidence up to {last} is {format_evidence(log_e)}, and a warning needs "
        f"{format_evidence(log_threshold(alpha))}. {waits}"
    ).strip()


def too_few(events: float, needed: int) -> str:
    return (
        f"It learns its pattern once closed periods have {needed} events, and they have "
        f"{format_total(events)}. To begin at once, give the pattern."
    )


def not_due(period: Period) -> str:
    return f"It waits for {period} to end and be loaded."


def bad_event(column: str, known_on: date | None, row_day: date | None, count: float) -> str:
    if known_on is None:
        return f"{column} of an event is missing, or no date{LEFT_OUT}"
    if math.isnan(count):
        return f"the value of an event of {known_on} is missing, or no number{LEFT_OUT}"
    if count < 0:
        return f"an event of {known_on} counts {count:g}{LEFT_OUT}"
    return f"{column} is {known_on}, before the row's own time of {row_day}{LEFT_OUT}"


def held(cohort: Period, message: str) -> str:
    return f"It waits for the open cohort {cohort}. {message}"


def lost_events(lost: float, events: float, rows: "Sequence[BadRow]") -> str:
    examples = "\n".join(f"- {row.id}: {row.reason}" for row in rows[:5])
    return (
        f"Its bad rows hold {format_total(lost)} of its {format_total(events)} events, so the rest "
        f"would look too good.\nFor example:\n{examples}"
    )


def not_loaded(period: Period, actual: float, expected: float, *, later: bool) -> str:
    found = (
        f"It waits for the events of {period}, which may not all be loaded: there are "
        f"{format_total(actual)}, where {format_total(expected)} were expected."
    )
    return found + " The period counts once it has filled up, or a later one has events." * (
        not later
    )


def revised(changes: Mapping[Period, tuple[float, float]], column: str, *, paused: bool) -> str:
    moved = [
        f"{p} ({format_total(a)} → {format_total(b)})" for p, (a, b) in sorted(changes.items())
    ]
    lines = [
        f"The events known in these calendar periods have changed: {listing(moved, 6)}.",
        KNOWN_TIME.format(column=column),
        "If the time is right and only the load is late, lengthen `early.lag`.",
        "The early warning waits until this alert is resolved." * paused,
    ]
    return "\n".join(filter(None, lines))


def warning_sentence(period: str, finding: EarlyFinding | None) -> str:
    return f"Early warning in {period}. {finding_sentence(finding)}".strip()


def replay_lines(trial: "EarlyTrial", alpha: float) -> list[str]:
    """For `check`."""
    history, alarm = trial.history, trial.alarm
    if not (history and trial.development):
        return [standing(0, None, 0, alpha, trial.waiting)]
    event = f"an early warning in {alarm.period}" if alarm else "no early warning"
    lines = [
        f"From the events as they became known ({span(history[0].period, history[-1].period)}), a "
        f"monitor would have raised {event}. That is a separate test, with its own chance α of a "
        "false warning.",
        *([finding_sentence(alarm.finding), SPEED] if alarm else []),
        pattern_sentence(trial.development),
        APPROXIMATE * trial.approximate,
        *trial.cautions,
        trial.waiting or "",
    ]
    return list(filter(None, lines))


def pattern_sentence(development: "Development") -> str:
    seasons = development.seasons
    seasonal = seasons and f" Calendar seasons run from {min(seasons):.2f} to {max(seasons):.2f}."
    if not development.learned_from:
        return f"The pattern is as given.{seasonal or ''}"
    return (
        f"The pattern was learned from {counted(round(development.events or 0), 'event')} of the "
        f"closed periods {span(*development.learned_from)}, which are not tested.{seasonal or ''}"
    )


def late_events(share: float) -> str:
    return (
        f"{100 * share:.2g}% of the closed periods' events became known after the maturity, so "
        "the early warning would miss them and find the predictions too high. "
        "Lengthen the maturity."
    )


def untimed_events(events: float, column: str) -> str:
    return f"{counted(round(events), 'event')} have no {column}, or one before their row's period."


def outside(years: Sequence[int], odds: float) -> str:
    return (
        f"The events of the cohorts of {listing([str(year) for year in years], 5)} became known "
        "faster or slower than the margin allows, so such a year could raise a false warning. A "
        f"margin of {odds - 1:.2g} or more covers them."
    )


def calendar_seasons(factors: Sequence[float]) -> str:
    return (
        "More events become known at some times of year than at others, which would raise false "
        f"warnings. Add to early: `seasons: {list(factors)}`"
    )


def calendar_shock(shock: float, high: float) -> str:
    return (
        f"Calendar periods swing by about {100 * shock:.2g}% more than chance explains, which "
        f"would raise false warnings. Allow for it with `shock: {high:.2g}`."
    )
