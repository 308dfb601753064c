"""Acknowledging, resolving and reopening an alert from a page."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from pydantic import Field

from calib_app.dashboard.forms import STALE, Submission, confirmation, go_back, telling
from calib_app.dashboard.site import CurrentReader, CurrentSite
from calib_core.errors import InputError
from calib_monitor.alerts.lifecycle import (
    STATE_AFTER,
    AlertAction,
    change_state,
    lock_alert,
    require_reopenable,
)
from calib_monitor.queries.alerts import Alert, find_alert
from calib_monitor.store.decisions import Signature

router = APIRouter(include_in_schema=False)


class AlertForm(Submission):
    back: str = ""
    #: How many changes the alert had when the form was shown.
    seen: int | None = Field(None, ge=0)


@router.post("/alerts/{alert_id}/{action}")
def change_alert(
    site: CurrentSite,
    reader: CurrentReader,
    request: Request,
    alert_id: int,
    action: AlertAction,
    form: Annotated[AlertForm, Form()],
) -> Response:
    request.state.note, back, state = form.note, form.back, STATE_AFTER[action]
    # Only a page of this site may be gone back to.
    if not back.startswith((site.link("alerts"), site.link("monitors", ""))):
        back = site.link("alerts")

    def ask(alert: Alert, problem: str | None = None) -> Response:
        values = {"alert": alert, "action": action, "after": state, "back": back}
        return confirmation(site, request, "confirm_alert", form, problem, **values)

    with site.reading() as connection:
        alert = find_alert(connection, alert_id)
        if action == "reopen" and alert.state == "resolved":
            require_reopenable(connection, alert_id)
    if form.ask:
        return ask(alert)
    try:
        signed = site.sign(reader, form.by, form.note)
    except InputError as error:
        return ask(alert, str(error))
    address = f"{back}#alert-{alert_id}"
    with site.store() as store, store.writing() as connection:
        lock_alert(connection, alert_id)
        alert = find_alert(connection, alert_id)
        since = () if form.seen is None else alert.changes[form.seen :]
        own = [x.state for x in since if Signature(x.changed_by, x.note) == signed]
        if state in own or (own and action == "acknowledge"):
            return go_back(site, request, form, address)
        moves = alert.moves_to(state)
        if since and moves and action != "acknowledge":
            return ask(alert, STALE)
        if moves or signed.note:
            change_state(connection, alert_id, state, by=signed.by, note=signed.note)
        if not moves and (since or alert.state != state):
            address = telling(back, "late")
    return go_back(site, request, form, address)
