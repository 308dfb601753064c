"""The audit: all periods of its window as one batch, and its record."""

from dataclasses import asdict, replace
from typing import Any

from sqlalchemy import Connection, insert, select

from calib_core import Excursion
from calib_core.compiled import Progress
from calib_monitor.config import Monitor
from calib_monitor.detectors.audit.battery import run_audit
from calib_monitor.detectors.audit.grades import GradeSums, GradeTable, has_grade_tests
from calib_monitor.detectors.audit.results import (
    Audit,
    BandPoint,
    CurveBlock,
    PrudenceTest,
    band_sentence,
    sample_sentence,
)
from calib_monitor.detectors.audit.rows import WindowRows
from calib_monitor.detectors.audit.summaries import list_audits
from calib_monitor.detectors.base import Detector, Turn
from calib_monitor.findings import basis, totals_sentence
from calib_monitor.notices import Notice
from calib_monitor.numbers import log_threshold, span
from calib_monitor.periods import now
from calib_monitor.quality.look import Look
from calib_monitor.quality.symptoms import fall_at_end
from calib_monitor.store.epochs import Epoch, NotFoundError, of_epoch
from calib_monitor.store.records import record, records
from calib_monitor.store.schema import audits, bands, curves, prudence


class Auditor(Detector[Turn]):
    feed = "window"

    def __init__(self, look: Look) -> None:
        super().__init__(look)
        self.audit: Audit | None = None
        self.progress: Progress | None = None
        #: By their windows.
        self._unsaved: dict[tuple[str, str], Audit] = {}
        self.begin("", "")

    def begin(self, first: str, last: str, *, past: bool = False) -> None:
        """Take up the window of these periods. A `past` one is no news, and raises no alert."""
        self.audit, self.window, self._past = None, (first, last), past
        graded = self.monitor.columns.grade and has_grade_tests(self.monitor)
        self._grades = GradeSums(self.monitor) if graded else None
        self._rows = WindowRows(self.monitor)
        self._biased = False

    @classmethod
    def is_wanted(cls, monitor: Monitor) -> bool:
        return monitor.audit.every != "never"

    def update(self, turn: Turn) -> None:
        self._rows.add(turn)
        self._biased |= bool(turn.inspection.beyond.rows)
        if self._grades:
            self._grades.add(turn.period, turn.inspection)

    def finish(self) -> None:
        if not self._rows.rows:
            return
        monitor = self.monitor
        falling = not monitor.knows_maturity and self._is_falling()
        whole, (sample, amount, period) = self._rows.whole, self._rows.release()
        self._rows = WindowRows(monitor)
        audit = run_audit(
            sample,
            monitor,
            monitor.audit,
            amount=amount,
            period=period if monitor.columns.time else None,
            falling=falling,
            biased=self._biased,
            whole=whole,
            progress=self.progress,
        )
        self.audit = replace(audit, by_grade=self._grades.table() if self._grades else None)
        self._unsaved[self.window] = self.audit
        if audit.rejects and not self._past:
            last, title = self.window[1], f"the audit of {span(*self.window)} found miscalibration"
            lines = [
                totals_sentence(audit.rows, audit.actual, audit.expected),
                band_sentence(audit),
                *filter(None, [sample_sentence(audit)]),
            ]
            rests_on = basis(audit.log_e, log_threshold(audit.alpha), monitor, audit.approximate)
            self.notices.append(Notice("audit", last, last, title, lines, rests_on, replaces=True))

    def save(self, connection: Connection, epoch: Epoch) -> None:
        # Without the latest, a past one would pass for it.
        for (first, last), audit in self._unsaved.items() if self.audit else ():
            self._store(connection, epoch, asdict(audit) | {"first_period": first, "period": last})
        self._unsaved = {}

    @staticmethod
    def _store(connection: Connection, epoch: Epoch, values: dict[str, Any]) -> None:
        parts = {
            bands: values.pop("band"),
            curves: values.pop("curve"),
            prudence: values.pop("prudence"),
        }
        new = insert(audits).values(epoch_id=epoch.id, stored_at=now(), **values)
        audit_id = connection.execute(new.returning(audits.c.id)).scalar_one()
        for table, rows in parts.items():
            if rows:
                connection.execute(insert(table).values(audit_id=audit_id), rows)

    def _is_falling(self) -> bool:
        """Whether the last periods' actual / expected is surely below its old level."""
        actual, expected = self._rows.actual, self._rows.expected
        return (
            fall_at_end(actual, expected, counts=self.monitor.distribution.counts, to=1) is not None
        )


def load_audit(connection: Connection, epoch: Epoch | None, period: str) -> Audit:
    """The whole audit of the window that ends with `period`."""
    if period not in (known.period for known in list_audits(connection, epoch)):
        raise NotFoundError(f"no audit of this epoch ends with the period {period!r}")
    row = connection.execute(of_epoch(audits, epoch).filter_by(period=period)).mappings().one()
    band, curve, tests = (
        select(table).where(table.c.audit_id == row["id"]).order_by(table.c.id)
        for table in (bands, curves, prudence)
    )
    return record(
        Audit,
        row,
        outside=tuple(Excursion(**stretch) for stretch in row["outside"]),
        by_grade=row["by_grade"] and GradeTable.from_json(row["by_grade"]),
        band=records(connection, BandPoint, band),
        curve=records(connection, CurveBlock, curve),
        prudence=records(connection, PrudenceTest, tests),
    )
