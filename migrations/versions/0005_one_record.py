"""Holds, revisions and alerts name their topic, and all decisions stand in one record."""

from datetime import date, datetime
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

#: Each gives a monitor, a time, a person, an action, its subject and a note.
_DECISIONS = """
SELECT monitor_id, changed_at, changed_by,
    CASE c.state WHEN 'resolved' THEN 'resolve' ELSE 'acknowledge' END,
    'alert ' || a.id || ': ' || title, note
FROM alert_changes c JOIN alerts a ON a.id = alert_id WHERE changed_by != 'calibwatch'
UNION ALL
SELECT monitor_id, decided_at, decided_by,
    CASE decision WHEN 'skipped' THEN 'skip' ELSE 'accept' END, period, h.note
FROM holds h JOIN epochs e ON e.id = epoch_id
WHERE decision IN ('accepted', 'skipped') AND decided_by != 'calibwatch'
UNION ALL
SELECT monitor_id, started_at, COALESCE(started_by, 'unknown'), reason, 'epoch ' || number, note
FROM epochs WHERE reason != 'first'
ORDER BY 2
"""


def upgrade() -> None:
    _add_columns()
    _add_pockets()
    _allow_open_epochs()
    _classify_alerts()
    tables = sa.MetaData()
    tables.reflect(op.get_bind())
    _move_early_holds(tables)
    _move_early_revisions(tables)
    op.execute(f'INSERT INTO decisions (monitor_id, at, "by", action, subject, note) {_DECISIONS}')
    op.drop_column("early_warnings", "held")
    op.drop_column("early_warnings", "decisions")
    op.drop_column("early_periods", "events_now")
    op.drop_column("monitors", "config_digest")


