"""The result of `check`, for people and for programs."""

from collections.abc import Sequence
from dataclasses import asdict

from calib_app.terminal import note, print_table, say
from calib_monitor.backtest.check import CheckedVersion, CheckResult, Group
from calib_monitor.backtest.early import EarlyTrial
from calib_monitor.backtest.scored_file import HeldError, set_aside_lines
from calib_monitor.detectors.audit.results import band_sentence, prudence_sentence, sample_sentence
from calib_monitor.detectors.drift.interval import interval_sentence
from calib_monitor.detectors.segments.levels import SegmentLevel
from calib_monitor.findings import (
    APPROXIMATE,
    MOST_ROWS_NAMED,
    cap_sentence,
    evidence_sentence,
    impossible_sentence,
    in_force,
    totals_sentence,
)
from calib_monitor.numbers import (
    counted,
    format_evidence,
    format_ratio,
    format_total,
    log_threshold,
    span,
)

_DIRECTIONS = {
    "both": "",
    "under": "Only predictions that are too low were looked for.",
    "over": "Only predictions that are too high were looked for.",
}
_TOTALS = (">Rows", ">Actual", ">Expected", ">A/E")
_NO_VERDICT = dict.fromkeys(("actual", "expected", "log_e", "rejects"))


def show_result(result: CheckResult) -> None:
    audit = result.audit
    if result.rejects:
        say(f"Evidence of miscalibration in {result.file}.", "bold red")
        _paragraph(result.explanation)
    elif result.places:
        more = f" (and {len(result.places) - 1:,} more)" * (len(result.places) > 1)
        where = f"where {result.places[0]}{more}"
        say(
            f"Miscalibration in {result.file} {where}, though the whole book shows none.",
            "bold red",
        )
    elif result.warned:
        say(f"An early warning in {result.file}, but no evidence in closed periods.", "bold red")
    else:
        say(f"No evidence of miscalibration in {result.file}.", "bold green")
    _paragraph(
        totals_sentence(audit.rows, audit.actual, audit.expected),
        cap_sentence(result.model, result.cut, result.excess, audit.actual),
        *_meaning_lines(result),
    )
    if result.rejects and len(result.groups) > 1:
        say()
        print_table(["Predictions", *_TOTALS], ((_span(g), *_totals(g)) for g in result.groups))
    band = band_sentence(audit)
    _paragraph(
        band,
        "The band shows where to look. It does not decide the verdict." * bool(band),
        impossible_sentence(result.impossible_ids),
        prudence_sentence(audit),
        sample_sentence(audit),
    )
    _paragraph(*_replay_lines(result))
    if result.early:
        _paragraph(*result.early.lines(result.model.alpha))
    for step in result.comparisons[-1:]:
        _paragraph(step.verdict(), *step.details(result.model.alpha))
    _paragraph(*result.suggestions.lines())
    _show_versions(result.versions)
    _show_pockets(result)
    _show_levels(result.levels)
    _paragraph(*set_aside_lines(result.set_aside), *result.hints)
    for line in result.notes:
        note(line, "yellow")


def show_early(trial: EarlyTrial, alpha: float, held: HeldError | None = None) -> None:
    say(held) if held else say(
        "No period has closed yet, so only the early warning is tested.", "bold"
    )
    _paragraph(*trial.lines(alpha))


def _paragraph(*lines: str) -> None:
    if text := "\n".join(filter(None, lines)):
        say(f"\n{text}")


def _span(group: Group) -> str:
    return span(format_total(group.low), format_total(group.high))


def _totals(part: Group | SegmentLevel | CheckedVersion) -> tuple[str, ...]:
    figures = map(format_total, (part.rows, part.actual, part.expected))
    return (*figures, format_ratio(part.actual, part.expected))


def _show_versions(versions: Sequence[CheckedVersion]) -> None:
    if versions:
        _paragraph("Each version is a test of its own:")
        rows = (
            [
                x.version,
                "live" if x.live else "retired",
                x.state.label.lower(),
                *_totals(x),
                format_evidence(x.log_e),
            ]
            for x in versions
        )
        print_table(["Version", "", "Finding", *_TOTALS, ">Evidence"], rows)


def _show_pockets(result: CheckResult) -> None:
    if search := result.pockets:
        _paragraph(search.summary(result.model.alpha))
        for pocket in search.pockets:
            _paragraph(pocket.sentence(result.model), pocket.caution)


def _show_levels(levels: Sequence[SegmentLevel]) -> None:
    if not levels:
        return
    alarmed = sum(level.alarmed for level in levels)
    _paragraph(
        f"Segments with evidence of their own: {alarmed:,} of {len(levels):,}. "
        "They do not decide the exit status."
    )
    shown = sorted(levels, key=lambda level: not level.alarmed)[: max(alarmed, MOST_ROWS_NAMED)]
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
        "held": result.early.waiting if result.early and result.early.held else None,
        "set_aside": result.set_aside,
        "hints": [
            *[result.explanation] * bool(result.explanation and result.rejects),
            *result.hints,
        ],
        "cap": {"cut": result.cut, "excess": result.excess} if result.model.cap else None,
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
        "pockets": result.pockets.pockets if result.pockets else (),
        "versions": result.versions,
        "pocket_search": result.pockets,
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


def _meaning_lines(result: CheckResult) -> list[str]:
    model = result.model
    return [
        evidence_sentence(result.log_e, log_threshold(model.alpha)),
        f"A model whose predictions are right reaches the threshold with a chance of at most "
        f"{100 * model.alpha:g}%."
        if result.rejects
        else "That does not prove the predictions right: an error may be too small for these "
        "rows to show.",
        f"Errors of up to {100 * model.tolerance:g}% were tolerated." * bool(model.tolerance),
        _DIRECTIONS[model.direction],
        APPROXIMATE * result.audit.approximate,
        in_force(model),
    ]


def _replay_lines(result: CheckResult) -> list[str]:
    if not (steps := result.steps):
        return []
    alarm = result.alarm
    event = f"a drift alert in {alarm.step.period}" if alarm else "no drift alert"
    return [
        f"Replayed over {counted(len(steps), str(result.period))} "
        f"({span(steps[0].period, steps[-1].period)}), "
        f"a monitor would have raised {event}.",
        *result.alarm_lines(),
        interval_sentence(steps[-1], result.model),
        f"The evidence is {format_evidence(result.audit.log_e)} from all rows at once, and "
        f"{format_evidence(result.replay_log_e or 0)} from the replay. The verdict takes their "
        "mean, so that looking twice does not make a false one more likely.",
    ]
