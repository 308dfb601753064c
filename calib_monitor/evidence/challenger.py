"""A challenger against the champion, period by period, with results that the store can hold."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from calib_core import Comparison, Sample
from calib_monitor.config import Model
from calib_monitor.evidence.seasons import in_season
from calib_monitor.limits import LARGEST
from calib_monitor.periods import Period

if TYPE_CHECKING:
    from calib_monitor.quality import Inspection

#: Of one batch, the rows that only show the dispersion, where that is not known.
_TEACHING_SHARE = 0.2


@dataclass(frozen=True)
class ChallengerStep:
    """A challenger's test after one period. All figures run from its first period on."""

    #: Its column.
    challenger: str
    first_period: str
    period: str
    rows: int
    #: Rows without a valid prediction of its own, in which it ties with the champion.
    missing: int
    #: Rows in which it was held within a factor of 2 of the champion.
    capped: int
    deviance_saved: float
    log_e: float
    #: When it was shown to be better.
    alarm_period: str | None
    approximate: bool


@dataclass
class ChallengerTest:
    model: Model
    name: str
    comparison: Comparison
    last: ChallengerStep | None = None

    @classmethod
    def start(cls, model: Model, name: str) -> Self:
        return cls(model, name, Comparison.under(model.process_settings()))

    def advance(self, period: Period, inspection: "Inspection") -> ChallengerStep:
        champion, rival, missing = _pair(inspection)
        champion, rival = (in_season(each, self.model, period) for each in (champion, rival))
        self.comparison.update(champion, rival.prediction)
        return self._note(period.label, missing)

    def at_once(self, inspection: "Inspection", seed: int) -> ChallengerStep:
        """Rows without times, as one period."""
        champion, rival, missing = _pair(inspection)
        keys = (champion.outcome, champion.volume, rival.prediction, champion.prediction)
        order = np.random.default_rng(seed).permutation(np.lexsort(keys))
        teaching = int(_TEACHING_SHARE * len(order)) * (champion.dispersion is None)
        for rows in filter(len, (order[:teaching], order[teaching:])):
            self.comparison.update(champion.take(rows), rival.prediction[rows])
        return self._note("all", missing)

    def _note(self, period: str, missing: int) -> ChallengerStep:
        test, last = self.comparison, self.last
        step = ChallengerStep(
            challenger=self.name,
            first_period=last.first_period if last else period,
            period=period,
            rows=test.rows,
            missing=missing + (last.missing if last else 0),
            capped=test.capped,
            deviance_saved=test.deviance_saved,
            log_e=test.log_e,
            alarm_period=last.alarm_period if last else None,
            approximate=test.approximate,
        )
        if test.alarmed and not step.alarm_period:
            step = replace(step, alarm_period=period)
        self.last = step
        return step


def _pair(inspection: "Inspection") -> tuple[Sample, Sample, int]:
    """A fault in the challenger's column must not take a row from the champion's own test."""
    sample, given = inspection.sample, inspection.challenger
    assert sample is not None
    assert given is not None
    valid = sample.family.prediction_range.contains(given) & (np.abs(given) < LARGEST)
    rival = sample.with_prediction(np.where(valid, given, sample.prediction))
    return sample, rival, int(np.count_nonzero(~valid))
