"""A monitor's report as a workbook, for those who work on its"""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import pandas as pd

from calib_app.pages import labels
from calib_monitor.detectors.audit.results import gini_ends, gini_sentence
from calib_monitor.detectors.drift.interval import interval_sentence
from calib_monitor.detectors.stability.indices import stability_sentence
from calib_monitor.findings import in_force
from calib_monitor.queries.monitor_page import MonitorPage

_NOTES = {
    "log_e": "The natural log of the evidence; 1e9 stands for infinity.",
    "ae_low, ae_high": "The true actual / expected so far, valid however often you look.",
    "ae, gini, psi": "These describe, and raise no alert. No evidence is not proof of calibration.",
}


def report_sheets(view: MonitorPage) -> dict[str, pd.DataFrame]:
    """Those that have rows."""
    audits = [
        asdict(audit) | dict(zip(("gini_low", "gini_high"), gini_ends(audit) or (), strict=False))
        for audit in view.audits
    ]
    levels = [
        asdict(level) | {"diagnosis": level.diagnosis and level.diagnosis.sentence}
        for level in view.levels
    ]
    shown = ("id", "kind", "state", "period", "title", "body", "raised_at")
    own = [alert for alert in view.alerts if view.epoch and alert.epoch == view.epoch.number]
    sheets = {
        "Summary": pd.DataFrame(_summary(view).items(), columns=["item", "value"]),
        "Periods": _with_ratio(_frame(view.periods)),
        "Segments": _with_ratio(pd.DataFrame(levels)),
        "Pockets": _frame(view.pockets.pockets if view.pockets else ()).drop(
            columns="features", errors="ignore"
        ),
        "Audits": _with_ratio(pd.DataFrame(audits)),
        "Reliability": _frame(view.audit.curve if view.audit else ()),
        "Band": _frame(view.audit.band if view.audit else ()),
        "Prudence": _frame(view.audit.prudence if view.audit else ()),
        "Stability": _frame(view.stability.indices).fillna({"segment": "(predictions)"}),
        "Challenger": _frame(view.comparisons),
        "Early warning": _frame(view.early.history if view.early else ()),
        "Alerts": pd.DataFrame([{key: getattr(alert, key) for key in shown} for alert in own]),
        "Settings": pd.DataFrame(_settings(view).items(), columns=["key", "value"]),
    }
    return {name: frame for name, frame in sheets.items() if len(frame)}


def _summary(view: MonitorPage) -> dict[str, object]:
    assert view.epoch is not None
    status, last = view.status, view.periods[-1] if view.periods else None
    items: dict[str, object] = {
        "monitor": status.name,
        "epoch": view.epoch.number,
        "state": "ended" if view.ended else status.state.label,
        "summary": None if view.ended else status.summary,
        "drift found in": view.epoch.alarm_period,
        "rows": sum(period.rows for period in view.periods),
        "actual": sum(period.actual for period in view.periods),
        "expected": sum(period.expected for period in view.periods),
        "true actual / expected, at least": last and last.ae_low,
        "true actual / expected, at most": last and last.ae_high,
        "interval": last and interval_sentence(last, view.model),
        "assumptions": in_force(view.model),
        "Gini": view.window and gini_sentence(view.window, view.audits),
        "stability": stability_sentence(view.stability) if view.stability.indices else None,
        "pockets": view.pockets and view.pockets.summary(view.model.alpha),
        "challenger": view.comparisons[-1].verdict() if view.comparisons else None,
    }
    return {key: value for key, value in items.items() if value not in (None, "")} | _NOTES


def _settings(view: MonitorPage) -> dict[str, object]:
    numbers = {key: x for key, x in view.settings.items() if isinstance(x, int | float)}
    return {**labels.settings(view.settings), **numbers}


def _frame(records: Iterable[Any]) -> pd.DataFrame:
    return pd.DataFrame([asdict(record) for record in records])


def _with_ratio(frame: pd.DataFrame) -> pd.DataFrame:
    if len(frame):
        ratio = (frame["actual"] / frame["expected"]).where(frame["expected"] > 0)
        frame.insert(list(frame.columns).index("expected") + 1, "ae", ratio)
    return frame
