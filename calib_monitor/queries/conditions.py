"""Which states hold of a monitor, each with the sentence that says why, and what to do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from calib_monitor.alerts.kinds import KINDS, NO_LONGER_LIVE, advice_for, for_monitor
from calib_monitor.alerts.lifecycle import StoredAlert
from calib_monitor.detectors.early.results import EarlyStatus, warning_sentence
from calib_monitor.detectors.estimates import Estimate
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
from calib_monitor.versions import Role

_ADVICE = {
    State.OVERDUE: "See whether `calibwatch up`, or your Prefect worker, still runs. "
    "`calibwatch run {name}` catches up at once.",
    State.WAITING: "A period counts once it has ended and its outcomes have matured. If one is "
    "due, `calibwatch validate {name}` shows what the source holds.",
    State.RESOLVED: "The finding stays on record, and drift raises no second alert in one epoch. "
    "To watch afresh, use `calibwatch reset {name}`.",
    State.NO_EVIDENCE: "Nothing. This is no proof of calibration: an error may be too small to "
    "show yet.",
    State.RETIRED: "Nothing. Its open periods are counted as they close.",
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
    """What the store has on one epoch. A cause stands until it has gone, whatever its alert."""

    epoch: Epoch | None
    sums: Sums
    run: Run | None
    early: EarlyStatus | None
    #: Those that are still held, and those that are unresolved.
    holds: Sequence[StoredHold]
    alerts: Sequence[StoredAlert]
    revisions: Sequence[Revision]
    estimates: Sequence[Estimate]

    @property
    def live(self) -> bool:
        return self.epoch is None or self.epoch.role is not Role.RETIRED


def conditions_of(
    name: str, shown: Facts, others: Sequence[Facts], missed: datetime | None
) -> tuple[Condition, ...]:
    """Of a monitor, by the epoch that is `shown`. Worst first, and always at least one."""
    found = [*_as_of_now(shown), *_troubles(shown, missed)]
    for facts in others:
        found += (
            replace(x, sentence=f"{_who(facts.epoch)}: {x.sentence}") for x in _as_of_now(facts)
        )
    if not shown.live:
        found.append(
            Condition(State.RETIRED, "This model is no longer live.", _ADVICE[State.RETIRED])
        )
    elif all(condition.state is State.RETIRED for condition in found):
        found.append(_calm(shown))
    found.sort(key=lambda condition: condition.state.rank)
    return tuple(replace(one, advice=for_monitor(one.advice, name)) for one in found)


def own_state(facts: Facts) -> State:
    """What an epoch has found, whether or not its model is still live."""
    return min((x.state for x in _of_epoch(facts) or [_calm(facts)]), key=lambda state: state.rank)


def _of_epoch(facts: Facts) -> list[Condition]:
    return [*_alerted(facts), *_resolved(facts), *_held(facts)]


def _as_of_now(facts: Facts) -> Iterator[Condition]:
    """A retired model's findings call for nothing, though its data still may."""
    for found in _of_epoch(facts):
        past = not facts.live and (found.state.tone == "alarm" or found.state is State.RESOLVED)
        yield Condition(State.RETIRED, found.sentence, NO_LONGER_LIVE) if past else found


def _who(epoch: Epoch | None) -> str:
    assert epoch is not None
    return f"Version {epoch.version}" if epoch.version else f"The model of epoch {epoch.number}"


def _alerted(facts: Facts) -> Iterator[Condition]:
    epoch, early = facts.epoch, facts.early
    for kind in KINDS.values():
        own = [alert for alert in facts.alerts if alert.kind == kind.name]
        if not own or kind.state is None:
            continue
        words = _sentence(
            own[0].title.removesuffix(epoch.qualifier if epoch else "")
            + f", and {len(own) - 1} more" * (len(own) > 1)
        )
        if kind.state is State.DRIFT and epoch and epoch.alarm_period:
            words = _drift(epoch, epoch.alarm_period, facts.sums.log_e)
        elif kind.state is State.EARLY and early and early.alarm_period:
            words = warning_sentence(early.alarm_period, early.diagnosis)
        elif kind.state is State.POCKET and (rules := _pocket_rules(facts)):
            more = f", and {len(rules) - 1} more" * (len(rules) > 1)
            words = f"A pocket is off where {rules[0]}{more}."
        yield Condition(kind.state, words, advice_for(kind.name, own[-1].topic))


def _pocket_rules(facts: Facts) -> list[str]:
    """As they are now: an alert keeps the edges of its own day."""
    return [found.where for found in facts.estimates if found.kind == "pocket"]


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


def _held(facts: Facts) -> Iterator[Condition]:
    for hold in facts.holds[:1]:
        what = "The early warning" if hold.topic is Topic.EARLY else hold.period
        cause = _sentence(hold.message.partition("\n")[0])  # Its alert has the examples.
        yield Condition(State.HELD, f"{what} is held. {cause}", hold.cause.cure)


def _troubles(facts: Facts, missed: datetime | None) -> Iterator[Condition]:
    if facts.run and facts.run.outcome == "failed":
        words = _sentence(f"the last run failed: {facts.run.message}")
        yield Condition(State.FAILED, words, advice_for("failure"))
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
