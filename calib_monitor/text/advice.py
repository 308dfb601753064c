"""What each kind of alert promises, and what to do about it or about a monitor's state."""

from datetime import datetime
from typing import Protocol

from calib_monitor.alerts.lifecycle import group_of
from calib_monitor.text.states import State

_NOT_A_TEST = "This is about the data or the run. It says nothing of the model's calibration."
PROMISES = {
    "drift": "A calibrated model raises this alert with chance at most α, however long it is "
    "watched in one epoch.",
    "early": "A calibrated model whose events become known at the usual speed raises this alert "
    "with chance at most α, however long it is watched in one epoch.",
    "segment": "A model that is calibrated in every segment raises any such alert with chance at "
    "most α, however long it is watched in one epoch.",
    "audit": "A calibrated model fails one audit with chance at most α. Over many audits those "
    "chances add up.",
    "challenger": "A challenger that is no better raises this alert with chance at most α, however "
    "long it is watched.",
    "quality": _NOT_A_TEST,
    "revision": _NOT_A_TEST,
    "stale": _NOT_A_TEST,
    "failure": _NOT_A_TEST,
}
ADVICE = {
    "drift": "Rule out a change in the data, then refit or recalibrate the model. Once the new "
    "one is live, start afresh with `calibwatch reset`.",
    "early": "Ask whether events are now reported or booked faster or slower than before. If not, "
    "start on a correction: `calibwatch reset` begins afresh once a new model is live.",
    "segment": "See whether the model misses something that sets this segment apart.",
    "audit": "Read the reliability diagram to see which predictions are off.",
    "challenger": "Better does not mean calibrated. If you adopt it, name it as the prediction and "
    "start afresh with `calibwatch reset`.",
    "quality": "Correct the data, and the next run checks it again. If it is right as it stands, "
    "release it with `calibwatch accept`.",
    "revision": "The stored evidence rests on the old rows. If the new ones are right, replay them "
    "with `calibwatch rebuild`. If outcomes keep arriving late, lengthen the maturity.",
    "stale": "See whether the job that loads the source still runs.",
    "failure": "Fix the cause. No period is lost: the next run that works catches up.",
}

_ADVICE = {
    State.DRIFT: ADVICE["drift"],
    State.EARLY: ADVICE["early"],
    State.SEGMENT: ADVICE["segment"],
    State.AUDIT: ADVICE["audit"],
    State.FAILED: ADVICE["failure"],
    State.HELD: ADVICE["quality"],
    State.OVERDUE: "See whether `calibwatch up`, or your Prefect worker, still runs. "
    "`calibwatch run` catches up at once.",
    State.REVISED: ADVICE["revision"],
    State.WAITING: "A period counts once it has ended and its outcomes have matured. If one is "
    "due, `calibwatch validate` shows what the source holds.",
    State.RESOLVED: "The finding stays on record, and drift raises no second alert in one epoch. "
    "To watch afresh, use `calibwatch reset`.",
    State.NO_EVIDENCE: "Nothing. This is no proof of calibration: an error may be too small to "
    "show yet.",
}


def alert_advice(kind: str, subject: str) -> str:
    """An alert of a group, such as "labels: paid", holds no period, and gives its own cure."""
    return "" if kind == "quality" and group_of(subject) else ADVICE[kind]


class _Monitor(Protocol):
    @property
    def last_run_at(self) -> datetime | None: ...


def advice(status: _Monitor, state: State) -> str:
    """Commands stand between backticks."""
    if state is State.WAITING and status.last_run_at is None:
        return "Start it with `calibwatch run`, or on its schedule with `calibwatch up`."
    return _ADVICE[state]
