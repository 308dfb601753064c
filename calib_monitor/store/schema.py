"""The store's tables. They hold aggregates, and of rows only the ids of those set aside.

Databases are built by the revisions in `migrations/`; a test keeps the two equal.
"""

from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    DateTime,
    Dialect,
    Double,
    Enum,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    UniqueConstraint,
    false,
    text,
)

from calib_monitor.notices import Topic
from calib_monitor.quality.causes import Cause
from calib_monitor.versions import Role

#: Ids are 32-bit in PostgreSQL, which refuses to compare them with more.
LARGEST_ID = 2**31 - 1


class Moment(TypeDecorator[datetime]):
    """A time in UTC, also in SQLite, which keeps no zone."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


class Words(TypeDecorator[str]):
    """Text that may come from the data, less the one character that PostgreSQL refuses."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and value.replace("\0", "\N{SYMBOL FOR NULL}")


def _named(kind: type[StrEnum]) -> Enum:
    """Text in the database, and a member of `kind` here."""
    return Enum(kind, native_enum=False, length=20, values_callable=lambda _: list(map(str, kind)))


metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


def _table(name: str, *parts: Any) -> Table:
    return Table(name, metadata, Column("id", Integer, primary_key=True), *parts)


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _parent(noun: str, *, nullable: bool = False) -> Column[int]:
    return Column(f"{noun}_id", ForeignKey(f"{noun}s.id"), nullable=nullable, index=True)


def _topic() -> Column[Any]:
    return Column("topic", _named(Topic), nullable=False, server_default="main")


_Document = JSON(none_as_null=True)

monitors = _table(
    "monitors",
    Column("name", Words, nullable=False, unique=True),
    _required("created_at", Moment),
    Column("settings", _Document),  # As the last run found them, without secrets.
    Column("retired_from", Date),  # No rows are expected from this day on.
)

epochs = _table(
    "epochs",
    _parent("monitor"),
    _required("number", Integer),
    _required("reason", Text),  # first, version, reset or rebuild
    _required("started_at", Moment),
    Column("started_by", Words),
    Column("note", Words),
    Column("ended_at", Moment),
    Column("first_day", Date),  # Earlier rows are not this epoch's.
    _required("settings", _Document),  # Monitor.evidence_settings()
    _required("periods", Integer),
    Column("state", Text),
    Column("segment_state", Text),
    Column("diagnosis", _Document),  # The latest, as findings.Finding.
    Column("alarm_period", Text),
    _required("approximate", Boolean),  # The guarantee rests on an estimated dispersion.
    _required("undated", BigInteger),
    Column("outcome_labels", _Document),  # Those met so far, where `event` is set.
    Column("challenger_state", Text),
    Column("population", _Document),  # What `stability` compares with.
    Column("commits", Integer, nullable=False, server_default="0"),
    Column("stale_period", Text),
    # Its periods' actuals are known to be those of their totals.
    Column("recounted", Boolean, nullable=False, server_default=false()),
    Column("version", Words),
    Column("role", _named(Role), nullable=False, server_default="lead"),
    Column("last_day", Date),
    Column("seen_from", Date),
    Column("seen_to", Date),
    UniqueConstraint("monitor_id", "number"),
)

periods = _table(
    "periods",
    _parent("epoch"),
    _required("position", Integer),
    _required("start", Date),
    _required("period", Text),
    _required("rows", BigInteger),  # Those that became evidence.
    _required("set_aside", BigInteger),
    _required("actual", Double),
    _required("expected", Double),
    Column("variance", Double),  # Of actual, for a calibrated model.
    _required("log_e", Double),
    _required("log_e_ehl", Double),
    Column("dispersion", Double),
    _required("totals", _Document),  # sources.base.Totals
    _required("stored_at", Moment),
    Column("ae_low", Double),  # The true actual / expected of the epoch so far.
    Column("ae_high", Double),
    Column("ae_approximate", Boolean),
    Column("cut", BigInteger, nullable=False, server_default="0"),  # As in findings.Step.
    Column("excess", Double, nullable=False, server_default="0"),
    Column("beyond", BigInteger, nullable=False, server_default="0"),
    UniqueConstraint("epoch_id", "start"),
    UniqueConstraint("epoch_id", "position"),
)

