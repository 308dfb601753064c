"""The text that a channel receives: the main finding, its promise, what to do, the rest, a link."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any
from urllib.parse import quote

from calib_monitor.config import AlertKind, Config
from calib_monitor.numbers import counted, listing
from calib_monitor.text.advice import ADVICE, PROMISES, alert_advice
from calib_monitor.text.sentences import SHARES_THE_DRIFT

#: Every kind of alert, in the order in which they lead a message. A new kind goes here.
ORDER: tuple[AlertKind, ...] = (
    "drift",
    "early",
    "failure",
    "quality",
    "segment",
    "audit",
    "challenger",
    "stale",
    "revision",
)
_OCCASIONS = {"raised": "", "reminder": "Reminder: ", "resolved": "Resolved: "}
#: The most alerts of one kind that a message spells out.
MOST_LISTED = 5


@dataclass(frozen=True)
class Message:
    title: str
    #: What was found, the most telling line first.
    finding: str
    #: Apprise's word for it: info, success, warning or failure.
    tone: str
    #: The promise and the advice.
    notes: tuple[str, ...] = ()
    #: The run's other alerts, in full and in one line.
    others: tuple[str, ...] = ()
    others_in_brief: str = ""
    link: str = ""

    def wordings(self) -> Iterator[str]:
        """The text above the link: first in full, and then ever shorter."""
        yield _paragraphs(self.finding, *self.notes, *self.others)
        for kept in range(len(self.notes), -1, -1):
            yield _paragraphs(self.finding, *self.notes[:kept], self.others_in_brief)
        lines = self.finding.splitlines()
        for kept in range(len(lines) - 1, 0, -1):
            yield _paragraphs("\n".join(lines[:kept]), self.others_in_brief)
        yield from lines[:1]


def compose(config: Config, due: Sequence[Any]) -> Message:
    """One message for a monitor's stored alerts, each with its `occasion`, and a resolved one's
    `note`."""
    lead, *rest = due = sorted(due, key=_rank)
    title = f"{_OCCASIONS[lead.occasion]}{lead.monitor}: {lead.title}"
    link = f"{_numbers(due).capitalize()}: {monitor_link(config, lead.monitor)}"
    others = tuple(_others(list(alike), lead) for _, alike in groupby(rest, lambda a: _rank(a)[:3]))
    brief = f"Also: {listing([_heading(alert) for alert in rest], 2)}." if rest else ""
    if lead.occasion == "resolved":
        return Message(title, lead.note or "", "success", (), others, brief, link)
    tone = "failure" if lead.kind in ("drift", "failure") else "warning"
    notes = PROMISES[lead.kind], alert_advice(lead.kind, lead.subject)
    return Message(title, lead.body, tone, notes, others, brief, link)


def trial(config: Config) -> Message:
    title, text = "calibwatch: a trial message", "Alerts will reach this channel."
    return Message(title, text, "info", link=config.dashboard.address)


def unstored_failure(monitor: str, cause: str) -> Message:
    notes = "The store could not record this alert.", ADVICE["failure"]
    return Message(f"{monitor}: the run failed", cause, "failure", notes)


def monitor_link(config: Config, monitor: str) -> str:
    return f"{config.dashboard.address}/monitors/{quote(monitor, safe='')}"


def _rank(alert: Any) -> tuple[int, bool, int, int]:
    return list(_OCCASIONS).index(alert.occasion), _shares(alert), ORDER.index(alert.kind), alert.id


def _shares(alert: Any) -> bool:
    return alert.kind == "segment" and SHARES_THE_DRIFT in alert.body.splitlines()


def _others(alike: Sequence[Any], lead: Any) -> str:
    """A paragraph for alerts of one kind and occasion."""
    first, listed = alike[0], alike[:MOST_LISTED]
    if first.occasion != "raised":
        lines = [f"{_heading(alert)} ({_numbers([alert])})." for alert in listed]
    elif _shares(first):
        count = counted(len(alike), "segment")
        return (
            f"The drift also shows in {count}, not clearly more than overall ({_numbers(alike)})."
        )
    else:
        lines = [f"Also: {a.title} ({_numbers([a])}).\n{_gist(a)}" for a in listed]
    if more := alike[MOST_LISTED:]:
        lines.append(f"And {len(more):,} more of this kind.")
    if first.occasion == "raised" and first.kind != lead.kind:
        advice = alert_advice(first.kind, first.subject)
        lines.append(PROMISES[first.kind] if _is_test(first) else advice)
    return "\n".join(filter(None, lines))


def _is_test(alert: Any) -> bool:
    return PROMISES[alert.kind] != PROMISES["failure"]


def _gist(alert: Any) -> str:
    """A test's first line says what it found. A fault must be told whole, to be mended."""
    return str(alert.body.partition("\n")[0] if _is_test(alert) else alert.body)


def _heading(alert: Any) -> str:
    return f"{_OCCASIONS[alert.occasion]}{alert.title}"


def _numbers(alerts: Sequence[Any]) -> str:
    numbers = list(dict.fromkeys(str(alert.id) for alert in alerts))
    return f"alert{'s' * (len(numbers) > 1)} {listing(numbers, MOST_LISTED)}"


def _paragraphs(*texts: str) -> str:
    return "\n\n".join(filter(None, texts))
