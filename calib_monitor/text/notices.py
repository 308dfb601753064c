"""What each kind of alert says when it is raised."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

from calib_monitor.config import AlertKind
from calib_monitor.evidence.findings import Alarm, Audit, Level
from calib_monitor.numbers import INFINITE_LOG_E, format_evidence, format_total, log_threshold
from calib_monitor.periods import Period
from calib_monitor.sources.base import Totals
from calib_monitor.text import early as early_text
from calib_monitor.text import sentences
from calib_monitor.text.assumptions import CAUSES, in_force
from calib_monitor.text.history import LOOKS_LIKE
from calib_monitor.text.interval import interval_sentence

if TYPE_CHECKING:
    from calib_monitor.early.evidence import EarlyAlarm
    from calib_monitor.early.replay import Wait

MOST_REVISIONS_NAMED = 6
ASSUMPTION = "assumption: failed"


@dataclass(frozen=True)
class Notice:
    """An alert before it is stored. A monitor has one unresolved for each kind and subject."""

    kind: AlertKind
    subject: str
    period: str | None
    title: str
    body: str


def drift(
    alarm: Alarm,
    settings: Mapping[str, Any],
    *,
    approximate: bool,
    impossible_ids: Sequence[str],
    cautions: Sequence[str],
) -> Notice:
    step = alarm.step
    body = _lines(
        # A tolerance, or watching one direction, can make such rows no evidence.
        sentences.impossible_sentence(impossible_ids) if step.log_e >= INFINITE_LOG_E else "",
        alarm.finding.sentence if alarm.finding else "",
        *cautions,
        interval_sentence(step, settings, drift=True),
        LOOKS_LIKE.get(alarm.looks_like or "", ""),
        sentences.segments_sentence(alarm.levels, step.log_e),
        _evidence(step.log_e, log_threshold(settings["alpha"]), settings, approximate),
    )
    return Notice("drift", "", step.period, f"drift found in {step.period}", body)


def early(alarm: "EarlyAlarm", settings: Mapping[str, Any], *, approximate: bool) -> Notice:
    alpha = settings["alpha"]
    body = _lines(
        early_text.finding_sentence(alarm.finding),
        early_text.SPEED,
        f"The early evidence up to {alarm.step.period} is {format_evidence(alarm.step.log_e)}; the "
        f"threshold is {format_evidence(log_threshold(alpha))}. α is {alpha:g}.",
        early_text.APPROXIMATE * approximate,
        in_force(settings),
    )
    return Notice("early", "", alarm.period, f"early warning in {alarm.period}", body)


def early_held(wait: "Wait") -> Notice:
    body = _lines(
        wait.message,
        "Correct the data, and the next run checks it again. If it is right as it stands, "
        "release it with `calibwatch accept`.",
    )
    return Notice("quality", wait.subject, wait.period, "the early warning is held", body)


def early_revision(
    changes: Mapping[Period, tuple[float, float]], column: str, *, paused: bool
) -> Notice:
    first, last = min(changes).label, max(changes).label
    title = f"the events known in {sentences.span(first, last)} have changed"
    body = early_text.revised(changes, column, paused=paused)
    return Notice("revision", "early: events", first, title, body)


def segment(
    period: str, level: Level, settings: Mapping[str, Any], *, approximate: bool, shared: bool
) -> Notice:
    body = _lines(
        sentences.SHARES_THE_DRIFT * shared,
        level.diagnosis.sentence if level.diagnosis else "",
        _evidence(level.log_e, level.log_threshold, settings, approximate),
    )
    # A title becomes a mail header, which must be one line.
    name = " ".join(level.name.split())[:100]
    return Notice("segment", level.name, period, f"miscalibrated where {name}", body)


def audit(first: str, last: str, found: Audit, settings: Mapping[str, Any]) -> Notice:
    body = _lines(
        sentences.totals_sentence(found.rows, found.actual, found.expected),
        sentences.band_sentence(found),
        _evidence(found.log_e, log_threshold(found.alpha), settings, found.approximate),
    )
    title = f"the audit of {sentences.span(first, last)} found miscalibration"
    return Notice("audit", last, last, title, body)


def quality(period: Period, cause: str, message: str) -> Notice:
    body = _lines(
        message,
        "If periods were counted under other settings, then run `calibwatch rebuild`."
        * (cause in CAUSES),
        "This period and those after it add no evidence until it is released.",
    )
    return Notice("quality", f"{period} {cause}", period.label, f"{period} is held", body)


def failed_assumption(period: Period, message: str) -> Notice:
    """For an epoch that began before such rows were held, and that goes on as it began."""
    body = _lines(
        message,
        "This epoch goes on with its old method, so it may raise false alerts. Once the config is "
        "right, `calibwatch rebuild` replays it.",
    )
    return Notice("quality", ASSUMPTION, period.label, "an assumption has failed", body)


def revision(changes: Mapping[Period, tuple[Totals, Totals]]) -> Notice:
    """`changes` gives each period's totals as they were counted, and as they are now."""
    periods = sorted(changes)
    lines = [f"{period}: {_differences(*changes[period])}." for period in periods]
    if (more := len(lines) - MOST_REVISIONS_NAMED) > 0:
        lines[MOST_REVISIONS_NAMED:] = [f"And {more} more, up to {periods[-1]}."]
    title = f"the source has changed for {sentences.span(periods[0].label, periods[-1].label)}"
    return Notice("revision", "", periods[0].label, title, _lines(*lines))


def stale(period: Period, closed_at: datetime) -> Notice:
    body = f"{period} closed on {closed_at:%Y-%m-%d}, and the source has no rows from it onwards."
    return Notice("stale", period.label, period.label, f"no data for {period}", body)


def failure(cause: str) -> Notice:
    return Notice("failure", "", None, "the run failed", cause)


def _evidence(
    log_e: float, threshold: float, settings: Mapping[str, Any], approximate: bool
) -> str:
    caveat = f" {sentences.APPROXIMATE}" if approximate else ""
    figures = f"{sentences.evidence_sentence(log_e, threshold)} α is {settings['alpha']:g}."
    return f"{figures}{caveat}\n{in_force(settings)}"


def _differences(before: Totals, after: Totals) -> str:
    words = {"rows": "rows", "outcome": "outcomes", "prediction": "predictions", "volume": "volume"}
    parts = []
    for key in before.differences(after):
        old, new = (format_total(getattr(totals, key)) for totals in (before, after))
        parts.append(f"{words[key]} {old} → {new}" if old != new else f"{words[key]} slightly")
    return ", ".join(parts)


def _lines(*lines: str) -> str:
    return "\n".join(line for line in lines if line)
