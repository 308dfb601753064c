"""All that only states of version 1 need, which release 0.1.0 wrote. They had no interval."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from calib_core.arrays import REAL
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.sequential.ratio import Ratio, RatioInterval, Total, interval_of
from calib_core.sequential.settings import Settings
from calib_core.sequential.wealth import Wealth


def upgraded(state: Any) -> Any:
    """It had one strand, took rows as independent, and never doubted Poisson's variance."""
    settings = state["settings"]
    settings |= {"precision": 0, "shock": 0, "correlation": 0, "overlap": 1}
    # No bet of such a process reads these.
    unused = ["largest_variance", "clustering_errors"]
    unused += [f"{kind}_clustering" for kind in ("suspect", "proven", "vague", "wary")]
    settings["design"] |= dict.fromkeys(unused, 0)
    state["ratios"] = []
    for part in (state, *state.get("segments", ())):
        undoubted = {"clustering": None, "clustered": False, "suspected": None}
        part["estimates"] = [part.pop("spread") | undoubted]
        if wealth := part.get("wealth"):
            shared = {key: wealth[key] for key in ("timeline", "refutation")}
            part["strands"] = {"wealths": [wealth], **shared}
    return state


def totals_of_counts(
    wealth: Wealth, settings: Settings, estimate: DispersionEstimate
) -> list[Total] | None:
    """For counts, sums are all that the interval needs, so the periods may be taken as alike."""
    family, periods = settings.null.family, wealth.periods
    if not periods:
        return []
    if family.prediction_range == REAL or not family.trusts_likelihood(estimate.given):
        return None
    volume, expected, actual = wealth.history.sums[:3].sum(axis=1) / periods
    return [Total(n * volume, n * actual, n * expected, 0.0) for n in (1, periods - 1) if n]


def recalled(
    totals: Sequence[Total], settings: Settings, estimate: DispersionEstimate
) -> tuple[Ratio, list[RatioInterval]]:
    """What the interval would know after periods of these totals, and what it was after each."""
    ratio, intervals = Ratio.empty(), []
    for total in totals:
        with np.errstate(all="ignore"):
            ratio = ratio.after(total, settings, estimate)
        intervals.append(interval_of([ratio], [estimate], settings))
    return ratio, intervals
