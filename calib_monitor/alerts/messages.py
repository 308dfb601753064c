"""The text that a channel receives: the main finding, its promise, what to do, the rest, a link."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from urllib.parse import quote

from calib_monitor.alerts.kinds import KINDS
from calib_monitor.alerts.lifecycle import StoredAlert
from calib_monitor.config import Config
from calib_monitor.numbers import counted, listing

_OCCASIONS = {"raised": "", "reminder": "Reminder: ", "resolved": "Resolved: "}
#: The most alerts of one kind that a message spells out.
MOST_LISTED = 5


@dataclass(frozen=True)
class Outgoing(StoredAlert):
    """An alert as one row of the outbox has it."""

    delivery_id: int
    channel: str
    queued_for: str
    attempts: int
    queued_at: datetime
    #: Of its resolution.
    note: str | None

    @property
    def occasion(self) -> str:
        """One that was resolved before it could be sent must not pass for live."""
        return "resolved" if self.state == "resolved" else self.queued_for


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


def compose(config: Config, due: Sequence[Outgoing]) -> Message:
    """One message for the alerts of a monitor, or of a group's members."""
    lead, *rest = due = sorted({(one.id, one.occasion): one for one in due}.values(), key=_rank)
    title = f"{_OCCASIONS[lead.occasion]}{lead.monitor}: {lead.title}"
    if more := len({alert.monitor for alert in due}) - 1:
        title += f", and news of {counted(more, 'more member')}"
    link = f"{_numbers(due).capitalize()}: {_link(config, due)}"
    others = tuple(_others(list(alike), lead) for _, alike in groupby(rest, lambda a: _rank(a)[:2]))
    brief = f"Also: {listing([_heading(alert, lead) for alert in rest], 2)}." if rest else ""
    if lead.occasion == "resolved":
        return Message(title, lead.note or "", "success", (), others, brief, link)
    tone = "failure" if lead.kind in ("drift", "failure") else "warning"
    notes = (lead.promise, lead.advice) if _is_test(lead) else (lead.advice, lead.promise)
    return Message(title, lead.body, tone, notes, others, brief, link)


def trial(config: Config) -> Message:
    title, text = "calibwatch: a trial message", "Alerts will reach this channel."
    return Message(title, text, "info", link=config.dashboard.address)


def unstored_failure(monitor: str, cause: str) -> Message:
    notes = "The store could not record this alert.", KINDS["failure"].advice
    return Message(f"{monitor}: the run failed", cause, "failure", notes)


def _link(config: Config, due: Sequence[Outgoing]) -> str:
    if len({alert.monitor for alert in due}) == 1:
        return monitor_link(config, due[0].monitor)
    return f"{config.dashboard.address}/?q={quote(f'{config.group_of(due[0].monitor)}/', safe='')}"


def monitor_link(config: Config, monitor: str) -> str:
    return f"{config.dashboard.address}/monitors/{quote(monitor, safe='')}"


def _rank(alert: Outgoing) -> tuple[int, int, int]:
    return (
        list(_OCCASIONS).index(alert.occasion),
        list(KINDS).index(alert.kind) + len(KINDS) * (not alert.live),
        alert.id,
    )


def _others(alike: Sequence[Outgoing], lead: Outgoing) -> str:
    """A paragraph for alerts of one kind and occasion."""
    first, listed = alike[0], alike[:MOST_LISTED]
    if first.occasion != "raised":
        lines = [f"{_heading(alert, lead)} ({_numbers([alert])})." for alert in listed]
    else:
        lines = [f"Also: {_heading(a, lead)} ({_numbers([a])}).\n{_gist(a)}" for a in listed]
    if more := alike[MOST_LISTED:]:
        lines.append(f"And {len(more):,} more of this kind.")
    if first.occasion == "raised" and first.kind != lead.kind:
        lines.append(first.promise if _is_test(first) else first.advice)
    return "\n".join(filter(None, lines))


def _is_test(alert: Outgoing) -> bool:
    return bool(KINDS[alert.kind].promise)


def _gist(alert: Outgoing) -> str:
    """A test's first line says what it found. A fault must be told whole, to be mended."""
    return alert.body.partition("\n")[0] if _is_test(alert) else alert.body


def _heading(alert: Outgoing, lead: Outgoing) -> str:
    member = f"{alert.monitor}: " * (alert.monitor != lead.monitor)
    return f"{_OCCASIONS[alert.occasion]}{member}{alert.title}"


def _numbers(alerts: Sequence[Outgoing]) -> str:
    numbers = list(dict.fromkeys(str(alert.id) for alert in alerts))
    return f"alert{'s' * (len(numbers) > 1)} {listing(numbers, MOST_LISTED)}"


def _paragraphs(*texts: str) -> str:
    return "\n\n".join(filter(None, texts))