segments = _table(
    "segments",
    _parent("epoch"),
    _required("segment", Words),  # The column's name.
    Column("level", Words),  # Null for the missing label.
    _required("rows", BigInteger),
    _required("actual", Double),
    _required("expected", Double),
    _required("log_e", Double),
    _required("log_threshold", Double),
    _required("alarmed", Boolean),
    Column("diagnosis", _Document),
    Column("expected_at_book", Double),  # Moved to the book's level in each period.
    Column("log_e_beyond_book", Double),
)

pocket_searches = _table(
    "pocket_searches",  # As PocketRecord.
    _parent("epoch"),
    _required("features", _Document),
    Column("amount", Words),  # The column that prices its pockets.
    _required("periods", Integer),  # The epoch's, when it last searched.
    _required("period", Text),
    _required("log_e", Double),
    _required("alarmed", Boolean),
    Column("alarm_period", Text),
    _required("pockets", _Document),
    Column("heat_map", _Document),
    _required("state", Text),
    _required("told", Text),  # The pockets that have raised alerts.
    UniqueConstraint("epoch_id"),
)

comparisons = _table(
    "comparisons",  # As ChallengerStep.
    _parent("epoch"),
    _required("position", Integer),  # Of its period.
    _required("challenger", Words),
    _required("first_period", Text),
    _required("period", Text),
    _required("rows", BigInteger),
    _required("missing", BigInteger),
    _required("capped", BigInteger),
    _required("deviance_saved", Double),
    _required("log_e", Double),
    Column("alarm_period", Text),
    _required("approximate", Boolean),
    UniqueConstraint("epoch_id", "position"),
)

stability = _table(
    "stability",
    _parent("epoch"),
    _required("start", Date),
    _required("period", Text),
    Column("segment", Words),  # Null for the predictions.
    _required("rows", BigInteger),
    _required("psi", Double),
    _required("noise", Double),
    _required("totals", _Document),
)

set_aside = _table(
    "set_aside",
    _parent("epoch"),
    Column("period", Text),  # Null for rows without a valid time.
    _required("row_id", Words),
    _required("reason", Words),
)

holds = _table(
    "holds",
    _parent("epoch"),
    _required("start", Date),
    _required("period", Text),
    _required("cause", _named(Cause)),
    _required("message", Words),
    _required("totals", _Document),
    _required("held_at", Moment),
    Column("decision", Text),  # Null while held.
    Column("decided_at", Moment),
    Column("decided_by", Words),
    Column("note", Words),
    _topic(),
    Column("bad_rows", Text),  # As in quality.decisions.Seen.
    Column("bad_events", Text),
)

revisions = _table(
    "revisions",
    _parent("epoch"),
    _required("start", Date),
    _required("period", Text),
    _required("totals", _Document),  # As the source has them now.
    _required("noticed_at", Moment),
    _topic(),
    UniqueConstraint("epoch_id", "topic", "start"),
)

audits = _table(
    "audits",
    _parent("epoch"),
    _required("first_period", Text),
    _required("period", Text),  # The window's last.
    _required("stored_at", Moment),
    _required("version", Text),
    _required("alpha", Double),
    _required("seed", Integer),
    _required("splits", Integer),
    _required("rows", BigInteger),
    _required("actual", Double),
    _required("expected", Double),
    _required("log_e", Double),
    _required("log_e_split", Double),
    Column("log_e_ehl", Double),
    Column("dispersion", Double),
    _required("approximate", Boolean),
    _required("band_rejects", Boolean),
    _required("outside", _Document),
    Column("score", Double),
    Column("miscalibration", Double),
    Column("discrimination", Double),
    Column("uncertainty", Double),
    Column("gini", Double),
    Column("verdict", Text),
    Column("band_doubt", Text),
    Column("prudence_doubt", Text),
    Column("gini_error", Double),
    Column("by_grade", _Document),
    Column("sample_rows", BigInteger),
    UniqueConstraint("epoch_id", "period"),
)

