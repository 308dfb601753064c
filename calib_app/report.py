"""Reports for a model committee: one HTML file that needs nothing else, and prints well."""

import hashlib
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calib_app.pages.rendering import render
from calib_core.sample import resolve_dispersion
from calib_monitor.config import Config, Model
from calib_monitor.files import replacing
from calib_monitor.periods import now
from calib_monitor.queries.monitor_page import MonitorPage, read_monitor_page
from calib_monitor.store import open_store
from calib_monitor.store.epochs import NotFoundError

if TYPE_CHECKING:
    from calib_monitor.backtest.check import CheckResult

_PACKAGES = ("calibwatch", "numpy", "scipy", "numba", "pandas")


def write_monitor_report(
    config: Config, name: str, path: Path, *, epoch: int | None = None
) -> None:
    with open_store(config, create=False) as store, store.reading() as connection:
        view = read_monitor_page(connection, config, name, epoch=epoch)
    if path.suffix.lower() != ".xlsx":
        _write(monitor_report(view), path)
        return
    from calib_app.workbook import report_sheets
    from calib_monitor.files.spreadsheet import write_workbook

    _require_evidence(view)
    write_workbook(report_sheets(view), path)


def write_check_report(result: "CheckResult", path: Path) -> None:
    _write(_render("report/check.html", result.model, result=result), path)


def _require_evidence(view: MonitorPage) -> None:
    if not view.has_evidence:
        raise NotFoundError(
            f"{view.status.name} has no evidence to report yet; "
            "`calibwatch run` counts every closed period"
        )


def monitor_report(view: MonitorPage) -> str:
    _require_evidence(view)
    return _render("report/monitor.html", view.model, view=view)


def file_name(config: Config, monitor: str) -> str:
    """A name that is safe in any folder, whatever the monitor is called."""
    stem = re.sub(r"\W+", "-", monitor).strip("-")[:50]
    if config.group_of(monitor):  # Members may differ in no more than a capital or a dot.
        stem += f"-{hashlib.sha256(monitor.encode()).hexdigest()[:6]}"
    return f"{stem or 'monitor'}-report.html"


def _render(template: str, model: Model, **values: Any) -> str:
    family = model.distribution
    dispersion = resolve_dispersion(family, model.dispersion)
    return render(
        template,
        model=model,
        dispersion=dispersion,
        by_likelihood=family.trusts_likelihood(dispersion),
        written_at=now(),
        versions={name: version(name) for name in _PACKAGES}
        | {"Python": platform.python_version()},
        **values,
    )


def _write(html: str, path: Path) -> None:
    with replacing(path) as draft:
        draft.write_text(html, encoding="utf-8", errors="replace")
