"""The web application: its routes, the guard before them, and its error pages."""

import logging
import re
import reprlib
from http import HTTPStatus
from importlib.metadata import version
from typing import Any
from urllib.parse import parse_qsl, urlencode

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.middleware.base import RequestResponseEndpoint
from starlette.middleware.gzip import GZipMiddleware

from calib_app.dashboard import alert_forms, api, metrics, monitor_forms, record, views
from calib_app.dashboard.site import Site
from calib_app.pages.rendering import render
from calib_core.errors import CalibwatchError, InputError
from calib_monitor.config import Config, near_miss
from calib_monitor.errors import ConfigError
from calib_monitor.secrets import presentable
from calib_monitor.store.epochs import NotFoundError

_HEADERS = {
    # Plotly writes style elements of its own; scripts come from here alone.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; form-action 'self'; "
    "base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}

logger = logging.getLogger("uvicorn.error")


def create_app(config: Config, *, host: str | None = None) -> FastAPI:
    """The dashboard as an ASGI application, guarded as listening on `host` demands."""
    site = Site(config, host or config.dashboard.host)
    app = FastAPI(
        title="calibwatch",
        summary="Monitors, their evidence and their alerts.",
        version=version("calibwatch"),
        # Their pages load scripts from other hosts.
        docs_url=None,
        redoc_url=None,
    )
    app.state.site = site
    for routes in (api, metrics, record, views, alert_forms, monitor_forms):
        app.include_router(routes.router)
    for kind in (HTTPException, RequestValidationError):
        app.add_exception_handler(kind, _failure)
    app.add_middleware(GZipMiddleware, compresslevel=4)

    @app.middleware("http")
    async def guarded(request: Request, respond: RequestResponseEndpoint) -> Response:
        # A blank parameter, as a form or a template of a URL leaves it, is one not given.
        given = parse_qsl(request.scope["query_string"].decode("latin-1"), encoding="latin-1")
        request.scope["query_string"] = urlencode(given, encoding="latin-1").encode()
        try:
            try:
                guard = await run_in_threadpool(site.refresh)
            finally:
                # A proxy may pass its part of the path on or drop it; routes are found either way.
                request.scope["root_path"] = site.root
            request.state.reader = guard.admit(request, public=_path(request) == "/healthz")
            response = await respond(request)
        except Exception as error:
            response = _failure(request, error)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    return app


def _path(request: Request) -> str:
    return str(request.scope["path"]).removeprefix(request.scope["root_path"])


def _failure(request: Request, error: Exception) -> Response:
    status, message = _explain(error)
    if status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        logger.error("%s", message)
    if status == HTTPStatus.INTERNAL_SERVER_ERROR:
        message = "Something unexpected went wrong. The dashboard's log says what."
    message = message.encode(errors="replace").decode()
    headers = error.headers if isinstance(error, HTTPException) else None
    if _path(request).startswith(("/api/", "/metrics", "/healthz", "/openapi")):
        return JSONResponse({"detail": message}, status, headers)
    site = request.app.state.site
    values = {"message": message, "note": getattr(request.state, "note", "")}
    page = render("dashboard/error.html", site=site, status=HTTPStatus(status), **values)
    return HTMLResponse(page, status, headers)


def _explain(error: Exception) -> tuple[int, str]:
    if isinstance(error, HTTPException):
        return error.status_code, error.detail
    if isinstance(error, RequestValidationError):
        return 422, " ".join(map(_mistake, error.errors()))
    message = str(presentable(error))
    if isinstance(error, NotFoundError):
        return 404, message
    # A wrong config is the server's fault, not the reader's.
    if isinstance(error, InputError) and not isinstance(error, ConfigError):
        return 400, message
    return 503 if isinstance(error, CalibwatchError) else 500, message


def _mistake(found: dict[str, Any]) -> str:
    """One of pydantic's errors as a sentence."""
    key, value = found["loc"][-1], found.get("input")
    if found["type"] == "extra_forbidden":
        return f"There is no key `{key}`; {near_miss(key, list(api.Remark.model_fields))}"
    if found["type"] == "json_invalid":
        return "The body is not valid JSON."
    if found["type"] == "string_unicode":
        return f"`{key}` has a broken character; write it in UTF-8."
    rule = re.sub(r"^(Input|String)", "It", found["msg"])
    shown = f"cannot be {reprlib.repr(value)}" if isinstance(value, str) else "is not right"
    return f"`{key}` {shown}. {rule}."
