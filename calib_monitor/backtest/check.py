"""One file through the quality gate, the audit and, where it has times, the e-process."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from calib_core.compiled import Progress
from calib_core.sample import Sample
from calib_monitor.backtest.early import EarlyTrial
from calib_monitor.backtest.history import History, Suggestions
from calib_monitor.backtest.scored_file import Reading, ScoredFile
from calib_monitor.config import AuditConfig, Model
from calib_monitor.evidence.audit import is_falling, pooled, run_audit
from calib_monitor.evidence.challenger import ChallengerStep, ChallengerTest
from calib_monitor.evidence.findings import Alarm, Audit, Finding, Level, Step
from calib_monitor.evidence.processes import Evidence
from calib_monitor.numbers import INFINITE_LOG_E, log_threshold
from calib_monitor.periods import Period, PeriodKind
from calib_monitor.sources.base import BadRow

GROUPS = 5


@dataclass(frozen=True)
class Group:
    """The totals of the rows whose predictions lie from `low` to `high`. It is no test."""

    low: float
    high: float
    rows: int
    actual: float
    expected: float


@dataclass(frozen=True)
class CheckResult:
    """What `check` found in one file."""

    #: The file's name, without its folder.
    file: str
    model: Model
    audit: Audit
    #: About a fifth of the rows each, from the lowest predictions up.
    groups: tuple[Group, ...] = ()
    #: The replay of the e-process, oldest first. Without times there is none.
    period: PeriodKind | None = None
    steps: tuple[Step, ...] = ()
    #: What was known when a monitor would have raised a drift alert, and what is known now.
    alarm: Alarm | None = None
    finding: Finding | None = None
    suggestions: Suggestions = field(default_factory=Suggestions)
    #: The segments' levels. They have their own α, and no part in the verdict.
    levels: tuple[Level, ...] = ()
    set_aside: tuple[BadRow, ...] = ()
    #: The rows whose outcome the model called impossible.
    impossible_ids: tuple[str, ...] = ()
    #: Likely mix-ups in the data.
    hints: tuple[str, ...] = ()
    #: What was assumed or left out in reading the file.
    notes: tuple[str, ...] = ()
    #: It has an α of its own, and no part in the verdict.
    early: EarlyTrial | None = None
    #: A challenger's test, oldest first. That too has its own α.
    comparisons: tuple[ChallengerStep, ...] = ()

    @property
    def warned(self) -> bool:
        return bool(self.early and self.early.alarm)

    @property
    def replay_log_e(self) -> float | None:
        """The e-process where it first suffices for the verdict, or else at its end.

        It is an e-value at any stopping time, and with this one a drift that fades still counts.
        """
        if not self.steps:
            return None
        return (self._first_reaching(log_threshold(self.model.alpha / 2)) or self.steps[-1]).log_e

    @property
    def log_e(self) -> float:
        """The e-value that decides: the audit's, or with a replay the mean of the two.

        Rejecting when either reaches 1/α would double the chance of a false verdict, whereas a
        mean of e-values is an e-value.
        """
        audit, replay = self.audit.log_e, self.replay_log_e
        if replay is None or audit == INFINITE_LOG_E:
            return audit
        return float(np.logaddexp(audit, replay)) - math.log(2)

    @property
    def rejects(self) -> bool:
        """The verdict. For a calibrated model it is true with chance at most α."""
        return self.log_e >= log_threshold(self.model.alpha)

    def _first_reaching(self, level: float) -> Step | None:
        return next((step for step in self.steps if step.log_e >= level), None)


def check_file(
    scored: ScoredFile,
    model: Model,
    reading: Reading,
    settings: AuditConfig,
    progress: Progress | None = None,
) -> CheckResult:
    """The audit of all rows, the replay if they have times, and the segments if any."""
    inspection, periods = scored.inspection, scored.periods
    sample, amount, numbers, falling = scored.sample, inspection.amount, None, False
    if periods:
        parts = [(period, part.sample, part.amount) for period, part in scored.by_period()]
        sample, numbers = pooled(model, [(period, rows) for period, rows, _ in parts if rows])
        if amount is not None:
            amount = np.concatenate([money for *_, money in parts if money is not None])
        falling = reading.maturity is None and is_falling(model, list(scored.totals().values()))
        del parts
    audit = run_audit(
        sample, model, settings, amount=amount, period=numbers, falling=falling, progress=progress
    )
    result = CheckResult(
        file=scored.table.name,
        model=model,
        audit=audit,
        groups=tuple(_groups(sample)),
        set_aside=inspection.set_aside,
        impossible_ids=scored.impossible_ids
        if model.null.refuted_by(sample).any() or not model.precision
        else (),
        hints=inspection.hints,
        notes=scored.notes,
        comparisons=_comparisons(scored, model, reading, settings.seed),
    )
    if periods:
        return _replayed(result, scored, reading.period)
    if inspection.labels:
        # One period of the longest kind, in which the bets stake most at the start.
        evidence = Evidence.start(model, "year", list(inspection.labels))
        evidence.advance(Period.containing(reading.moment.date(), "year"), inspection)
        return replace(result, levels=tuple(replace(x, diagnosis=None) for x in evidence.levels))
    return result


def _comparisons(
    scored: ScoredFile, model: Model, reading: Reading, seed: int
) -> tuple[ChallengerStep, ...]:
    if (name := reading.roles.get("challenger")) is None:
        return ()
    contest = ChallengerTest.start(model, name)
    if not scored.periods:
        return (contest.at_once(scored.inspection, seed),)
    return tuple(contest.advance(period, part) for period, part in scored.by_period())


def _replayed(result: CheckResult, scored: ScoredFile, kind: PeriodKind) -> CheckResult:
    evidence = Evidence.start(result.model, kind, list(scored.inspection.labels))
    history = History(result.model)
    for period, part in scored.by_period():
        assert part.sample is not None
        evidence.advance(period, part)
        history.add(period, part.sample)
    return replace(
        result,
        period=kind,
        steps=tuple(evidence.steps.values()),
        alarm=evidence.alarm,
        finding=evidence.finding if evidence.alarm else None,
        levels=evidence.levels,
        suggestions=history.suggestions(tested=True),
    )


def _groups(sample: Sample) -> Iterator[Group]:
    edges = np.quantile(sample.prediction, np.arange(1, GROUPS) / GROUPS, method="inverted_cdf")
    group = np.searchsorted(edges, sample.prediction)
    for part in (sample.take(group == number) for number in np.unique(group)):
        low, high = float(part.prediction.min()), float(part.prediction.max())
        yield Group(low, high, len(part), part.actual, part.expected)
