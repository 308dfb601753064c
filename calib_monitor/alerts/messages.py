"""The text that a channel receives: the finding, its promise, what to do, and a link."""

from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from calib_monitor.config import Config

_NOT_A_TEST = "This is about the data or the run. It says nothing of the model's calibration."

PROMISES = {
    "drift": "A calibrated model raises this alert with chance at most α, however long it is "
    "watched in one epoch.",
    "segment": "A model that is calibrated in every segment raises any such alert with chance at "
    "most α, however long it is watched in one epoch.",
    "audit": "A calibrated model fails one audit with chance at most α. Over many audits those "
    "chances add up.",
    "quality": _NOT_A_TEST,
    "revision": _NOT_A_TEST,
    "stale": _NOT_A_TEST,
    "failure": _NOT_A_TEST,
}

ADVICE = {
    "drift": "Rule out a change in the data, then refit or recalibrate the model. Once the new "
    "one is live, start afresh with `calibwatch reset`.",
    "segment": "See whether the model misses something that sets this segment apart.",
    "audit": "Read the reliability diagram to see which predictions are off.",
    "quality": "Mend the data, and the next run takes it up. If it is right as it stands, release "
    "it with `calibwatch accept`.",
    "revision": "The stored evidence rests on the old rows. If the new ones are right, replay them "
    "with `calibwatch rebuild`. If outcomes keep arriving late, lengthen the maturity.",
    "stale": "See whether the job that loads the source still runs.",
    "failure": "Mend the cause. No period is lost: the next run that works catches up.",
}


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    #: Apprise's word for it: info, success, warning or failure.
    tone: str


def compose(config: Config, monitor: str, alert: Any, occasion: str, note: str | None) -> Message:
    """The message for a stored alert. `note` says how it was resolved."""
    link = f"Alert {alert.id}: {monitor_link(config, monitor)}"
    if occasion == "resolved":
        return Message(f"Resolved: {monitor}: {alert.title}", f"{note}\n\n{link}", "success")
    title = f"{'Reminder: ' * (occasion == 'reminder')}{monitor}: {alert.title}"
    parts = [alert.body, PROMISES[alert.kind], ADVICE[alert.kind], link]
    tone = "failure" if alert.kind in ("drift", "failure") else "warning"
    return Message(title, "\n\n".join(parts), tone)


def trial(config: Config) -> Message:
    body = f"Alerts will reach this channel.\n\n{config.dashboard.address}"
    return Message("calibwatch: a trial message", body, "info")


def unstored_failure(monitor: str, cause: str) -> Message:
    body = f"{cause}\n\nThe store could not record this alert.\n\n{ADVICE['failure']}"
    return Message(f"{monitor}: the run failed", body, "failure")


def monitor_link(config: Config, monitor: str) -> str:
    return f"{config.dashboard.address}/monitors/{quote(monitor, safe='')}"
