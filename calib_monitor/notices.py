"""An alert before it is stored, what its kind promises, and the states that it brings about."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, Self

from calib_monitor.config import AlertKind

Tone = Literal["alarm", "warning", "quiet", "fine"]


class State(StrEnum):
    """Of a monitor, worst first."""

    label: str
    tone: Tone
    rank: int

    DRIFT = "drift", "Drift", "alarm"
    EARLY = "early", "Early warning", "alarm"
    SEGMENT = "segment", "Segment drift", "alarm"
    POCKET = "pocket", "Pocket drift", "alarm"
    AUDIT = "audit", "Audit rejects", "alarm"
    FAILED = "failed", "Run failed", "warning"
    HELD = "held", "Data held", "warning"
    OVERDUE = "overdue", "Overdue", "warning"
    REVISED = "revised", "Data revised", "warning"
    WAITING = "waiting", "Waiting for data", "quiet"
    RESOLVED = "resolved", "Alert resolved", "quiet"
    NO_EVIDENCE = "no_evidence", "No evidence", "fine"
    RETIRED = "retired", "No longer live", "quiet"

    def __new__(cls, value: str, label: str = "", tone: Tone = "quiet") -> Self:
        state = str.__new__(cls, value)
        state._value_, state.label, state.tone, state.rank = value, label, tone, len(cls)
        return state


@dataclass(frozen=True)
class Kind:
    name: AlertKind
    #: What to do. Commands stand between backticks, with {name} for the monitor's.
    advice: str
    #: Of a monitor with such an alert unresolved.
    state: State | None = None
    #: Its chance of being false. One about the data or the run has none.
    promise: str = ""


class Topic(StrEnum):
    """Alerts of one kind replace and clear each other only within a topic."""

    #: The closed periods, or the monitor as a whole.
    MAIN = "main"
    #: The early warning's cohorts and calendar periods.
    EARLY = "early"
    #: Outcome labels that are new.
    LABELS = "labels"
    #: An assumption that has failed in an epoch which holds nothing for it.
    ASSUMPTION = "assumption"
    #: Periods that were counted while the source was changing.
    MISCOUNT = "miscount"


@dataclass(frozen=True)
class Notice:
    """A monitor has one unresolved alert for each kind and subject."""

    kind: AlertKind
    subject: str
    period: str | None
    title: str
    #: What was found, the most telling first. Others who know more may add to it.
    lines: list[str]
    #: The evidence, and what it rests on.
    basis: str = ""
    topic: Topic = Topic.MAIN
    #: Why it was raised, where the cure depends on that.
    cause: str | None = None
    #: It takes the place of the others of its kind and topic.
    replaces: bool = False
    #: It is not raised again in the epoch, even once it is resolved.
    once: bool = False

    @property
    def body(self) -> str:
        return "\n".join(filter(None, [*self.lines, self.basis]))


@dataclass(frozen=True)
class AllClear:
    """The cause of the alerts of one kind and topic has gone."""

    kind: AlertKind
    note: str
    topic: Topic = Topic.MAIN


def one_line(label: str) -> str:
    """For a title, which becomes a mail header."""
    return " ".join(label.split())[:100]
