"""The pages, and the forms on them."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Form, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from calib_app.dashboard.site import Action, CurrentSite, Site
from calib_app.pages.rendering import ASSETS, asset, render
from calib_app.report import file_name, monitor_report
from calib_monitor.alerts.kinds import KINDS
from calib_monitor.notices import State
from calib_monitor.periods import now
from calib_monitor.queries import alerts
from calib_monitor.queries.listing import listing
from calib_monitor.queries.monitor_page import read_monitor_page
from calib_monitor.queries.status import overview, recent_evidence
from calib_monitor.store.decisions import WHO_LENGTH
from calib_monitor.store.members import members_of

MONITORS_A_PAGE = 50
ALERTS_A_PAGE = 50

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
    state: State | Literal[""] = "",
    page: PageNumber = 1,
) -> str:
    config, words, at = site.config, q.casefold().split(), now()
    with site.reading() as connection:
        entries = listing(connection, config, at)
        found = [e for e in entries if all(w in f"{e.name} {e.family}".casefold() for w in words)]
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
        state=state,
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
def report_file(site: CurrentSite, name: str, epoch: int | None = None) -> Response:
    site.require(name)
    with site.reading() as connection:
        view = read_monitor_page(connection, site.config, name, epoch=epoch)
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
    state: alerts.StateChoice | Literal[""] = "",
    page: PageNumber = 1,
) -> str:
    with site.reading() as connection:
        names = members_of(connection, site.config)
        wanted = alerts.filter_for(
            connection, site.config, monitor or None, kind or None, state or None
        )
        pager = Pager(page, ALERTS_A_PAGE, alerts.count_alerts(connection, wanted))
        found = alerts.list_alerts(connection, wanted, limit=pager.size, offset=pager.offset)
    chosen = {"monitor": monitor, "kind": kind, "state": state}
    return show(
        site,
        request,
        "alerts",
        alerts=found,
        pager=pager,
        chosen=chosen,
        names=sorted({*names, *site.config.monitors}),
        kinds=KINDS,
    )


@router.post("/alerts/{alert_id}/{action}")
def change_alert(
    site: CurrentSite,
    request: Request,
    alert_id: int,
    action: Action,
    note: Annotated[str, Form()] = "",
    by: Annotated[str, Form(max_length=WHO_LENGTH)] = "",
    back: Annotated[str, Form()] = "",
) -> Response:
    site.act(alert_id, action, by.strip() or site.reader(request), note.strip())
    # Only a page of this site may be gone back to.
    if not back.startswith((site.link("alerts"), site.link("monitors", ""))):
        back = site.link("alerts")
    return RedirectResponse(f"{back}#alert-{alert_id}", 303)


@router.get("/static/{name}")
def static_file(name: str) -> Response:
    if name not in ASSETS:
        raise HTTPException(404)
    headers = {"Cache-Control": "private, max-age=86400"}
    return Response(asset(name), media_type=ASSETS[name], headers=headers)


def show(site: Site, request: Request, page: str, **values: Any) -> str:
    reader = site.reader(request)
    return render(f"dashboard/{page}.html", site=site, page=page, reader=reader, **values)
