"""Where each version's bar lies on a common axis of time."""

from collections.abc import Sequence
from datetime import date

from calib_monitor.queries.status import VersionStatus


def timeline(versions: Sequence[VersionStatus]) -> list[tuple[VersionStatus, tuple[float, float]]]:
    """The oldest first, each with its start and its length in percent."""
    spans = [(one.first_day, one.last_day) for one in versions if one.first_day and one.last_day]
    first = min((start for start, _ in spans), default=date.min)
    percent = max(((last - first).days + 1 for _, last in spans), default=1) / 100

    def bar(one: VersionStatus) -> tuple[float, float]:
        if not (one.first_day and one.last_day):
            return 0, 0
        start, length = (one.first_day - first).days, (one.last_day - one.first_day).days + 1
        return round(start / percent, 1), round(length / percent, 1)

    return sorted(((one, bar(one)) for one in versions), key=lambda pair: pair[1])
