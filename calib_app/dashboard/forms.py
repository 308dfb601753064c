"""What the forms that decide something have in common."""

from typing import Any, Literal

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from pydantic import BaseModel, ConfigDict, Field

from calib_app.dashboard.readers import NAME_COOKIE, name_cookie
from calib_app.dashboard.site import Site
from calib_app.dashboard.views import show
from calib_monitor.store.decisions import WHO_LENGTH

STALE = "Nothing was changed, because this is no longer what you were shown. Read it again."

#: The layout has the words for each.
Outcome = Literal["late", "repeated", "accept", "skip", "reset"]


class Submission(BaseModel):
    model_config = ConfigDict(extra="forbid")

    note: str = ""
    by: str = Field("", max_length=WHO_LENGTH)
    #: Only show what would follow.
    ask: bool = False


def confirmation(
    site: Site, request: Request, page: str, form: Submission, problem: str | None, **values: Any
) -> Response:
    """The page that says what will follow, with whatever has been typed so far."""
    text = show(site, request, page, form=form, problem=problem, **values)
    return HTMLResponse(text, {None: 200, STALE: 409}.get(problem, 400))


def go_back(site: Site, request: Request, form: Submission, address: str) -> Response:
    response = RedirectResponse(address, 303)
    if typed := form.by.strip():
        cookie = name_cookie(request, typed)
        response.set_cookie(NAME_COOKIE, cookie, path=site.link(), httponly=True)
    return response


def telling(address: str, outcome: Outcome) -> str:
    return f"{address}{'&' if '?' in address else '?'}told={outcome}"
