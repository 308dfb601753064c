"""Who may ask: the Host header, who is there, and the site that an action comes from."""

import ipaddress
import socket
from contextlib import suppress
from dataclasses import dataclass
from typing import Self
from urllib.parse import urlsplit

from fastapi import HTTPException, Request

from calib_app.dashboard.readers import Reader, Readers
from calib_monitor.config import DashboardConfig
from calib_monitor.errors import ConfigError

#: Addresses that stand for every interface, each with one at which the machine reaches itself.
WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}
LARGEST_BODY = 64 * 1024


@dataclass(frozen=True)
class Guard:
    names: frozenset[str]
    #: It listens beyond loopback.
    exposed: bool
    public_site: str | None
    readers: Readers

    @classmethod
    def for_host(cls, settings: DashboardConfig, host: str) -> Self:
        exposed = not _is_loopback(host)
        readers = Readers.of(settings)
        if exposed and not readers.guarded:
            raise ConfigError(
                f"the dashboard needs a token to listen on {host}; put "
                '`dashboard: {token: "${CALIBWATCH_TOKEN}"}` in the config, and set that variable '
                "to a long random text"
            )
        public = urlsplit("")
        with suppress(ValueError):
            public = urlsplit(settings.public_url or "")
        if settings.public_url and not public.hostname:
            raise ConfigError("dashboard.public_url must start with http:// or https://")
        names = {host, public.hostname or host, *settings.allowed_hosts}
        if exposed:
            names.add(socket.gethostname())
        site = public.netloc.lower() or None
        return cls(frozenset(map(str.lower, names)), exposed, site, readers)

    def admit(self, request: Request, *, public: bool) -> Reader:
        """Who is there, or else the refusal. A `public` path needs no token."""
        if not self._expects(request.headers.get("host", "")):
            raise HTTPException(
                400,
                "The dashboard does not answer to this host name. If it should, add the name to "
                "`dashboard.allowed_hosts` in the config.",
            )
        reader = Reader("anyone", may_act=False) if public else self.readers.identify(request)
        if request.method not in ("GET", "HEAD"):
            reader.require_owner()
            self._admit_action(request)
        return reader

    def _expects(self, header: str) -> bool:
        """A hostile site can point a name of its own at this machine, but never a number."""
        name = ""
        with suppress(ValueError):
            name = urlsplit(f"//{header}").hostname or ""
        return name in self.names or _is_loopback(name) or (self.exposed and bool(_address(name)))

    def _admit_action(self, request: Request) -> None:
        """Browsers say where a request comes from. Other programs say nothing, and pass."""
        headers = request.headers
        source = headers.get("origin") or headers.get("referer")
        own = (headers["host"].lower(), self.public_site)
        foreign = source is not None and source.lower().partition("://")[2].split("/")[0] not in own
        if foreign or headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            raise HTTPException(
                403,
                "This request came from another site, so nothing was changed. Behind a proxy, set "
                "`dashboard.public_url` to the address that readers use.",
            )
        if "transfer-encoding" in headers:
            raise HTTPException(411, "State the request's length in Content-Length.")
        if int(headers.get("content-length", 0)) > LARGEST_BODY:
            raise HTTPException(413, "The request is too large; shorten the note.")


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    with suppress(ValueError):
        return ipaddress.ip_address(name)
    return None


def _is_loopback(name: str) -> bool:
    address = _address(name)
    return address.is_loopback if address else name.lower() == "localhost"
