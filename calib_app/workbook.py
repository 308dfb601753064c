"""Reports as workbooks, for those who work on their figures."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import pandas as pd

from calib_app.pages import labels
from calib_app.terminal.check_result import result_document
from calib_monitor.detectors.audit.results import Audit, gini_ends, gini_sentence, sample_sentence
from calib_monitor.detectors.drift.interval import interval_sentence
from calib_monitor.detectors.pockets.results import PocketRecord
from calib_monitor.detectors.segments.levels import SegmentLevel
from calib_monitor.detectors.stability.indices import stability_sentence
from calib_monitor.findings import in_force
from calib_monitor.queries.monitor_page import MonitorPage
from calib_monitor.queries.pack import Pack

if TYPE_CHECKING:
    from calib_monitor.backtest.check import CheckResult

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
    shown = ("id", "kind", "state", "period", "title", "body", "raised_at")
    sheets = {
        "Summary": pd.DataFrame(_summary(view).items(), columns=["item", "value"]),
        "Periods": _with_ratio(_frame(view.periods)),
        **_places(view.levels, view.pockets),
        "Audits": _with_ratio(pd.DataFrame(audits)),
        **_audit(view.audit),
        "Stability": _frame(view.stability.indices).fillna({"segment": "(predictions)"}),
        "Challenger": _frame(view.comparisons),
        "Early warning": _frame(view.early.history if view.early else ()),
        "Alerts": pd.DataFrame(
            [{key: getattr(alert, key) for key in shown} for alert in view.own_alerts]
        ),
        "Decisions": _frame(view.decisions),
        "Settings": pd.DataFrame(_settings(view.settings), columns=["key", "value"]),
    }
    return {name: frame for name, frame in sheets.items() if len(frame)}


def check_sheets(result: "CheckResult") -> dict[str, pd.DataFrame]:
    audit = result.audit
    document = result_document(result)
    summary = {key: x for key, x in document.items() if isinstance(x, str | int | float)}
    if audit.sample_rows:
        summary["audit sample"] = sample_sentence(audit)
    sheets = {
        "Summary": pd.DataFrame((summary | _NOTES).items(), columns=["item", "value"]),
        "Groups": _with_ratio(_frame(result.groups)),
        "Periods": _with_ratio(_frame(result.steps)),
        "Versions": _with_ratio(_frame(result.versions)),
        **_places(result.levels, result.pockets),
        **_audit(audit),
        "Challenger": _frame(result.comparisons),
        "Set aside": _frame(result.set_aside),
        "Settings": pd.DataFrame(_settings(result.model.model_dump()), columns=["key", "value"]),
    }
    return {name: frame for name, frame in sheets.items() if len(frame)}


def pack_sheets(pack: Pack) -> dict[str, pd.DataFrame]:
    shown = ["light", "light_reason", "state", "summary", "last_period", "rows", "actual"]
    shown += ["expected", "ae_low", "ae_high", "log_e", "open_alerts"]
    lights = [
        {"monitor": x.status.name, "light_before": x.before}
        | {key: getattr(x.status, key) for key in shown}
        for x in pack.sheets
    ]
    errors = [
        {"monitor": sheet.status.name, **asdict(x), "cost": sheet.cost(x)}
        | {"passes K/α": pack.stands_out(sheet, x)}
        for sheet, x in pack.errors
    ]
    due = [{"monitor": sheet.status.name, **asdict(x)} for sheet, x in pack.due]
    told = ("monitor", "id", "kind", "state", "raised_at", "title")
    about = {"as of": pack.day, "since": pack.since, "false alerts": pack.chance_sentence}
    return {
        "Lights": _with_ratio(pd.DataFrame(lights)),
        "Errors": _with_ratio(pd.DataFrame(errors)),
        "Decisions due": pd.DataFrame(due),
        "New alerts": pd.DataFrame(
            [{key: getattr(x, key) for key in told} for one in pack.sheets for x in one.alerts]
        ),
        "Decisions": _frame(x for sheet in pack.sheets for x in sheet.decisions),
        "Periods": pd.DataFrame(
            [{"monitor": one.status.name, **asdict(x)} for one in pack.sheets for x in one.periods]
        ),
        "About": pd.DataFrame((about | _NOTES).items(), columns=["item", "value"]),
    }


def _places(levels: Iterable[SegmentLevel], found: PocketRecord | None) -> dict[str, pd.DataFrame]:
    rows = [asdict(x) | {"diagnosis": x.diagnosis and x.diagnosis.sentence} for x in levels]
    pockets = _frame(found.pockets if found else ()).drop(columns="features", errors="ignore")
    return {"Segments": _with_ratio(pd.DataFrame(rows)), "Pockets": pockets}


def _audit(audit: Audit | None) -> dict[str, pd.DataFrame]:
    parts = {"Reliability": "curve", "Band": "band", "Prudence": "prudence"}
    sheets = {name: _frame(getattr(audit, part, ())) for name, part in parts.items()}
    table = audit.by_grade if audit else None
    return sheets | {"Grades": _frame((*table.grades, table.overall) if table else ())}


def _summary(view: MonitorPage) -> dict[str, object]:
    assert view.epoch is not None
    status, last = view.status, view.periods[-1] if view.periods else None
    items: dict[str, object] = {
        "monitor": status.name,
        "epoch": view.epoch.number,
        "state": "ended" if view.ended else status.state.label,
        "light": None if view.ended else f"{status.light}: {status.light_reason}",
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
        "audit sample": view.window and sample_sentence(view.window),
        "stability": stability_sentence(view.stability) if view.stability.indices else None,
        "pockets": view.pockets and view.pockets.summary(view.model.alpha),
        "challenger": view.comparisons[-1].verdict() if view.comparisons else None,
    }
    return {key: value for key, value in items.items() if value not in (None, "")} | _NOTES


def _settings(settings: dict[str, Any]) -> list[tuple[str, object]]:
    numbers = {key: x for key, x in settings.items() if isinstance(x, int | float)}
    return list({**labels.settings(settings), **numbers}.items())


def _frame(records: Iterable[Any]) -> pd.DataFrame:
    return pd.DataFrame([asdict(record) for record in records])


def _with_ratio(frame: pd.DataFrame) -> pd.DataFrame:
    if len(frame):
        ratio = (frame["actual"] / frame["expected"]).where(frame["expected"] > 0)
        frame.insert(list(frame.columns).index("expected") + 1, "ae", ratio)
    return frame
