"""A challenger's test within an epoch: taken up where it stood, and stored with each batch."""

from dataclasses import asdict, fields

from sqlalchemy import insert, select

from calib_core import Comparison
from calib_monitor.evidence.challenger import ChallengerStep, ChallengerTest
from calib_monitor.periods import Period
from calib_monitor.quality import Inspection
from calib_monitor.run.open_monitor import OpenMonitor, Transaction
from calib_monitor.store import ledger
from calib_monitor.store.ledger import Epoch
from calib_monitor.store.schema import comparisons, epochs
from calib_monitor.text import challenger as text


class ChallengerTally:
    """Another column, or one that missed a period, begins a new test."""

    def __init__(self, opened: OpenMonitor, epoch: Epoch) -> None:
        self.steps: list[ChallengerStep] = []
        self.contest: ChallengerTest | None = None
        if not (name := opened.monitor.columns.challenger):
            return
        self.contest = ChallengerTest.start(opened.monitor, name)
        columns = [comparisons.c[field.name] for field in fields(ChallengerStep)]
        query = select(epochs.c.challenger_state, *columns).join_from(comparisons, epochs)
        latest = query.where(epochs.c.id == epoch.id, comparisons.c.position == epoch.periods)
        with opened.store.reading() as connection:
            row = connection.execute(latest).first()
        if row and row.challenger == name:
            resumed = Comparison.from_json(row.challenger_state)
            self.contest = ChallengerTest(opened.monitor, name, resumed, ChallengerStep(*row[1:]))

    def count(self, period: Period, inspection: Inspection) -> None:
        if self.contest:
            self.steps.append(self.contest.advance(period, inspection))

    def store(self, transaction: Transaction) -> None:
        if not (self.contest and self.steps):
            return
        connection, epoch = transaction.connection, transaction.epoch
        rows = [
            asdict(step) | {"epoch_id": epoch.id, "position": position}
            for position, step in enumerate(self.steps, epoch.periods + 1)
        ]
        connection.execute(insert(comparisons), rows)
        ledger.update_epoch(connection, epoch, challenger_state=self.contest.comparison.to_json())
        for step in self.steps:
            if step.alarm_period == step.period:
                transaction.alerts.keep_current(text.notice(step, epoch.settings["alpha"]))
