"""Which states hold of a monitor, each with the sentence that says why."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

from sqlalchemy import RowMapping

from calib_monitor.evidence.findings import as_finding
from calib_monitor.numbers import counted, format_evidence, format_moment, log_threshold
from calib_monitor.text.early import warning_sentence
from calib_monitor.text.sentences import diagnosis_sentence
from calib_monitor.text.states import State

if TYPE_CHECKING:
    from calib_monitor.queries.early import EarlyStatus

#: States that an unresolved alert of a kind brings about by itself.
_ALERT_STATES = {
    "segment": State.SEGMENT,
    "audit": State.AUDIT,
    "revision": State.REVISED,
    "stale": State.WAITING,
}


@dataclass(frozen=True)
class Condition:
    """A state that holds, and why."""

    state: State
    sentence: str


@dataclass(frozen=True)
class Facts:
    """What the store has on one monitor."""

    epoch: RowMapping | None
    hold: RowMapping | None
    run: RowMapping | None
    alerts: list[RowMapping]
    early: "EarlyStatus | None" = None


def conditions_of(facts: Facts, missed: datetime | None) -> tuple[Condition, ...]:
    """Worst first, and always at least one."""
    found = [*_findings(facts), *_troubles(facts, missed)] or [_calm(facts)]
    return tuple(sorted(found, key=lambda condition: condition.state.rank))


def _findings(facts: Facts) -> Iterator[Condition]:
    """What the unresolved alerts say, or that a person has resolved what was found."""
    titles: dict[str, list[str]] = {}
    for alert in facts.alerts:
        titles.setdefault(alert["kind"], []).append(alert["title"])
    epoch = dict(facts.epoch or {})
    if "drift" in titles:
        yield Condition(State.DRIFT, _drift(epoch) or _sentence(titles["drift"]))
    elif period := epoch.get("alarm_period"):
        yield Condition(State.RESOLVED, f"Drift was found in {period}, and its alert is resolved.")
    elif epoch.get("segment_alarm") and "segment" not in titles:
        yield Condition(State.RESOLVED, "Drift was found in a segment, and its alert is resolved.")
    elif _audit_rejects(epoch) and "audit" not in titles:
        yield Condition(State.RESOLVED, "The latest audit rejects, and its alert is resolved.")
    if (early := facts.early) and early.alarm_period:
        if "early" in titles:
            yield Condition(State.EARLY, warning_sentence(early.alarm_period, early.diagnosis))
        elif not epoch.get("alarm_period"):
            yield Condition(
                State.RESOLVED, f"The early warning of {early.alarm_period} is resolved."
            )
    for kind, state in _ALERT_STATES.items():
        if kind in titles:
            yield Condition(state, _sentence(titles[kind]))


def _audit_rejects(epoch: dict[str, Any]) -> bool:
    log_e = epoch.get("audit_log_e")
    return log_e is not None and log_e >= log_threshold(epoch["settings"]["alpha"])


def _drift(epoch: dict[str, Any]) -> str | None:
    if not epoch.get("alarm_period"):
        return None
    finding, alpha = as_finding(epoch["diagnosis"]), epoch["settings"]["alpha"]
    maturity = epoch["settings"]["maturity"]
    closed = f", which closed {maturity} later" * (not maturity.startswith("0 "))
    return f"Drift found in {epoch['alarm_period']}{closed}. " + diagnosis_sentence(
        epoch["alarm_period"], finding, epoch["log_e"], alpha
    )


def _troubles(facts: Facts, missed: datetime | None) -> Iterator[Condition]:
    if facts.run and facts.run["outcome"] == "failed":
        yield Condition(State.FAILED, _sentence([f"the last run failed: {facts.run['message']}"]))
    if hold := facts.hold:
        cause = hold["message"].partition("\n")[0]  # Its alert has the examples.
        yield Condition(State.HELD, f"{hold['period']} is held. {_sentence([cause])}")
    elif facts.early and facts.early.held_period:
        cause = (facts.early.waiting or "").partition("\n")[0]
        yield Condition(State.HELD, f"The early warning is held. {cause}")
    if missed:
        yield Condition(State.OVERDUE, f"The run due at {format_moment(missed)} is missing.")


def _calm(facts: Facts) -> Condition:
    if facts.epoch and facts.epoch["periods"]:
        threshold = format_evidence(log_threshold(facts.epoch["settings"]["alpha"]))
        return Condition(
            State.NO_EVIDENCE,
            f"No evidence of miscalibration in {counted(facts.epoch['periods'], 'period')}: "
            f"the evidence is {format_evidence(facts.epoch['log_e'])}, and an alert needs "
            f"{threshold}.",
        )
    if facts.run:
        return Condition(State.WAITING, "No closed period has become evidence yet.")
    return Condition(State.WAITING, "This monitor has not run yet.")


def _sentence(titles: list[str]) -> str:
    more = f", and {len(titles) - 1} more" if len(titles) > 1 else ""
    words = f"{titles[0][:1].upper()}{titles[0][1:]}{more}"
    return words if words.endswith((".", "?")) else f"{words}."
