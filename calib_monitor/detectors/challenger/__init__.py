"""Another model's predictions against the monitor's own."""

from calib_monitor.notices import Kind

KIND = Kind(
    "challenger",
    "Better does not mean calibrated. If you adopt it, name it as the prediction and start "
    "afresh with `calibwatch reset {name}`.",
    promise="A challenger that is no better raises this alert with chance at most α, however "
    "long it is watched.",
)