bands = _table(
    "bands",
    _parent("audit"),
    _required("prediction", Double),
    Column("lower", Double),  # Null where unbounded.
    Column("upper", Double),
)

curves = _table(
    "curves",
    _parent("audit"),
    _required("low", Double),
    _required("high", Double),
    _required("fitted", Double),
    _required("volume", Double),
)

prudence = _table(
    "prudence",
    _parent("audit"),
    _required("test", Text),
    _required("weighting", Text),
    Column("p_prudent", Double),
    Column("p_aggressive", Double),
)

early_warnings = _table(
    "early_warnings",
    _parent("epoch"),
    _required("settings", _Document),  # Monitor.early_settings()
    Column("development", _Document),  # Development, once it is known.
    _required("periods", Integer),
    Column("state", Text),
    Column("alarm_period", Text),
    Column("diagnosis", _Document),  # As it was at the alarm.
    _required("approximate", Boolean),
    Column("vintages", _Document),
    Column("waiting", Words),  # What the next calendar period waits for.
    UniqueConstraint("epoch_id"),
)

early_periods = _table(
    "early_periods",
    _parent("epoch"),
    _required("start", Date),
    _required("period", Text),
    _required("actual", Double),
    _required("expected", Double),
    _required("log_e", Double),
    _required("events_counted", Double),  # As the source had them then, bad rows' included.
    _required("stored_at", Moment),
    UniqueConstraint("epoch_id", "start"),
)

#: A cache. Without its line, a cohort is read whole.
open_cohorts = _table(
    "open_cohorts",
    _parent("epoch"),
    _required("start", Date),
    _required("basis", Text),  # A digest of the config and the pattern that it was made under.
    _required("summary", Text),  # early.summaries.Summary
    UniqueConstraint("epoch_id", "start"),
)

_UNRESOLVED = text("state != 'resolved'")

alerts = _table(
    "alerts",
    _parent("monitor"),
    _parent("epoch", nullable=True),
    _required("kind", Text),
    _required("subject", Words),
    _required("state", Text),  # open, acknowledged or resolved
    Column("period", Text),
    _required("title", Words),
    _required("body", Words),
    _required("raised_at", Moment),
    Column("announced_at", Moment),  # As an event, for automations.
    _topic(),
    Column("cause", Text),
    Index(
        "uq_alerts_unresolved",
        "monitor_id",
        "epoch_id",
        "kind",
        "subject",
        unique=True,
        sqlite_where=_UNRESOLVED,
        postgresql_where=_UNRESOLVED,
    ),
)

alert_changes = _table(
    "alert_changes",
    _parent("alert"),
    _required("state", Text),
    _required("changed_at", Moment),
    _required("changed_by", Words),
    Column("note", Words),
)

decisions = _table(
    "decisions",
    _parent("monitor"),
    _required("at", Moment),
    _required("by", Words),
    _required("action", Text),
    _required("subject", Words),  # The alert, the period or the epoch, in words.
    Column("note", Words),
)

deliveries = _table(
    "deliveries",
    _parent("alert"),
    _required("channel", Words),  # Its name, never its URL.
    _required("occasion", Text),  # raised, reminder or resolved
    Column("state", Text, nullable=False, index=True),  # pending, sent or dropped
    _required("attempts", Integer),
    Column("error", Words),
    _required("queued_at", Moment),
    Column("claimed_until", Moment),
    Column("sent_at", Moment),
)

runs = _table(
    "runs",
    _parent("monitor"),
    _required("started_at", Moment),
    _required("finished_at", Moment),
    _required("as_of", Moment),
    _required("outcome", Text),  # ok, held or failed
    _required("periods", Integer),
    Column("message", Words),
    Column("epochs", _Document),  # What later runs overwrite, as this one left it.
)
