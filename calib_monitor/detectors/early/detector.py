"""The early warning's test, which raises its alert and keeps its calendar periods."""

from dataclasses import asdict, dataclass
from typing import Any

from sqlalchemy import Connection, update

from calib_core.sequential.settlements import SettlementWarning
from calib_monitor.config import Monitor
from calib_monitor.detectors.base import Detector
from calib_monitor.detectors.early.baseline import Baseline
from calib_monitor.detectors.early.evidence import EarlyAlarm, EarlyEvidence
from calib_monitor.detectors.early.inflation import SettlementEvidence
from calib_monitor.detectors.early.results import (
    EarlyStep,
    as_development,
    caveats,
    finding_sentence,
)
from calib_monitor.findings import in_force
from calib_monitor.notices import Notice
from calib_monitor.numbers import format_evidence, log_threshold
from calib_monitor.periods import Period, now
from calib_monitor.quality.look import Look
from calib_monitor.store.epochs import Epoch, insert_rows, of_epoch, require_same
from calib_monitor.store.schema import early_periods, early_warnings


@dataclass(frozen=True)
class CalendarTurn:
    """The upcoming calendar period, whose cohorts have all been added to the evidence."""

    period: Period
    #: As the source has them, bad rows' included.
    events: float
    #: No bet is placed on it.
    skip: bool


class Early(Detector[CalendarTurn]):
    feed = "calendar"

    def __init__(self, look: Look) -> None:
        super().__init__(look)
        #: None until its pattern or its reference is known.
        self.evidence: EarlyEvidence | SettlementEvidence | None = None
        #: Since the last commit.
        self.steps: dict[CalendarTurn, EarlyStep] = {}

    @classmethod
    def is_wanted(cls, monitor: Monitor) -> bool:
        return monitor.early is not None

    def resume(self, connection: Connection, epoch: Epoch) -> None:
        row = connection.execute(of_epoch(early_warnings, epoch)).first()
        if row and row.periods:
            require_same(epoch, row.settings, self.monitor.early_settings(), "early.")
            if isinstance(known := as_development(row.development), Baseline):
                warning = SettlementWarning.from_json(row.state)
                self.evidence = SettlementEvidence(self.monitor, known, warning)
            else:
                self.evidence = EarlyEvidence.of(self.monitor, known, row.state)

    def update(self, turn: CalendarTurn) -> None:
        assert self.evidence is not None
        step = self.steps[turn] = self.evidence.settle(skip=turn.skip)
        if (alarm := self.evidence.alarm) and alarm.step is step:
            self.notices.append(self._notice(alarm, self.evidence))

    def save(self, connection: Connection, epoch: Epoch) -> None:
        values: dict[str, Any] = {"settings": self.monitor.early_settings()}
        if self.steps and (evidence := self.evidence):
            values |= {
                "development": asdict(evidence.development),
                "periods": evidence.warning.periods,
                "state": evidence.warning.to_json(),
                "approximate": evidence.approximate,
                "vintages": [asdict(vintage) for vintage in evidence.vintages],
            }
            if alarm := evidence.alarm:
                diagnosis = alarm.finding and asdict(alarm.finding)
                values |= {"alarm_period": alarm.period, "diagnosis": diagnosis}
        own = update(early_warnings).filter_by(epoch_id=epoch.id)
        if not connection.execute(own.values(values)).rowcount:
            insert_rows(
                connection, early_warnings, epoch, [{"periods": 0, "approximate": False} | values]
            )
        rows = [
            asdict(step)
            | {"start": turn.period.start, "events_counted": turn.events, "stored_at": now()}
            for turn, step in self.steps.items()
        ]
        insert_rows(connection, early_periods, epoch, rows)
        self.steps = {}

    def _notice(self, alarm: EarlyAlarm, evidence: EarlyEvidence | SettlementEvidence) -> Notice:
        alpha, known = self.monitor.alpha, evidence.development
        other_cause, rests_on = caveats(known, approximate=evidence.approximate)
        lines = [
            finding_sentence(alarm.finding),
            other_cause or str(known),
            f"The early evidence up to {alarm.step.period} is {format_evidence(alarm.step.log_e)}; "
            f"the threshold is {format_evidence(log_threshold(alpha))}. α is {alpha:g}.",
            rests_on,
        ]
        title = f"early warning in {alarm.period}"
        return Notice("early", "", alarm.period, title, lines, in_force(self.monitor))
