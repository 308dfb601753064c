"""An epoch's audits in brief. Reading them loads none of the statistics."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection

from calib_monitor.numbers import log_threshold
from calib_monitor.store.epochs import Epoch, of_epoch
from calib_monitor.store.records import records
from calib_monitor.store.schema import audits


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
    sample_rows: int | None = None

    @property
    def rejects(self) -> bool:
        return self.log_e >= log_threshold(self.alpha)


def list_audits(connection: Connection, epoch: Epoch | None) -> tuple[AuditSummary, ...]:
    """Oldest first."""
    return records(connection, AuditSummary, of_epoch(audits, epoch).order_by(audits.c.id))
