"""Guessing how the rows were recorded: their time, their exposure, and any sampling."""

import numpy as np

from calib_core.arrays import Floats
from calib_core.blocks import InMemory
from calib_monitor.quality.recording import MOST_YEARS, exposure_lead, sampled_share

#: Counts of which so many should have been above 1, and none is, are yes or no.
MISSING_REPEATS = 8


def is_part_year(values: dict[str, Floats], *, told: bool) -> bool:
    """Whether the outcomes are yes or no over an exposure in years. `told` says the first half."""
    if not values.keys() >= {"prediction", "outcome", "exposure"}:
        return False
    prediction, outcome, exposure = (values[x] for x in ("prediction", "outcome", "exposure"))
    if (outcome > 1).any() or (prediction > 1).any() or (exposure > MOST_YEARS).any():
        return False
    return told or bool(np.nansum((prediction * exposure) ** 2) / 2 >= MISSING_REPEATS)


def yes_or_no_settings(values: dict[str, Floats]) -> dict[str, object]:
    """The setting that gives a meaning to the exposure or the weight, if the rows show one."""
    if "outcome" not in values:
        return {}
    known = np.logical_and.reduce([np.isfinite(column) for column in values.values()])
    event = values["outcome"][known] > 0
    if is_part_year(values, told=True):
        shorter = exposure_lead(InMemory((values["exposure"][known], event))) < 0
        return {"exposure_until": "event" if shorter else "end"}
    share = sampled_share(values["weight"][known], event) if "weight" in values else None
    return {"sampled": share} if share else {}
