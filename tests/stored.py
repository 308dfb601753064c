"""Stores filled row by row, for tests and benchmarks that need a given history or a large one."""

from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, date, datetime, timedelta

import yaml
from sqlalchemy import Engine, event, insert

from calib_monitor.config import load_config
from calib_monitor.findings import Finding
from calib_monitor.periods import Period
from calib_monitor.store import open_store, schema

MORNING = datetime(2025, 3, 3, 6, 0, tzinfo=UTC)
FINDING = Finding(
    "under", "2015-02", 130.0, 100.0, 0.1, 0.2, "Predictions are too low since 2015-02."
)
MONITOR = {
    "source": {"url": "${UNSET_WAREHOUSE}", "table": "scored"},
    "columns": {"time": "day", "prediction": "prediction", "outcome": "outcome"},
    "family": "poisson",
    "period": "month",
}


def write_config(folder, monitors, **root):
    """`monitors` maps each name to what it changes in MONITOR."""
    document = {**root, "monitors": {name: MONITOR | own for name, own in monitors.items()}}
    path = folder / "calibwatch.yaml"
    path.write_text(yaml.safe_dump(document), encoding="utf-8")
    return load_config(path)


@contextmanager
def statements():
    """Collects the SQL that any engine runs."""
    made = []

    def collect(connection, cursor, statement, *_):
        made.append(statement)

    event.listen(Engine, "before_cursor_execute", collect)
    try:
        yield made
    finally:
        event.remove(Engine, "before_cursor_execute", collect)


@contextmanager
def filling(config, name):
    with open_store(config) as store, store.writing() as connection:
        yield Filler(connection, config, name)


class Filler:
    """Adds one monitor to the store, and then its rows."""

    def __init__(self, connection, config, name):
        self.connection = connection
        self.settings = config.monitor(name).evidence_settings()
        self.monitor_id = self.add(schema.monitors, name=name, created_at=MORNING)
        self.epoch_id = None

    def add(self, table, **values):
        return self.connection.execute(insert(table).values(**values)).inserted_primary_key[0]

    def epoch(self, log_es, **values):
        """An epoch with one month from 2015-01 on for each log e-value."""
        usual = {"number": 1, "reason": "first", "started_at": MORNING, "settings": self.settings}
        usual |= {"periods": len(log_es), "approximate": False, "undated": 0}
        self.epoch_id = self.add(schema.epochs, monitor_id=self.monitor_id, **usual | values)
        if log_es:
            rows = [self._period(position, log_e) for position, log_e in enumerate(log_es)]
            self.connection.execute(insert(schema.periods), rows)
        return self

    def drifted(self, log_es=(0.0, 1.0, 4.0), **alert):
        self.epoch(log_es, alarm_period="2015-03", diagnosis=asdict(FINDING))
        return self.alert("drift", **alert)

    def warned(self):
        known = {"settings": {"margin": 0.5}, "periods": 1, "approximate": False}
        self.add(schema.early_warnings, epoch_id=self.epoch_id, alarm_period="2015-06", **known)
        month = {"start": date(2015, 6, 1), "period": "2015-06", "stored_at": MORNING, "log_e": 4.0}
        totals = {"actual": 90.0, "expected": 50.0, "events_counted": 90.0}
        self.add(schema.early_periods, epoch_id=self.epoch_id, **month, **totals)
        return self.alert("early")

    def alert(self, kind, sendings=(), **values):
        usual = {"subject": "", "state": "open", "title": f"a {kind} alert", "body": "Its body."}
        usual |= {"monitor_id": self.monitor_id, "epoch_id": self.epoch_id, "raised_at": MORNING}
        alert_id = self.add(schema.alerts, kind=kind, **usual | values)
        for sending in sendings:
            usual = {"channel": "mail", "occasion": "raised", "attempts": 1, "queued_at": MORNING}
            self.add(schema.deliveries, alert_id=alert_id, **usual | sending)
        return self

    def run(self, outcome="ok", at=MORNING, message=None):
        times = {"started_at": at, "finished_at": at + timedelta(seconds=30), "as_of": at}
        values = {"outcome": outcome, "periods": 0, "message": message}
        self.add(schema.runs, monitor_id=self.monitor_id, **times, **values)
        return self

    def hold(self, message="too many bad rows", decision=None):
        when = {"start": date(2015, 4, 1), "period": "2015-04", "held_at": MORNING}
        why = {"cause": "bad_rows", "message": message, "totals": {}}
        if decision:
            why |= {"decision": decision, "decided_at": MORNING, "decided_by": "kim"}
        self.add(schema.holds, epoch_id=self.epoch_id, **when, **why)
        return self

    def level(self, label, *, alarmed=False):
        totals = {"rows": 10, "actual": 3.0, "expected": 2.0, "log_e": 6.0 if alarmed else 0.1}
        named = {"segment": "region", "level": label, "log_threshold": 5.0, "alarmed": alarmed}
        self.add(schema.segments, epoch_id=self.epoch_id, **totals, **named)
        return self

    def audit(self, period, log_e):
        window = {"first_period": "2015-01", "period": period, "stored_at": MORNING}
        how = {"version": "0.1.0", "alpha": 0.05, "seed": 0, "splits": 1, "approximate": False}
        totals = {"rows": 1000, "actual": 110.0, "expected": 100.0}
        found = {"log_e": log_e, "log_e_split": 0.0, "band_rejects": False, "outside": []}
        self.add(schema.audits, epoch_id=self.epoch_id, **window, **how, **totals, **found)
        return self

    def _period(self, position, log_e):
        period = Period(date(2015, 1, 1), "month").shifted(position)
        return {
            "epoch_id": self.epoch_id,
            "position": position + 1,
            "start": period.start,
            "period": period.label,
            "rows": 1000,
            "set_aside": 0,
            "actual": 110.0,
            "expected": 100.0,
            "variance": 100.0,
            "log_e": log_e,
            "log_e_ehl": log_e / 2,
            "totals": {},
            "stored_at": MORNING,
        }
