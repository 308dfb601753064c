"""What `check` says about a file."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from calib_monitor.numbers import counted, format_evidence, log_threshold
from calib_monitor.sources.base import BadRow
from calib_monitor.text import sentences
from calib_monitor.text.assumptions import in_force
from calib_monitor.text.history import LOOKS_LIKE
from calib_monitor.text.interval import interval_sentence

if TYPE_CHECKING:
    from calib_monitor.backtest.check import CheckResult

MOST_LISTED = 10
_DIRECTIONS = {
    "both": "",
    "under": "Only predictions that are too low were looked for.",
    "over": "Only predictions that are too high were looked for.",
}


def meaning_lines(result: "CheckResult") -> list[str]:
    model = result.model
    return [
        sentences.evidence_sentence(result.log_e, log_threshold(model.alpha)),
        f"A model whose predictions are right reaches the threshold with a chance of at most "
        f"{100 * model.alpha:g}%."
        if result.rejects
        else "That does not prove the predictions right: an error may be too small for these "
        "rows to show.",
        f"Errors of up to {100 * model.tolerance:g}% were tolerated." * bool(model.tolerance),
        _DIRECTIONS[model.direction],
        sentences.APPROXIMATE * result.audit.approximate,
        in_force(dict(model)),
    ]


def replay_lines(result: "CheckResult") -> list[str]:
    if not (steps := result.steps):
        return []
    alarm = result.alarm
    event = f"a drift alert in {alarm.step.period}" if alarm else "no drift alert"
    return [
        f"Replayed over {counted(len(steps), str(result.period))} "
        f"({sentences.span(steps[0].period, steps[-1].period)}), "
        f"a monitor would have raised {event}.",
        *alarm_lines(result),
        interval_sentence(steps[-1], dict(result.model)),
        f"The evidence is {format_evidence(result.audit.log_e)} from all rows at once, and "
        f"{format_evidence(result.replay_log_e or 0)} from the replay. The verdict takes their "
        "mean, so that looking twice does not make a false one more likely.",
    ]


def alarm_lines(result: "CheckResult") -> list[str]:
    """What was known at the alert, and apart from that what is known now."""
    if not (alarm := result.alarm):
        return []
    last = result.steps[-1]
    lines = [f"Known at the alert. {alarm.finding.sentence}"] if alarm.finding else []
    lines.append(LOOKS_LIKE.get(alarm.looks_like or "", "").partition(" `")[0])
    if last.period != alarm.step.period:
        now = sentences.diagnosis_sentence(
            alarm.step.period, result.finding, last.log_e, result.model.alpha
        )
        lines.append(f"Known now, after {last.period}. {now}")
    return lines


def set_aside_lines(rows: Sequence[BadRow]) -> list[str]:
    if not rows:
        return []
    lines = [f"  {row.id}: {row.reason}" for row in rows[:MOST_LISTED]]
    more = len(rows) - len(lines)
    rest = f"  and {more:,} more, which `check --json` lists" * bool(more)
    return [f"Set aside {counted(len(rows), 'row')}:", *lines, *filter(None, [rest])]
