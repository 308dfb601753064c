"""Every kind of alert: those of the detectors, and those about the data or the run."""

import shlex

from calib_monitor.config import AlertKind
from calib_monitor.detectors import audit, challenger, drift, early, pockets, segments
from calib_monitor.notices import Kind, State, Topic
from calib_monitor.quality.causes import Cause

_NOT_A_TEST = "This is about the data or the run. It says nothing of the model's calibration."
_OF_DATA = (
    Kind("failure", "Fix the cause. No period is lost: the next run that works catches up."),
    Kind("quality", Cause.BAD_ROWS.cure),
    Kind(
        "stale",
        "See whether the job that loads the source still runs. If no more rows will come, say so "
        "with `calibwatch retire {name}`.",
        State.WAITING,
    ),
    Kind(
        "revision",
        "The stored evidence rests on the old rows. If the new ones are right, replay them with "
        "`calibwatch rebuild {name}`. If outcomes keep arriving late, lengthen the maturity.",
        State.REVISED,
    ),
    Kind(
        "member",
        "If it needs settings of its own, give them under `overrides` and run `calibwatch rebuild "
        "{name}`. Then resolve this alert.",
    ),
)
_OF_TESTS = (drift.KIND, early.KIND, segments.KIND, pockets.KIND, audit.KIND, challenger.KIND)
#: In the order in which they lead a message: a drift, then what stops the tests, then the rest.
KINDS = {kind.name: kind for kind in (*_OF_TESTS[:2], *_OF_DATA[:2], *_OF_TESTS[2:], *_OF_DATA[2:])}

NO_LONGER_LIVE = (
    "This model is no longer live, so there is nothing to change. The finding may still bear on "
    "the business that it priced."
)
_BY_TOPIC = {
    Topic.LABELS: "If one is an event, add it under `event` and run `calibwatch rebuild {name}`. "
    "If not, resolve this alert.",
    Topic.MISCOUNT: "Replay the epoch with `calibwatch rebuild {name}`, and until then do not rely "
    "on its findings.",
}


def promise(kind: AlertKind) -> str:
    return KINDS[kind].promise or _NOT_A_TEST


def advice_for(kind: AlertKind, topic: Topic = Topic.MAIN, cause: str | None = None) -> str:
    """With {name} for the monitor's."""
    if kind == "quality" and cause:
        return Cause(cause).cure
    return _BY_TOPIC.get(topic, KINDS[kind].advice)


def for_monitor(advice: str, name: str) -> str:
    """So that its commands run as they are shown."""
    return advice.replace("{name}", shlex.quote(name))
