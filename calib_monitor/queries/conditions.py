"""Which states hold of a monitor, each with the sentence that says why, and what to do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from calib_monitor.alerts.kinds import KINDS, advice_for, for_monitor
from calib_monitor.alerts.lifecycle import StoredAlert
from calib_monitor.detectors.early.results import EarlyStatus, warning_sentence
from calib_monitor.findings import MOST_NAMED, diagnosis_sentence
from calib_monitor.notices import State, Topic
from calib_monitor.numbers import (
    counted,
    format_evidence,
    format_moment,
    listing,
    log_threshold,
    sentence,
)
from calib_monitor.periods import Duration
from calib_monitor.queries.runs import Run
from calib_monitor.store.epochs import Epoch
from calib_monitor.store.quality import Revision, StoredHold

_ADVICE = {
    State.OVERDUE: "See whether `calibwatch up`, or your Prefect worker, still runs. "
    "`calibwatch run {name}` catches up at once.",
    State.WAITING: "A period counts once it has ended and its outcomes have matured. If one is "
    "due, `calibwatch validate {name}` shows what the source holds.",
    State.RESOLVED: "The finding stays on record, and drift raises no second alert in one epoch. "
    "To watch afresh, use `calibwatch reset {name}`.",
    State.NO_EVIDENCE: "Nothing. This is no proof of calibration: an error may be too small to "
    "show yet.",
}
_NEVER_RUN = "Start it with `calibwatch run {name}`, or on its schedule with `calibwatch up`."


@dataclass(frozen=True)
class Condition:
    """A state that holds, and why."""

    state: State
    sentence: str
    #: What to do. Commands stand between backticks.
    advice: str


@dataclass(frozen=True)
class Sums:
    """Of an epoch's periods, with the figures of its last one."""

    rows: int = 0
    actual: float = 0.0
    expected: float = 0.0
    least_expected: float = 0.0
    period: str | None = None
    log_e: float = 0.0
    ae_low: float | None = None
    ae_high: float | None = None
    ae_approximate: bool | None = None
    segment_alarm: bool = False
    pocket_alarm: bool = False
    audit_log_e: float | None = None


@dataclass(frozen=True)
class Facts:
    """What the store has on one monitor. A cause stands until it has gone, whatever its alert."""

    epoch: Epoch | None
    sums: Sums
    run: Run | None
    early: EarlyStatus | None
    #: Those that are still held, and those that are unresolved.
    holds: Sequence[StoredHold]
    alerts: Sequence[StoredAlert]
    revisions: Sequence[Revision]


def conditions_of(name: str, facts: Facts, missed: datetime | None) -> tuple[Condition, ...]:
    """Worst first, and always at least one."""
    found = [*_alerted(facts), *_resolved(facts), *_troubles(facts, missed)] or [_calm(facts)]
    found.sort(key=lambda condition: condition.state.rank)
    return tuple(replace(one, advice=for_monitor(one.advice, name)) for one in found)


def _alerted(facts: Facts) -> Iterator[Condition]:
    epoch, early = facts.epoch, facts.early
    for kind in KINDS.values():
        own = [alert for alert in facts.alerts if alert.kind == kind.name]
        if not own or kind.state is None:
            continue
        words = _sentence(own[0].title + f", and {len(own) - 1} more" * (len(own) > 1))
        if kind.state is State.DRIFT and epoch and epoch.alarm_period:
            words = _drift(epoch, epoch.alarm_period, facts.sums.log_e)
        elif kind.state is State.EARLY and early and early.alarm_period:
            words = warning_sentence(early.alarm_period, early.diagnosis)
        yield Condition(kind.state, words, advice_for(kind.name, own[-1].topic))


def _resolved(facts: Facts) -> Iterator[Condition]:
    """What still stands, though a person has resolved its alert."""
    if (epoch := facts.epoch) is None:
        return
    alerted, sums = {alert.kind for alert in facts.alerts}, facts.sums
    warned = facts.early.alarm_period if facts.early else None
    rejects = (sums.audit_log_e or 0) >= log_threshold(epoch.settings["alpha"])
    found = {
        "drift": epoch.alarm_period and f"Drift was found in {epoch.alarm_period}, and its alert",
        "segment": sums.segment_alarm and "Drift was found in a segment, and its alert",
        "pocket": sums.pocket_alarm and "A pocket was found, and its alert",
        "audit": rejects and "The latest audit rejects, and its alert",
        "early": warned and f"The early warning of {warned}",
    }
    words = next((x for kind, x in found.items() if x and kind not in alerted), None)
    if words and "drift" not in alerted:
        yield Condition(State.RESOLVED, f"{words} is resolved.", _ADVICE[State.RESOLVED])
    if facts.revisions and "revision" not in alerted:
        periods = listing(sorted({one.period for one in facts.revisions}), MOST_NAMED)
        words = f"The evidence of {periods} rests on other rows than the source has."
        yield Condition(State.REVISED, words, advice_for("revision", facts.revisions[-1].topic))
    if epoch.stale_period and "stale" not in alerted:
        yield Condition(State.WAITING, f"No data for {epoch.stale_period}.", advice_for("stale"))


def _drift(epoch: Epoch, period: str, log_e: float) -> str:
    maturity = Duration.parse(epoch.settings["maturity"])
    closed = f", which closed {maturity} later" * bool(maturity.count)
    found = diagnosis_sentence(period, epoch.diagnosis, log_e, epoch.settings["alpha"])
    return f"Drift found in {period}{closed}. {found}"


def _troubles(facts: Facts, missed: datetime | None) -> Iterator[Condition]:
    if facts.run and facts.run.outcome == "failed":
        words = _sentence(f"the last run failed: {facts.run.message}")
        yield Condition(State.FAILED, words, advice_for("failure"))
    for hold in facts.holds[:1]:
        what = "The early warning" if hold.topic is Topic.EARLY else hold.period
        cause = _sentence(hold.message.partition("\n")[0])  # Its alert has the examples.
        yield Condition(State.HELD, f"{what} is held. {cause}", hold.cause.cure)
    if missed:
        words = f"The run due at {format_moment(missed)} is missing."
        yield Condition(State.OVERDUE, words, _ADVICE[State.OVERDUE])


def _calm(facts: Facts) -> Condition:
    if facts.epoch and facts.epoch.periods:
        threshold = format_evidence(log_threshold(facts.epoch.settings["alpha"]))
        words = (
            f"No evidence of miscalibration in {counted(facts.epoch.periods, 'period')}: "
            f"the evidence is {format_evidence(facts.sums.log_e)}, and an alert needs {threshold}."
        )
        return Condition(State.NO_EVIDENCE, words, _ADVICE[State.NO_EVIDENCE])
    if facts.run:
        words = "No closed period has become evidence yet."
        return Condition(State.WAITING, words, _ADVICE[State.WAITING])
    return Condition(State.WAITING, "This monitor has not run yet.", _NEVER_RUN)


def _sentence(words: str) -> str:
    return sentence(words) + "." * (not words.endswith((".", "?")))
