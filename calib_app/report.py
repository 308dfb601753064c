"""Reports for a model committee: one HTML file that needs nothing else, and prints well."""

import hashlib
import platform
import re
import shlex
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from calib_app.pages.rendering import render
from calib_core.sample import resolve_dispersion
from calib_monitor.config import Config, Model
from calib_monitor.files import replacing
from calib_monitor.periods import now
from calib_monitor.queries.monitor_page import MonitorPage, read_monitor_page
from calib_monitor.queries.pack import Pack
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
    _require_evidence(view)
    _write(path, lambda: monitor_report(view), lambda books: books.report_sheets(view))


def write_check_report(result: "CheckResult", path: Path) -> None:
    html = partial(_render, "report/check.html", result.model, result=result)
    _write(path, html, lambda books: books.check_sheets(result))


def write_pack(pack: Pack, path: Path) -> None:
    _write(path, lambda: pack_html(pack), lambda books: books.pack_sheets(pack))


def pack_html(pack: Pack) -> str:
    return render("report/pack.html", pack=pack, written_at=now())


def _require_evidence(view: MonitorPage) -> None:
    if not view.has_evidence:
        command = f"calibwatch run {shlex.quote(view.status.name)}"
        raise NotFoundError(
            f"{view.status.name} has no evidence to report yet; "
            f"`{command}` counts every closed period"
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


def _write(path: Path, html: Callable[[], str], sheets: Callable[[ModuleType], Any]) -> None:
    """A page or a workbook, by the file's name. What workbooks need is slow to import."""
    if path.suffix.lower() == ".xlsx":
        from calib_app import workbook
        from calib_monitor.files.spreadsheet import write_workbook

        write_workbook(sheets(workbook), path)
        return
    with replacing(path) as draft:
        draft.write_text(html(), encoding="utf-8", errors="replace")
