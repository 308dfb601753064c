"""The result of `check`, for people and for programs."""

from collections.abc import Sequence
from dataclasses import asdict

from calib_app.terminal import note, print_table, say
from calib_monitor.backtest.check import CheckResult, Group
from calib_monitor.backtest.early import EarlyTrial
from calib_monitor.backtest.scored_file import HeldError
from calib_monitor.evidence.findings import Level
from calib_monitor.numbers import format_evidence, format_ratio, format_total
from calib_monitor.text import challenger, early, sentences
from calib_monitor.text.check import MOST_LISTED, meaning_lines, replay_lines, set_aside_lines
from calib_monitor.text.history import suggestion_lines

_TOTALS = (">Rows", ">Actual", ">Expected", ">A/E")
_NO_VERDICT = dict.fromkeys(("actual", "expected", "log_e", "rejects"))


def show_result(result: CheckResult) -> None:
    audit = result.audit
    if result.rejects:
        say(f"Evidence of miscalibration in {result.file}.", "bold red")
    elif result.warned:
        say(f"An early warning in {result.file}, but no evidence in closed periods.", "bold red")
    else:
        say(f"No evidence of miscalibration in {result.file}.", "bold green")
    _paragraph(
        sentences.totals_sentence(audit.rows, audit.actual, audit.expected),
        *meaning_lines(result),
    )
    if result.rejects and len(result.groups) > 1:
        say()
        print_table(["Predictions", *_TOTALS], ((_span(g), *_totals(g)) for g in result.groups))
    band = sentences.band_sentence(audit)
    _paragraph(
        band,
        "The band shows where to look. It does not decide the verdict." * bool(band),
        sentences.impossible_sentence(result.impossible_ids),
        sentences.prudence_sentence(audit),
    )
    _paragraph(*replay_lines(result))
    if result.early:
        _paragraph(*early.replay_lines(result.early, result.model.alpha))
    for step in result.comparisons[-1:]:
        _paragraph(challenger.verdict(step), *challenger.details(step, result.model.alpha))
    _paragraph(*suggestion_lines(result.suggestions))
    _show_levels(result.levels)
    _paragraph(*set_aside_lines(result.set_aside), *result.hints)
    for line in result.notes:
        note(line, "yellow")


def show_early(trial: EarlyTrial, alpha: float) -> None:
    say("No period has closed yet, so only the early warning is tested.", "bold")
    _paragraph(*early.replay_lines(trial, alpha))


def _paragraph(*lines: str) -> None:
    if text := "\n".join(filter(None, lines)):
        say(f"\n{text}")


def _span(group: Group) -> str:
    return sentences.span(format_total(group.low), format_total(group.high))


def _totals(part: Group | Level) -> tuple[str, ...]:
    figures = map(format_total, (part.rows, part.actual, part.expected))
    return (*figures, format_ratio(part.actual, part.expected))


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


def result_document(result: CheckResult) -> dict[str, object]:
    audit, alarm = result.audit, result.alarm
    replay = {
        "period": result.period,
        "log_e": result.replay_log_e,
        "alarm": alarm and alarm.step.period,
        "finding_at_alarm": alarm and alarm.finding,
        "looks_like": alarm and alarm.looks_like,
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
        "early": result.early,
        "challenger": _challenger(result),
        "suggestions": result.suggestions,
        "segments": result.levels,
    }


def _challenger(result: CheckResult) -> dict[str, object] | None:
    if not (steps := result.comparisons):
        return None
    return asdict(steps[-1]) | {"alarmed": bool(steps[-1].alarm_period), "history": steps}


def early_document(trial: EarlyTrial) -> dict[str, object]:
    """For a file with no closed period."""
    held = trial.waiting if trial.held else None
    return {"rows": None, **_NO_VERDICT, "held": held, "early": trial}


def held_document(held: HeldError) -> dict[str, object]:
    """The keys of a result, with null for all that was not found out."""
    return {
        "rows": held.inspection.rows,
        **_NO_VERDICT,
        "held": str(held),
        "set_aside": held.inspection.set_aside,
        "hints": held.inspection.hints,
    }
