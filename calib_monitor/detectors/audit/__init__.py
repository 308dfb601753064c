"""The batch tests of a recent window, or of a file."""

from calib_monitor.notices import Kind, State

KIND = Kind(
    "audit",
    "The latest rows, taken together, contradict the predictions. `calibwatch recalibrate "
    "--monitor {name}` shows whether a correction would have helped.",
    State.AUDIT,
    "A calibrated model fails one audit with chance at most α. Over many audits those chances "
    "add up.",
)
