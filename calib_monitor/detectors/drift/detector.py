"""The e-process of the whole book, which raises the drift alert and keeps the epoch's periods."""

from dataclasses import asdict, dataclass
from typing import Any

from sqlalchemy import Connection

from calib_core import EProcess
from calib_core.bets.covariance import common_variance
from calib_core.large import own_variance
from calib_monitor.config import Monitor
from calib_monitor.detectors.base import Detector, Turn
from calib_monitor.detectors.drift.interval import interval_fields, interval_sentence
from calib_monitor.detectors.drift.lookalikes import Lookalike, lookalike_sentence, looks_like
from calib_monitor.findings import Finding, Step, basis, finding_of, impossible_sentence
from calib_monitor.notices import Notice
from calib_monitor.numbers import INFINITE_LOG_E, finite, log_threshold
from calib_monitor.periods import Period, now
from calib_monitor.quality.hints import unit_hints
from calib_monitor.quality.look import Look
from calib_monitor.quality.recording import nil_sentence
from calib_monitor.quality.screen import as_key
from calib_monitor.store.epochs import Epoch, epoch_value, insert_rows, list_periods, update_epoch
from calib_monitor.store.schema import periods

#: The periods that say whether an alarm looks like swings or seasons.
RECENT_STEPS = 800


@dataclass(frozen=True)
class Alarm:
    """What was known in the period in which the evidence first reached 1/α."""

    step: Step
    finding: Finding | None
    looks_like: Lookalike | None


class Drift(Detector[Turn]):
    def __init__(self, look: Look) -> None:
        super().__init__(look)
        self.process = EProcess.under(self.monitor.process_settings(self.monitor.period))
        #: Oldest first.
        self.steps: dict[Period, Step] = {}
        self.alarm: Alarm | None = None
        self._name = ""
        self._unsaved: list[dict[str, Any]] = []

    @classmethod
    def is_wanted(cls, monitor: Monitor) -> bool:
        return bool(monitor.columns.time)

    @property
    def finding(self) -> Finding | None:
        return finding_of(self.process.diagnosis())

    def resume(self, connection: Connection, epoch: Epoch) -> None:
        self._name = epoch.monitor
        if state := epoch_value(connection, epoch, "state"):
            self.process = EProcess.from_json(state)
            self.steps = {epoch.period(x.start): x for x in list_periods(connection, epoch)}

    def update(self, turn: Turn) -> None:
        process, sample, alarmed = self.process, turn.sample(self.monitor), self.process.alarmed
        process.update(sample, label=turn.period.label)
        own = own_variance(sample)
        common, dispersion = common_variance(self.monitor.null, sample), process.dispersion
        (cut, excess), beyond = turn.inspection.cuts, turn.inspection.beyond.rows
        # Rows that were left out for their outcome bias the total from then on.
        biased = beyond or any(step.beyond for step in self.steps.values())
        step = self.steps[turn.period] = Step(
            period=turn.period.label,
            rows=len(sample),
            actual=sample.actual,
            expected=sample.expected,
            variance=None if dispersion is None else dispersion * own + common,
            log_e=finite(process.log_e),
            log_e_ehl=finite(process.log_e_ehl),
            dispersion=dispersion,
            cut=cut,
            excess=excess,
            beyond=beyond,
            **({} if biased else interval_fields(process.interval)),
        )
        read = {"totals": asdict(turn.totals), "set_aside": turn.inspection.bad}
        self._unsaved.append(asdict(step) | read | {"start": turn.period.start})
        turn.log_e, turn.drifted, turn.approximate = (
            step.log_e,
            process.alarmed,
            process.approximate,
        )
        if process.alarmed and not alarmed:
            recent = dict(list(self.steps.items())[-RECENT_STEPS:])
            self.alarm = Alarm(step, self.finding, looks_like(recent, self.monitor))
            turn.drift_notice = self._notice(self.alarm, turn)
            self.notices.append(turn.drift_notice)

    def save(self, connection: Connection, epoch: Epoch) -> None:
        """The unique keys refuse a period or a position that another run has stored."""
        if not self._unsaved:
            return
        numbered = enumerate(self._unsaved, epoch.periods + 1)
        rows = [row | {"position": position, "stored_at": now()} for position, row in numbered]
        insert_rows(connection, periods, epoch, rows)
        update_epoch(
            connection,
            epoch,
            periods=epoch.periods + len(rows),
            state=self.process.to_json(),
            diagnosis=(finding := self.finding) and asdict(finding),
            approximate=self.process.approximate,
            alarm_period=self.alarm.step.period if self.alarm else epoch.alarm_period,
        )
        self._unsaved = []

    def _notice(self, alarm: Alarm, turn: Turn) -> Notice:
        step, model = alarm.step, self.monitor
        lines = [
            # A tolerance, or watching one direction, can make such rows no evidence.
            impossible_sentence(turn.inspection.impossible_ids) * (step.log_e >= INFINITE_LOG_E),
            nil_sentence(turn.inspection, as_key),
            alarm.finding.sentence if alarm.finding else "",
            *unit_hints(turn.sample(model), has_volume=bool(model.columns.exposure)),
            interval_sentence(step, model, drift=True),
            lookalike_sentence(alarm.looks_like, self._name),
        ]
        rests_on = basis(step.log_e, log_threshold(model.alpha), model, self.process.approximate)
        return Notice("drift", "", step.period, f"drift found in {step.period}", lines, rests_on)
