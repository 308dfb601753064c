"""A monitor's e-processes, period by period, with results that the store can hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self, cast

import numpy as np

from calib_core import Diagnosis, EProcess, RatioInterval, SegmentedEProcess
from calib_core.bets.covariance import common_variance
from calib_monitor import limits
from calib_monitor.config import Model
from calib_monitor.evidence.findings import Alarm, Finding, Level, Step
from calib_monitor.evidence.seasons import in_season
from calib_monitor.evidence.swings import looks_like
from calib_monitor.numbers import INFINITE_LOG_E, finite
from calib_monitor.periods import Period, PeriodKind
from calib_monitor.quality import Inspection

#: The periods that say whether an alarm looks like swings or seasons.
RECENT_STEPS = 800


@dataclass
class Evidence:
    model: Model
    whole: EProcess
    by_segment: SegmentedEProcess | None
    #: The latest periods, oldest first.
    steps: dict[Period, Step] = field(default_factory=dict)
    #: Set by the period that crosses the threshold, and so at most once in an epoch.
    alarm: Alarm | None = None

    @classmethod
    def start(cls, model: Model, period: PeriodKind, segments: Sequence[str] = ()) -> Self:
        settings, by_segment = model.process_settings(period), None
        if segments:
            by_segment = SegmentedEProcess.under(settings, sorted(segments), limits.SEGMENT_LEVELS)
        return cls(model, EProcess.under(settings), by_segment)

    @classmethod
    def resume(
        cls, model: Model, state: str, segment_state: str | None, steps: dict[Period, Step]
    ) -> Self:
        by_segment = SegmentedEProcess.from_json(segment_state) if segment_state else None
        return cls(model, EProcess.from_json(state), by_segment, steps)

    def advance(self, period: Period, inspection: Inspection) -> Step:
        assert inspection.sample is not None
        sample, alarmed = in_season(inspection.sample, self.model, period), self.alarmed
        # Segments go first: they can refuse a column, and the whole must not then run ahead.
        if self.by_segment is not None:
            self.by_segment.update(sample, cast(Any, inspection.labels), label=period.label)
        self.whole.update(sample, label=period.label)
        dispersion = self.whole.dispersion
        own = float(np.sum(sample.volume * sample.family.variance(sample.prediction)))
        common = common_variance(self.model.null, sample)
        step = self.steps[period] = Step(
            period=period.label,
            rows=len(sample),
            actual=sample.actual,
            expected=sample.expected,
            variance=None if dispersion is None else dispersion * own + common,
            log_e=finite(self.whole.log_e),
            log_e_ehl=finite(self.whole.log_e_ehl),
            dispersion=dispersion,
            **interval_fields(self.whole.interval),
        )
        if self.alarmed and not alarmed:
            recent = dict(list(self.steps.items())[-RECENT_STEPS:])
            doubt = looks_like(recent, dict(self.model)) if step.log_e < INFINITE_LOG_E else None
            self.alarm = Alarm(step, self.finding, self.levels, doubt)
        return step

    @property
    def alarmed(self) -> bool:
        return self.whole.alarmed

    @property
    def alarmed_levels(self) -> set[tuple[str, str | None]]:
        if self.by_segment is None or not self.by_segment.alarmed:
            return set()
        return {(level.column, level.level) for level in self.by_segment.levels if level.alarmed}

    @property
    def finding(self) -> Finding | None:
        return finding_of(self.whole.diagnosis())

    @property
    def levels(self) -> tuple[Level, ...]:
        """Every segment level, with the most evidence first."""
        levels = [
            Level(
                segment=level.column,
                level=level.level,
                rows=level.rows,
                actual=level.actual,
                expected=level.expected,
                log_e=finite(level.log_e),
                log_threshold=level.log_threshold,
                alarmed=level.alarmed,
                diagnosis=finding_of(level.diagnosis),
            )
            for level in (() if self.by_segment is None else self.by_segment.levels)
        ]
        return tuple(sorted(levels, key=lambda level: (-level.log_e, level.name)))


def interval_fields(interval: RatioInterval) -> dict[str, Any]:
    """As a `Step` holds it."""
    bounded = math.isfinite(interval.low) and math.isfinite(interval.high)
    values = (interval.low, interval.high, interval.approximate) if bounded else (None,) * 3
    return dict(zip(("ae_low", "ae_high", "ae_approximate"), values, strict=True))


def finding_of(diagnosis: Diagnosis | None) -> Finding | None:
    if diagnosis is None:
        return None
    return Finding(
        direction=diagnosis.direction,
        start=str(diagnosis.start),
        actual=diagnosis.actual,
        expected=diagnosis.expected,
        low=diagnosis.low,
        high=diagnosis.high,
        sentence=str(diagnosis),
    )
