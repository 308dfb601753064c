"""Drift in the levels of named columns."""

from calib_monitor.notices import Kind, State

KIND = Kind(
    "segment",
    "Compare this segment with the whole book. If it is further off, see what the model misses "
    "about it; if not, the correction belongs to the whole book.",
    State.SEGMENT,
    "A model that is calibrated in every segment raises any such alert with chance at most α, "
    "however long it is watched in one epoch.",
)
