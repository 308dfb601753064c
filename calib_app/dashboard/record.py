"""What a committee asks for: the record of decisions, and the pack."""

from collections.abc import Sequence
from datetime import date

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from calib_app.dashboard.api import Page
from calib_app.dashboard.site import CurrentSite
from calib_app.dashboard.views import PageNumber, Pager, show
from calib_app.report import pack_html
from calib_monitor.queries import decisions
from calib_monitor.queries.pack import read_pack

DECISIONS_A_PAGE = 100

router = APIRouter(generate_unique_id_function=lambda route: route.name)


@router.get("/api/decisions")
def list_decisions(
    site: CurrentSite, page: Page, monitor: str = ""
) -> Sequence[decisions.Decision]:
    """Who decided what, newest first."""
    with site.reading() as connection:
        names = decisions.monitors_named(connection, site.config, [monitor] * bool(monitor))
        page.announce(decisions.count_decisions(connection, names))
        return decisions.list_decisions(connection, names, limit=page.limit, offset=page.offset)


@router.get("/decisions", include_in_schema=False, response_class=HTMLResponse)
def decisions_page(
    site: CurrentSite, request: Request, monitor: str = "", page: PageNumber = 1
) -> str:
    with site.reading() as connection:
        names = decisions.monitors_named(connection, site.config, [monitor] * bool(monitor))
        pager = Pager(page, DECISIONS_A_PAGE, decisions.count_decisions(connection, names))
        found = decisions.list_decisions(connection, names, limit=pager.size, offset=pager.offset)
    return show(site, request, "decisions", decisions=found, pager=pager, monitor=monitor)


@router.get("/pack", include_in_schema=False)
def pack_file(site: CurrentSite, as_of: date | None = None, since: date | None = None) -> Response:
    with site.reading() as connection:
        pack = read_pack(connection, site.config, as_of=as_of, since=since)
    download = {"Content-Disposition": f'attachment; filename="pack-{pack.day}.html"'}
    return HTMLResponse(pack_html(pack), headers=download)
