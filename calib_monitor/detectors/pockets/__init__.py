"""Pockets of rows that are off by more than the whole book, and that nobody named."""

from calib_monitor.notices import Kind, State

KIND = Kind(
    "pocket",
    "See what changed for these rows, such as a price, a channel or a rule of acceptance. "
    "`calibwatch recalibrate --monitor {name} --method pockets` writes a correction to try.",
    State.POCKET,
    "A model with no pocket that is off by more than its whole book raises any such alert with "
    "chance at most about α, however long it is watched in one epoch.",
)
