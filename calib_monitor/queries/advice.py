"""What to do about each state of a monitor."""

from calib_monitor.alerts.messages import ADVICE
from calib_monitor.queries.standing import Standing
from calib_monitor.queries.states import State

_ADVICE = {
    State.DRIFT: ADVICE["drift"],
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


def advice(standing: Standing, state: State) -> str:
    """Commands stand between backticks."""
    if state is State.WAITING and standing.last_run_at is None:
        return "Start it with `calibwatch run`, or on its schedule with `calibwatch up`."
    return _ADVICE[state]
