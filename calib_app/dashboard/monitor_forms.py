"""Accepting a held period and resetting a monitor from a page."""

import hashlib
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal

from fastapi import APIRouter, Form, Request, Response
from pydantic import Field

from calib_app.dashboard.forms import STALE, Submission, confirmation, go_back, telling
from calib_app.dashboard.site import CurrentReader, CurrentSite, Site
from calib_core.errors import InputError
from calib_monitor.queries.alerts import AlertFilter, list_alerts
from calib_monitor.queries.decisions import count_decisions, list_decisions
from calib_monitor.run import decisions
from calib_monitor.store.decisions import Signature
from calib_monitor.store.epochs import open_epochs
from calib_monitor.store.quality import current_holds

MonitorAction = Literal["accept", "skip", "reset"]

router = APIRouter(include_in_schema=False)


class MonitorForm(Submission):
    first_day: date | None = None
    abandon: bool = False
    #: How many decisions the monitor had when the form was shown.
    seen: int = Field(0, ge=0)
    #: That of the plan which it showed.
    digest: str = ""


@dataclass
class _UnconfirmedError(Exception):
    """What would follow, which the owner has yet to agree to."""

    words: str
    risky: bool
    seen: int
    digest: str


@router.get("/decide/{action}/{name:path}")
def plan_page(
    site: CurrentSite, reader: CurrentReader, request: Request, action: MonitorAction, name: str
) -> Response:
    reader.require_owner()
    return decide(site, reader, request, action, name, MonitorForm(ask=True))


@router.post("/decide/{action}/{name:path}")
def decide(
    site: CurrentSite,
    reader: CurrentReader,
    request: Request,
    action: MonitorAction,
    name: str,
    form: Annotated[MonitorForm, Form()],
) -> Response:
    request.state.note, signed, problem = form.note, None, None
    site.require(name)
    try:
        signed = None if form.ask else site.sign(reader, form.by, form.note)
    except InputError as error:
        problem = str(error)
    back = site.link("monitors", name)
    with site.deciding:
        if _made_already(site, name, action, form, signed):
            return go_back(site, request, form, telling(back, "repeated"))
        try:
            _carry_out(site, name, action, form, signed)
        except _UnconfirmedError as plan:
            values = {"plan": plan, "action": action, "name": name, "back": back}
            problem = STALE if signed else problem
            return confirmation(site, request, "confirm_monitor", form, problem, **values)
    return go_back(site, request, form, telling(back, action))


def _made_already(
    site: Site, name: str, action: MonitorAction, form: MonitorForm, signed: Signature | None
) -> bool:
    with site.reading() as connection:
        newer = max(count_decisions(connection, [name]) - form.seen, 0) if form.digest else 0
        since = list_decisions(connection, [name], limit=newer)
    return any(x.action == action and Signature(x.by, x.note) == signed for x in since)


def _carry_out(
    site: Site, name: str, action: MonitorAction, form: MonitorForm, signed: Signature | None
) -> None:
    """Only if it is signed, and all is as it was when the owner read the plan."""
    config = site.config

    def confirm(plan: str, /, *, risky: bool = False) -> None:
        with site.reading() as connection:
            seen = count_decisions(connection, [name])
            epochs = [(x.id, current_holds(connection, x)) for x in open_epochs(connection, name)]
            alerts = [x.id for x in list_alerts(connection, AlertFilter(name, state="unresolved"))]
        facts = (plan, epochs, alerts, config.monitor(name).evidence_settings())
        digest = hashlib.sha256(repr(facts).encode()).hexdigest()
        if not signed or digest != form.digest:
            raise _UnconfirmedError(plan, risky, seen, digest)

    by, note = (signed.by, signed.note) if signed else ("", None)
    if action == "reset":
        decisions.new_epoch(
            config,
            name,
            action,
            first_day=form.first_day,
            abandon=form.abandon,
            by=by,
            note=note,
            confirm=confirm,
        )
    else:
        decisions.accept(config, name, skip=action == "skip", by=by, note=note, confirm=confirm)
