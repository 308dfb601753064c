"""The early warning: events in the calendar period in which they become known."""

from calib_monitor.notices import Kind, State

KIND = Kind(
    "early",
    "Ask whether events are now reported, booked or settled otherwise than before. If not, "
    "start on a correction. Once it is live, start afresh from its first day with "
    "`calibwatch reset {name} --from DATE`.",
    State.EARLY,
    "A calibrated model whose events become known at the usual speed raises this alert with "
    "chance at most α, however long it is watched in one epoch.",
)
