"""The pages."""

import math
import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from calib_app.dashboard.site import CurrentSite, Site
from calib_app.pages.rendering import ASSETS, asset, render
from calib_app.report import file_name, monitor_report
from calib_monitor.alerts.kinds import KINDS
from calib_monitor.alerts.lifecycle import closed_for_good
from calib_monitor.notices import State
from calib_monitor.periods import now
from calib_monitor.queries import alerts
from calib_monitor.queries.listing import listing
from calib_monitor.queries.monitor_page import read_monitor_page
from calib_monitor.queries.status import overview, recent_evidence
from calib_monitor.store.members import members_of

MONITORS_A_PAGE = 50
ALERTS_A_PAGE = 50
#: Unicode does not take these apart.
_STROKED = str.maketrans("øłđı", "oldi")

PageNumber = Annotated[int, Query(ge=1)]

router = APIRouter(include_in_schema=False, default_response_class=HTMLResponse)


@dataclass(frozen=True)
class Pager:
    """A page beyond the end, as after resolving the last alert on it, becomes the last."""

    wanted: int
    size: int
    total: int

    @property
    def last(self) -> int:
        return max(math.ceil(self.total / self.size), 1)

    @property
    def number(self) -> int:
        return min(self.wanted, self.last)

    @property
    def offset(self) -> int:
        return (self.number - 1) * self.size


@router.get("/")
def overview_page(
    site: CurrentSite,
    request: Request,
    q: str = "",
    state: State | None = None,
    page: PageNumber = 1,
) -> str:
    config, words, at = site.config, _folded(q).split(), now()
    with site.reading() as connection:
        entries = listing(connection, config, at)
        found = [e for e in entries if all(w in _folded(f"{e.name} {e.family}") for w in words)]
        matching = [entry.name for entry in found if not state or state in entry.states]
        pager = Pager(page, MONITORS_A_PAGE, len(matching))
        names = matching[pager.offset : pager.offset + pager.size]
        shown = overview(connection, config, names, at=at) if names else []
        shown.sort(key=lambda status: names.index(status.name))
        curves = recent_evidence(connection, shown)
    counts = Counter(one for entry in found for one in entry.states)
    return show(
        site,
        request,
        "overview",
        entries=entries,
        sizes=Counter(config.group_of(entry.name) for entry in entries),
        troubled=Counter(config.group_of(entry.name) for entry in entries if entry.needs_attention),
        needy=sum(entry.needs_attention for entry in entries),
        found=len(found),
        counts={one: counts[one] for one in State if counts[one] or one is state},
        shown=shown,
        curves=curves,
        pager=pager,
        q=q,
        state=state or "",
    )


@router.get("/monitors/{name:path}")
def monitor_page(
    site: CurrentSite,
    request: Request,
    name: str,
    epoch: int | None = None,
    audit: str | None = None,
) -> Any:
    if site.config.is_group(name):
        return RedirectResponse(site.link(q=f"{name}/"))
    site.require(name)
    with site.reading() as connection:
        view = read_monitor_page(connection, site.config, name, epoch=epoch, audit=audit)
    return show(site, request, "monitor", view=view, chosen_epoch=epoch)


@router.get("/reports/{name:path}")
def report_file(
    site: CurrentSite, name: str, epoch: int | None = None, audit: str | None = None
) -> Response:
    site.require(name)
    with site.reading() as connection:
        view = read_monitor_page(connection, site.config, name, epoch=epoch, audit=audit)
    download = {
        "Content-Disposition": f"attachment; filename*=UTF-8''{quote(file_name(site.config, name))}"
    }
    return HTMLResponse(monitor_report(view), headers=download)


@router.get("/alerts")
def alerts_page(
    site: CurrentSite,
    request: Request,
    monitor: str = "",
    kind: str = "",
    state: alerts.StateChoice | None = None,
    page: PageNumber = 1,
) -> str:
    with site.reading() as connection:
        names = members_of(connection, site.config)
        wanted = alerts.filter_for(
            connection, site.config, monitor or None, kind or None, state or None
        )
        pager = Pager(page, ALERTS_A_PAGE, alerts.count_alerts(connection, wanted))
        found = alerts.list_alerts(connection, wanted, limit=pager.size, offset=pager.offset)
        closed = closed_for_good(connection, [alert.id for alert in found])
    chosen = {"monitor": monitor, "kind": kind, "state": state}
    return show(
        site,
        request,
        "alerts",
        alerts=found,
        closed=closed,
        pager=pager,
        chosen=chosen,
        names=sorted({*names, *site.config.monitors}),
        kinds=KINDS,
    )


@router.get("/static/{name}")
def static_file(name: str) -> Response:
    if name not in ASSETS:
        raise HTTPException(404)
    headers = {"Cache-Control": "private, max-age=86400"}
    return Response(asset(name), media_type=ASSETS[name], headers=headers)


def show(site: Site, request: Request, page: str, **values: Any) -> str:
    common = {"reader": request.state.reader, "told": request.query_params.get("told")}
    return render(f"dashboard/{page}.html", site=site, page=page, **common, **values)


def _folded(text: str) -> str:
    """Without case or accents, so that zurich finds Zürich."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return "".join(x for x in letters if not unicodedata.combining(x)).translate(_STROKED)
