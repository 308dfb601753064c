"""Whether amounts are complete by the maturity, judged by when old cohorts' cost arrived."""

from collections.abc import Iterable

import numpy as np

from calib_monitor.config import Monitor
from calib_monitor.periods import Duration, Period
from calib_monitor.quality.causes import Cause, Hold, Spelling
from calib_monitor.totals import Triangle

#: A larger share of the cost must not be still to come.
MATERIAL = 0.02
#: The same for cohorts that the source's last outcome finds young, since that may be by chance.
GLARING = 0.05


def develops(monitor: Monitor) -> bool:
    return bool(monitor.outcome_time) and not monitor.distribution.counts


def undeveloped(
    triangle: Triangle, cohorts: Iterable[Period], monitor: Monitor, today: Period, spell: Spelling
) -> tuple[Period, Hold] | None:
    """The first of these cohorts whose cost is not all in when it closes, and why."""
    cells = [
        (cohort, known, cost)
        for (cohort, known), cost in triangle.items()
        if known and cohort <= known <= today and cost
    ]
    if not cells or not (periods := sorted(cohorts)):
        return None
    with_cost = sorted({cohort for cohort, _, _ in cells})
    last_old, latest = with_cost[(len(with_cost) - 1) // 2], max(known for _, known, _ in cells)
    old = [(known.number - own.number, cost) for own, known, cost in cells if own <= last_old]
    by_age = np.bincount([age for age, _ in old], [cost for _, cost in old])
    if by_age.sum() <= 0:
        return None
    # For each age, the share that arrived later.
    late = np.abs(1 - np.cumsum(by_age) / by_age.sum())
    needed = Duration(int(np.flatnonzero(late > MATERIAL).max(initial=-1)) + 1, monitor.period)
    if needed.count >= (ages := monitor.calendar.ages):
        message = (
            "The amounts are still developing, which would make any model seem to predict too "
            f"much.\nOf the cost of the cohorts up to {last_old}, {late[ages - 1 :].max():.0%} "
            f"arrived after the maturity of {monitor.maturity}.\n"
            f"Set {spell('maturity', needed)}, by which {1 - MATERIAL:.0%} had arrived."
            + " The early warning can watch claims as they settle meanwhile."
            * (not monitor.early)
        )
        return periods[0], Hold(Cause.UNDEVELOPED, message, {"maturity": str(needed)})
    young = latest.shifted(-int(np.flatnonzero(late > GLARING).max(initial=-1)))
    if late.max() <= GLARING or young > periods[-1]:
        return None
    message = (
        f"The amounts are still developing: the last outcome is of {latest}, when the cohorts from "
        f"{young} on were too young to have all of their cost.\nLoad the later outcomes."
    )
    return young, Hold(Cause.UNDEVELOPED, message)
