"""Noticing that a source is being rewritten while a run reads it."""

from collections import defaultdict
from collections.abc import Mapping

from calib_monitor.errors import SourceChangedError
from calib_monitor.numbers import format_total
from calib_monitor.periods import Period
from calib_monitor.sources.base import Source
from calib_monitor.totals import Totals, Triangle

#: A period that has lost more than this share since an earlier look is taken to be reloading.
LOST_SHARE = 0.01


def require_match(period: Period, before: Totals, after: Totals) -> None:
    if changes := differences(before, after):
        raise SourceChangedError(f"the source changed while {period} was read ({changes})")


def differences(before: Totals, after: Totals) -> str:
    words = {"rows": "rows", "outcome": "outcomes", "prediction": "predictions", "volume": "volume"}
    parts = []
    for key in before.differences(after):
        old, new = (format_total(getattr(totals, key)) for totals in (before, after))
        parts.append(f"{words[key]} {old} → {new}" if old != new else f"{words[key]} slightly")
    return ", ".join(parts)


def require_no_loss(period: Period, then: Totals, present: Totals) -> None:
    pairs = (then.rows, present.rows), (abs(then.outcome), abs(present.outcome))
    if any(after < (1 - LOST_SHARE) * before for before, after in pairs):
        require_match(period, then, present)


def require_all_events(
    source: Source, surveyed: Mapping[Period, Totals], triangle: Triangle, since: Period | None
) -> None:
    """Where the survey had more outcomes than the triangle has events, ask the source again."""
    events: dict[Period, float] = defaultdict(float)
    for (cohort, _), count in triangle.items():
        events[cohort] += count
    if short := [
        p for p in surveyed if p >= (since or p) and surveyed[p].outcome > events[p] + 1e-6
    ]:
        present = source.survey(min(short)).totals
        for period in short:
            require_match(period, surveyed[period], present.get(period, Totals()))
