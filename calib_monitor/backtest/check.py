"""One file through the quality gate and every detector."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from calib_core.blocks import Blocks, by_key
from calib_core.compiled import Progress
from calib_core.order import Ordered
from calib_core.sample import Sample
from calib_monitor.backtest.early import EarlyTrial, replay_file
from calib_monitor.backtest.file_table import FileTable
from calib_monitor.backtest.history import History, Suggestions
from calib_monitor.backtest.scored_file import ScoredFile, read_scored
from calib_monitor.config import Model
from calib_monitor.config.monitor import FileMonitor
from calib_monitor.detectors.audit.detector import Auditor
from calib_monitor.detectors.audit.results import Audit
from calib_monitor.detectors.base import Turn
from calib_monitor.detectors.challenger.detector import Challenger
from calib_monitor.detectors.challenger.steps import ChallengerStep
from calib_monitor.detectors.drift.detector import Alarm, Drift
from calib_monitor.detectors.drift.lookalikes import lookalike_sentence
from calib_monitor.detectors.pockets.detector import Pockets
from calib_monitor.detectors.pockets.results import PocketRecord
from calib_monitor.detectors.registry import start_detectors
from calib_monitor.detectors.segments.detector import Segments
from calib_monitor.detectors.segments.levels import SegmentLevel
from calib_monitor.feeds.base import Batch, Feed
from calib_monitor.findings import Finding, Step, diagnosis_sentence
from calib_monitor.notices import State
from calib_monitor.numbers import INFINITE_LOG_E, log_threshold
from calib_monitor.periods import PeriodKind
from calib_monitor.quality.look import Look
from calib_monitor.quality.recording import nil_sentence
from calib_monitor.quality.screen import as_flag
from calib_monitor.totals import BadRow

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
class CheckedVersion:
    version: str
    state: State
    live: bool
    rows: int = 0
    actual: float = 0.0
    expected: float = 0.0
    log_e: float = 0.0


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
    levels: tuple[SegmentLevel, ...] = ()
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
    #: The search of the features, with an α of its own.
    pockets: PocketRecord | None = None
    #: All of the file's versions, oldest first, where this is the result of one.
    versions: tuple[CheckedVersion, ...] = ()

    @property
    def has_pocket(self) -> bool:
        return bool(self.pockets and self.pockets.alarmed)

    @property
    def places(self) -> list[str]:
        """The pockets and then the levels that have evidence of their own, the chief first."""
        pockets = self.pockets.pockets if self.pockets else ()
        levels = sorted((x for x in self.levels if x.alarmed), key=lambda level: -level.log_e)
        return list(dict.fromkeys([*(x.rule for x in pockets), *(x.name for x in levels)]))

    #: The outcomes that a cap cut, and what it took off them.
    cut: int = 0
    excess: float = 0.0
    #: What in the rows would explain the finding, and so must be said first.
    explanation: str = ""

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
        enough = log_threshold(self.model.alpha / 2)
        return next((step for step in self.steps if step.log_e >= enough), self.steps[-1]).log_e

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

    def alarm_lines(self) -> list[str]:
        """What was known at the alert, and apart from that what is known now."""
        if not (alarm := self.alarm):
            return []
        last, period = self.steps[-1], alarm.step.period
        lines = [f"Known at the alert. {alarm.finding.sentence}"] if alarm.finding else []
        lines.append(lookalike_sentence(alarm.looks_like))
        if last.period != period:
            known = diagnosis_sentence(period, self.finding, last.log_e, self.model.alpha)
            lines.append(f"Known now, after {last.period}. {known}")
        return lines


class FilePeriods(Feed):
    """A file that has passed the gate as a whole. Its audit covers all of it."""

    name = "closed"

    def __init__(self, look: Look, scored: ScoredFile) -> None:
        super().__init__(look)
        self.detectors += start_detectors(look, "window")
        self.scored, self.history = scored, History(look.monitor)

    def batches(self) -> Iterator[Batch]:
        for period, part in self.scored.rows.by_period():
            self.count(Turn(period, part))
            if part.sample and self.monitor.columns.time:
                self.history.add(period, part.sample)
        self.finish()
        yield Batch()


def check_file(
    monitor: FileMonitor, progress: Progress | None = None, table: FileTable | None = None
) -> CheckResult:
    """What every detector finds in the file, or in this `table` of its rows."""
    scored, dated = read_scored(monitor, table), bool(monitor.columns.time)
    look = Look(scored.table.source, monitor, monitor.moment)
    feed = FilePeriods(look, scored)
    auditor, drift = feed.find(Auditor), feed.find(Drift)
    by_segment, challenger = feed.find(Segments), feed.find(Challenger)
    assert auditor is not None
    auditor.progress = progress
    list(feed.batches())
    assert auditor.audit is not None
    samples, inspection = scored.rows.samples(), scored.rows.inspection
    refuted = not monitor.precision or any(samples.map(lambda x: monitor.null.refuted_by(x).any()))
    levels = by_segment.levels if by_segment else []
    return CheckResult(
        file=scored.table.head.name,
        model=Model.model_construct(**{key: getattr(monitor, key) for key in Model.model_fields}),
        audit=auditor.audit,
        groups=tuple(_groups(samples)),
        period=monitor.period if dated else None,
        steps=tuple(drift.steps.values()) if drift else (),
        alarm=drift.alarm if drift else None,
        finding=drift.finding if drift and drift.alarm else None,
        suggestions=feed.history.suggestions(tested=True),
        levels=tuple(level if dated else replace(level, diagnosis=None) for level in levels),
        set_aside=inspection.set_aside,
        impossible_ids=scored.rows.impossible_ids if refuted else (),
        hints=inspection.hints,
        notes=scored.notes,
        cut=inspection.cuts[0],
        excess=inspection.cuts[1],
        explanation=nil_sentence(inspection, as_flag),
        early=replay_file(look.source, monitor) if monitor.early else None,
        comparisons=tuple(challenger.steps) if challenger else (),
        pockets=search.record if (search := feed.find(Pockets)) else None,
    )


def _groups(samples: Blocks[Sample]) -> Iterator[Group]:
    ordered = Ordered(samples.through(lambda rows: rows.prediction))
    edges = [ordered.at(math.ceil(len(ordered) * (at / GROUPS)) - 1) for at in range(1, GROUPS)]

    def grouped(rows: Sample) -> dict[int, tuple[float, float, int, float, float]]:
        group, found = np.searchsorted(edges, rows.prediction), {}
        for number in np.unique(group).tolist():
            part = rows.take(group == number)
            stated = part.family.stated(part.prediction)
            ends = float(stated.min()), float(stated.max())
            found[number] = *ends, len(part), part.actual, part.expected
        return found

    for _, parts in sorted(by_key(samples.map(grouped)).items()):
        low, high, rows, actual, expected = zip(*parts, strict=True)
        yield Group(min(low), max(high), sum(rows), sum(actual), sum(expected))
