"""An epoch's stored audits."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, select

from calib_core import Excursion
from calib_monitor.evidence.findings import Audit, BandPoint, CurveBlock, PrudenceTest
from calib_monitor.numbers import log_threshold
from calib_monitor.queries.history import Epoch, NotFoundError
from calib_monitor.queries.records import record, records
from calib_monitor.store.schema import audits, bands, curves, prudence


@dataclass(frozen=True)
class AuditSummary:
    """An audit without its band, curve and prudence tests."""

    first_period: str
    #: The window's last period, which names the audit.
    period: str
    stored_at: datetime
    alpha: float
    rows: int
    actual: float
    expected: float
    log_e: float
    band_rejects: bool
    score: float | None
    miscalibration: float | None
    discrimination: float | None
    uncertainty: float | None
    gini: float | None
    gini_error: float | None
    verdict: str | None

    @property
    def rejects(self) -> bool:
        return self.log_e >= log_threshold(self.alpha)


def list_audits(connection: Connection, epoch: Epoch | None) -> tuple[AuditSummary, ...]:
    """Oldest first."""
    if epoch is None:
        return ()
    query = select(audits).where(audits.c.epoch_id == epoch.id).order_by(audits.c.id)
    return records(connection, AuditSummary, query)


def load_audit(connection: Connection, epoch: Epoch | None, period: str) -> Audit:
    """The whole audit of the window that ends with `period`."""
    if epoch is None or period not in (known.period for known in list_audits(connection, epoch)):
        raise NotFoundError(f"no audit of this epoch ends with the period {period!r}")
    query = select(audits).where(audits.c.epoch_id == epoch.id, audits.c.period == period)
    row = connection.execute(query).mappings().one()
    band, curve, tests = (
        select(table).where(table.c.audit_id == row["id"]).order_by(table.c.id)
        for table in (bands, curves, prudence)
    )
    return record(
        Audit,
        row,
        outside=tuple(Excursion(**stretch) for stretch in row["outside"]),
        band=records(connection, BandPoint, band),
        curve=records(connection, CurveBlock, curve),
        prudence=records(connection, PrudenceTest, tests),
    )
