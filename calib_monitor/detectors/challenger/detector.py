"""A challenger against the champion. Another column, or one that missed a period, begins anew."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial

import numpy as np
from sqlalchemy import Connection

from calib_core.arrays import Bools, Floats
from calib_core.sample import Sample
from calib_core.sequential.comparison import Comparison
from calib_monitor.config import Monitor
from calib_monitor.detectors.base import Detector, Turn
from calib_monitor.detectors.challenger.steps import ALL_ROWS, ChallengerStep
from calib_monitor.detectors.seasons import seasoning
from calib_monitor.limits import LARGEST
from calib_monitor.notices import Notice, one_line
from calib_monitor.quality.inspection import Inspection
from calib_monitor.quality.look import Look
from calib_monitor.store.epochs import Epoch, epoch_value, insert_rows, of_epoch, update_epoch
from calib_monitor.store.records import records
from calib_monitor.store.schema import comparisons

#: Of one batch, the rows that only show the dispersion, where that is not known.
_TEACHING_SHARE = 0.2


class Challenger(Detector[Turn]):
    def __init__(self, look: Look) -> None:
        super().__init__(look)
        self.name = str(self.monitor.columns.challenger)
        self.comparison = Comparison.under(self.monitor.process_settings())
        #: Since the last commit.
        self.steps: list[ChallengerStep] = []
        self._last: ChallengerStep | None = None

    @classmethod
    def is_wanted(cls, monitor: Monitor) -> bool:
        return bool(monitor.columns.challenger)

    def resume(self, connection: Connection, epoch: Epoch) -> None:
        latest = of_epoch(comparisons, epoch).filter_by(
            position=epoch.periods, challenger=self.name
        )
        if found := records(connection, ChallengerStep, latest):
            self._last = found[0]
            self.comparison = Comparison.from_json(
                epoch_value(connection, epoch, "challenger_state")
            )

    def update(self, turn: Turn) -> None:
        blocks, season = turn.inspection.blocks, seasoning(self.monitor, turn.period)
        pairs = blocks.through(partial(_pair, season))
        missing = blocks.sum(lambda own: int(np.count_nonzero(~_is_valid(own))))
        if self.monitor.columns.time:
            self.comparison.update_blocks(pairs)
            self._note(turn.period.label, missing)
            return
        parts = pairs.dealt(partial(_teaching_first, self.monitor.audit.seed))
        for number in sorted(parts):
            self.comparison.update_blocks(parts[number])
        self._note(ALL_ROWS, missing)

    def save(self, connection: Connection, epoch: Epoch) -> None:
        if self.steps:
            numbered = enumerate(self.steps, epoch.periods + 1)
            rows = [asdict(step) | {"position": position} for position, step in numbered]
            insert_rows(connection, comparisons, epoch, rows)
            update_epoch(connection, epoch, challenger_state=self.comparison.to_json())
            self.steps = []

    def _note(self, period: str, missing: int) -> None:
        test, last = self.comparison, self._last
        step = self._last = ChallengerStep(
            challenger=self.name,
            first_period=last.first_period if last else period,
            period=period,
            rows=test.rows,
            missing=missing + (last.missing if last else 0),
            capped=test.capped,
            deviance_saved=test.deviance_saved,
            log_e=test.log_e,
            alarm_period=(last and last.alarm_period) or (period if test.alarmed else None),
            approximate=test.approximate,
        )
        self.steps.append(step)
        if step.alarm_period == period:
            title = f"the challenger {one_line(self.name)} is better"
            lines = [step.verdict(), *step.details(self.monitor.alpha)]
            subject = f"from {step.first_period}"
            self.notices.append(Notice("challenger", subject, period, title, lines, replaces=True))


def _pair(season: Callable[[Sample], Sample], block: Inspection) -> tuple[Sample, Floats]:
    """A fault in the challenger's column must not take a row from the champion's own test."""
    sample, given = block.tested, block.challenger
    assert given is not None
    rival = sample.with_prediction(np.where(_is_valid(block), given, sample.prediction))
    return season(sample), season(rival).prediction


def _teaching_first(seed: int, pair: tuple[Sample, Floats]) -> dict[int, tuple[Sample, Floats]]:
    """Rows without times, as two periods if the first must show the dispersion."""
    champion, rival = pair
    keys = (champion.outcome, champion.volume, rival, champion.prediction)
    order = np.random.default_rng(seed).permutation(np.lexsort(keys))
    teaching = int(_TEACHING_SHARE * len(order)) * (champion.dispersion is None)
    parts = enumerate((order[:teaching], order[teaching:]))
    return {number: (champion.take(rows), rival[rows]) for number, rows in parts if len(rows)}


def _is_valid(block: Inspection) -> Bools:
    given = block.challenger
    assert given is not None
    return np.asarray(
        block.tested.family.prediction_range.contains(given) & (np.abs(given) < LARGEST)
    )
