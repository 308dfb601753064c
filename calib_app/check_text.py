"""The result of `check`, for people and for programs."""

from collections.abc import Sequence
from dataclasses import asdict

from calib_app.checking import CheckResult, Group
from calib_app.scored_file import HeldError
from calib_app.terminal import note, print_table, say
from calib_monitor import wording
from calib_monitor.figures import (
    counted,
    format_evidence,
    format_ratio,
    format_total,
    log_threshold,
)
from calib_monitor.findings import Level
from calib_monitor.sources.base import BadRow

MOST_LISTED = 10

_TOTALS = (">Rows", ">Actual", ">Expected", ">A/E")
_DIRECTIONS = {
    "both": "",
    "under": "Only predictions that are too low were looked for.",
    "over": "Only predictions that are too high were looked for.",
}


def show_result(result: CheckResult) -> None:
    audit = result.audit
    if result.rejects:
        say(f"Evidence of miscalibration in {result.file}.", "bold red")
    else:
        say(f"No evidence of miscalibration in {result.file}.", "bold green")
    _paragraph(
        wording.totals_sentence(audit.rows, audit.actual, audit.expected),
        *_meaning(result),
    )
    if result.rejects and len(result.groups) > 1:
        say()
        print_table(["Predictions", *_TOTALS], ((_span(g), *_totals(g)) for g in result.groups))
    outside, prudence = wording.outside_sentence(audit.outside), audit.verdict or ""
    _paragraph(
        outside,
        "The band is a guide to where to look. It does not decide the verdict." * bool(outside),
        wording.impossible_sentence(result.impossible_ids),
        wording.PRUDENCE.get(prudence, ""),
        "That is a prompt to look: a few large amounts can cause it by chance."
        * (prudence == "aggressive" and not result.rejects),
    )
    _paragraph(*_replay(result))
    _show_levels(result.levels)
    _paragraph(*set_aside_lines(result.set_aside), *result.hints)
    for line in result.notes:
        note(line, "yellow")


def _paragraph(*lines: str) -> None:
    if text := "\n".join(filter(None, lines)):
        say(f"\n{text}")


def _span(group: Group) -> str:
    return wording.span(format_total(group.low), format_total(group.high))


def _totals(part: Group | Level) -> tuple[str, ...]:
    figures = map(format_total, (part.rows, part.actual, part.expected))
    return (*figures, format_ratio(part.actual, part.expected))


def _meaning(result: CheckResult) -> list[str]:
    model = result.model
    return [
        wording.evidence_sentence(result.log_e, log_threshold(model.alpha)),
        f"A model whose predictions are right reaches the threshold with a chance of at most "
        f"{100 * model.alpha:g}%."
        if result.rejects
        else "That does not prove the predictions right: an error may be too small for these "
        "rows to show.",
        f"Errors of up to {100 * model.tolerance:g}% were tolerated." * bool(model.tolerance),
        _DIRECTIONS[model.direction],
        wording.APPROXIMATE * result.audit.approximate,
    ]


def _replay(result: CheckResult) -> list[str]:
    if not (steps := result.steps):
        return []
    alarm = result.alarm
    event = f"a drift alert in {alarm.period}" if alarm else "no drift alert"
    return [
        f"Replayed over {counted(len(steps), str(result.period))} "
        f"({wording.span(steps[0].period, steps[-1].period)}), "
        f"a monitor would have raised {event}.",
        result.finding.sentence if result.finding else "",
        f"The evidence is {format_evidence(result.audit.log_e)} from all rows at once, and "
        f"{format_evidence(result.replay_log_e or 0)} from the replay. The verdict takes their "
        "mean, so that looking twice does not make a false one more likely.",
    ]


def _show_levels(levels: Sequence[Level]) -> None:
    if not levels:
        return
    alarmed = sum(level.alarmed for level in levels)
    _paragraph(
        f"Segments with evidence of their own: {alarmed:,} of {len(levels):,}. "
        "They do not decide the verdict."
    )
    shown = sorted(levels, key=lambda level: not level.alarmed)[: max(alarmed, MOST_LISTED)]
    print_table(
        ["Segment", *_TOTALS, ">Evidence", ">Threshold", ""],
        (
            (
                level.name,
                *_totals(level),
                format_evidence(level.log_e),
                format_evidence(level.log_threshold),
                ("reached" + " earlier" * (level.log_e < level.log_threshold)) * level.alarmed,
            )
            for level in shown
        ),
    )


def set_aside_lines(rows: Sequence[BadRow]) -> list[str]:
    if not rows:
        return []
    lines = [f"  {row.id}: {row.reason}" for row in rows[:MOST_LISTED]]
    more = len(rows) - len(lines)
    rest = f"  and {more:,} more, which `check --json` lists" * bool(more)
    return [f"Set aside {counted(len(rows), 'row')}:", *lines, *filter(None, [rest])]


def result_document(result: CheckResult) -> dict[str, object]:
    audit, alarm = result.audit, result.alarm
    replay = {
        "period": result.period,
        "log_e": result.replay_log_e,
        "alarm": alarm and alarm.period,
        "finding": result.finding,
        "history": result.steps,
    }
    return {
        "rows": audit.rows,
        "actual": audit.actual,
        "expected": audit.expected,
        "log_e": result.log_e,
        "rejects": result.rejects,
        "held": None,
        "set_aside": result.set_aside,
        "hints": result.hints,
        "impossible": result.impossible_ids,
        "notes": result.notes,
        "model": result.model.model_dump(),
        "audit": asdict(audit) | {"rejects": audit.rejects},
        "groups": result.groups,
        "replay": replay if result.steps else None,
        "segments": result.levels,
    }


def held_document(held: HeldError) -> dict[str, object]:
    """The keys of a result, with null for all that was not found out."""
    return {
        "rows": held.inspection.rows,
        **dict.fromkeys(("actual", "expected", "log_e", "rejects")),
        "held": str(held),
        "set_aside": held.inspection.set_aside,
        "hints": held.inspection.hints,
    }