def _add_columns() -> None:
    for table in ("holds", "revisions", "alerts"):
        op.add_column(
            table, sa.Column("topic", sa.String(20), nullable=False, server_default="main")
        )
    with op.batch_alter_table("revisions") as revisions:
        revisions.drop_constraint("uq_revisions_epoch_id_start")
        revisions.create_unique_constraint(
            "uq_revisions_epoch_id_topic_start", ["epoch_id", "topic", "start"]
        )
    with op.batch_alter_table("holds") as holds:
        holds.alter_column("cause", type_=sa.String(20))
        holds.add_column(sa.Column("bad_rows", sa.Text()))
        holds.add_column(sa.Column("bad_events", sa.Text()))
    op.add_column("alerts", sa.Column("cause", sa.Text()))
    op.add_column("audits", sa.Column("by_grade", sa.JSON()))
    op.add_column("audits", sa.Column("sample_rows", sa.BigInteger()))
    for name, kind in {"cut": sa.BigInteger, "excess": sa.Double, "beyond": sa.BigInteger}.items():
        op.add_column("periods", sa.Column(name, kind(), nullable=False, server_default="0"))
    op.add_column("epochs", sa.Column("commits", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("epochs", sa.Column("stale_period", sa.Text()))
    op.add_column(
        "epochs", sa.Column("recounted", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.create_table(
        "decisions",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("monitor_id", sa.Integer(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("by", "action", "subject")),
        sa.Column("note", sa.Text()),
        sa.ForeignKeyConstraint(["monitor_id"], ["monitors.id"], name="fk_decisions_monitor_id"),
        sa.PrimaryKeyConstraint("id", name="pk_decisions"),
    )
    op.create_index("ix_decisions_monitor_id", "decisions", ["monitor_id"])


def _add_pockets() -> None:
    for name in ("expected_at_book", "log_e_beyond_book"):
        op.add_column("segments", sa.Column(name, sa.Double()))
    op.create_table(
        "pocket_searches",
        *(sa.Column(name, sa.Integer(), nullable=False) for name in ("id", "epoch_id", "periods")),
        *(sa.Column(name, sa.JSON(), nullable=False) for name in ("features", "pockets")),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("period", "state", "told")),
        *(sa.Column(name, sa.Text()) for name in ("amount", "alarm_period")),
        sa.Column("log_e", sa.Double(), nullable=False),
        sa.Column("alarmed", sa.Boolean(), nullable=False),
        sa.Column("heat_map", sa.JSON()),
        sa.ForeignKeyConstraint(["epoch_id"], ["epochs.id"], name="fk_pocket_searches_epoch_id"),
        sa.PrimaryKeyConstraint("id", name="pk_pocket_searches"),
        sa.UniqueConstraint("epoch_id", name="uq_pocket_searches_epoch_id"),
    )
    op.create_index("ix_pocket_searches_epoch_id", "pocket_searches", ["epoch_id"])


def _allow_open_epochs() -> None:
    """Several at once, each with alerts of its own."""
    op.add_column("monitors", sa.Column("settings", sa.JSON()))
    op.add_column("monitors", sa.Column("retired_from", sa.Date()))
    op.add_column("runs", sa.Column("epochs", sa.JSON()))
    op.add_column("epochs", sa.Column("version", sa.Text()))
    op.add_column("epochs", sa.Column("role", sa.String(20), nullable=False, server_default="lead"))
    for name in ("last_day", "seen_from", "seen_to"):
        op.add_column("epochs", sa.Column(name, sa.Date()))
    op.execute("UPDATE epochs SET role = 'retired' WHERE ended_at IS NOT NULL")
    op.drop_index("uq_alerts_unresolved", "alerts")
    unresolved = sa.text("state != 'resolved'")
    op.create_index(
        "uq_alerts_unresolved",
        "alerts",
        ["monitor_id", "epoch_id", "kind", "subject"],
        unique=True,
        sqlite_where=unresolved,
        postgresql_where=unresolved,
    )


def _classify_alerts() -> None:
    """Until now only an alert's subject and text said what it was about."""
    for topic in ("early", "labels", "assumption"):
        op.execute(
            f"UPDATE alerts SET topic = '{topic}' "
            f"WHERE kind IN ('quality', 'revision') AND subject LIKE '{topic}: %'"
        )
    op.execute(
        "UPDATE alerts SET cause = substr(subject, length(period) + "
        "CASE topic WHEN 'early' THEN 9 ELSE 2 END) "
        "WHERE kind = 'quality' AND topic IN ('main', 'early')"
    )
    op.execute(
        "UPDATE epochs SET stale_period = (SELECT max(period) FROM alerts "
        "WHERE epoch_id = epochs.id AND kind = 'stale' AND state != 'resolved')"
    )


def _move_early_holds(tables: sa.MetaData) -> None:
    """Each had an alert, whose changes tell who decided on it."""
    connection = op.get_bind()
    alerts, changes, holds = (tables.tables[x] for x in ("alerts", "alert_changes", "holds"))
    for warning in connection.execute(sa.select(tables.tables["early_warnings"])).all():
        waiting = {warning.held["subject"]: None} if warning.held else {}
        for subject, decision in (warning.decisions | waiting).items():
            own = sa.select(alerts).filter_by(epoch_id=warning.epoch_id, subject=subject)
            alert = connection.execute(own.order_by(alerts.c.id.desc())).all()[0]
            values: dict[str, Any] = {
                "period": alert.period,
                "start": _start(alert.period),
                "totals": {},
            }
            values |= {"cause": alert.cause, "message": alert.body.rpartition("\n")[0]}
            if decision:
                last = sa.select(changes).filter_by(alert_id=alert.id).order_by(changes.c.id.desc())
                change = connection.execute(last).all()[0]
                values |= {"decided_at": change.changed_at, "decided_by": change.changed_by}
                values |= {"decision": decision, "note": change.note}
            new = holds.insert().values(epoch_id=warning.epoch_id, held_at=alert.raised_at)
            connection.execute(new.values(topic="early", **values))


def _move_early_revisions(tables: sa.MetaData) -> None:
    connection, periods = op.get_bind(), tables.tables["early_periods"]
    revised = sa.select(periods).where(periods.c.events_now != periods.c.events_counted)
    for row in connection.execute(revised).all():
        values = {"epoch_id": row.epoch_id, "start": row.start, "period": row.period}
        values |= {"totals": {"outcome": row.events_now}, "noticed_at": row.stored_at}
        connection.execute(tables.tables["revisions"].insert().values(topic="early", **values))


def _start(label: str) -> date:
    if "W" in label:
        return datetime.fromisoformat(label).date()
    year, _, quarter = label.partition("-Q")
    day = f"{year}-{3 * int(quarter) - 2:02}" if quarter else label
    return date.fromisoformat(f"{day}-01-01"[:10])
