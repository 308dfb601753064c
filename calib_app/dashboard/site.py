"""What a request works with: the config as it is now, the store, and the site's own addresses."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Literal
from urllib.parse import quote, urlencode, urlsplit

from fastapi import Depends, Request
from sqlalchemy import Connection

from calib_app.dashboard.guard import credentials
from calib_monitor.alerts.lifecycle import change_state
from calib_monitor.config import Config, load_config, near_miss
from calib_monitor.errors import ConfigError
from calib_monitor.queries.alerts import Alert, find_alert
from calib_monitor.store import open_store
from calib_monitor.store.decisions import WHO_LENGTH, Signature, current_user
from calib_monitor.store.epochs import NotFoundError
from calib_monitor.store.members import one_monitor

Action = Literal["acknowledge", "resolve"]


class Site:
    def __init__(self, config: Config) -> None:
        self.config = config
        #: Why the config's latest edit is not in use.
        self.config_error: str | None = None
        #: The path under which a proxy shows the site.
        self.root = urlsplit(config.dashboard.public_url or "").path.rstrip("/")
        self._shared = bool(config.dashboard.token or config.dashboard.public_url)
        self._written = self._stamp()

    def refresh(self) -> None:
        """Follow edits of the config, as scheduled runs do. A broken one leaves the last in use."""
        if (written := self._stamp()) != self._written:
            self._written = written
            try:
                self.config, self.config_error = load_config(self.config.path), None
            except ConfigError as error:
                self.config_error = str(error)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        # Opened for each request, since the first run may create the store at any time.
        with open_store(self.config, create=False) as store, store.reading() as connection:
            yield connection

    def require(self, name: str) -> None:
        """It must be one monitor, and not a group."""
        if not self.config.knows(name):
            cure = near_miss(name[:200], list(self.config.monitors))
            raise NotFoundError(f"there is no monitor {name!r}; {cure}")
        if self.config.monitor(name).each:
            with self.reading() as connection:
                one_monitor(connection, self.config, name)

    def act(self, alert_id: int, action: Action, by: str, note: str | None) -> Alert:
        Signature.under(self.config, by, note)
        with open_store(self.config, create=False) as store, store.writing() as connection:
            find_alert(connection, alert_id)
            state: Literal["acknowledged", "resolved"]
            state = "acknowledged" if action == "acknowledge" else "resolved"
            change_state(connection, alert_id, state, by=by, note=note)
            return find_alert(connection, alert_id)

    def reader(self, request: Request) -> str:
        """The best guess at who is asking: only on a private dashboard is it the local user."""
        name, _ = credentials(request)
        return name[:WHO_LENGTH] or ("dashboard" if self._shared else current_user())

    def link(self, *parts: object, **query: object) -> str:
        """An address on this site. A part stays one part, whatever characters it holds."""
        path = "/".join(quote(str(part), safe="") for part in parts)
        given = urlencode({key: value for key, value in query.items() if value})
        return f"{self.root}/{path}{'?' * bool(given)}{given}"

    def _stamp(self) -> int | None:
        with suppress(OSError):
            return self.config.path.stat().st_mtime_ns
        return None


def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    site.refresh()
    return site


CurrentSite = Annotated[Site, Depends(_site)]
