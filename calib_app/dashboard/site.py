"""What a request works with: the config as it is now, the store, and the site's own addresses."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated
from urllib.parse import quote, urlencode, urlsplit

from fastapi import Depends, Request
from sqlalchemy import Connection

from calib_app.dashboard.guard import Guard
from calib_app.dashboard.readers import Reader
from calib_monitor.config import Config, load_config, near_miss
from calib_monitor.errors import ConfigError, OperationalError
from calib_monitor.secrets import Secret
from calib_monitor.store import Store, open_store, store_url
from calib_monitor.store.decisions import Signature
from calib_monitor.store.epochs import NotFoundError
from calib_monitor.store.members import one_monitor


class Site:
    def __init__(self, config: Config, host: str) -> None:
        self.config = config
        #: Why the config's latest edit is not in use.
        self.config_error: str | None = None
        #: Held while a decision is made, so that the twin of a double click finds it made.
        self.deciding = threading.Lock()
        self._host, self._began_with = host, config.dashboard
        self._guard: Guard | str = Guard.for_host(config.dashboard, host)
        self._refreshing = threading.Lock()
        self._written = self._stamp()
        self._known_store: Secret | None = config.store if _has_file(config) else None

    @property
    def root(self) -> str:
        """The path under which a proxy shows the site."""
        with suppress(ValueError):
            return urlsplit(self.config.dashboard.public_url or "").path.rstrip("/")
        return ""

    @property
    def needs_restart(self) -> bool:
        now, then = self.config.dashboard, self._began_with
        return (now.host, now.port) != (then.host, then.port)

    def refresh(self) -> Guard:
        """Follow edits of the config, as scheduled runs do. A broken one leaves the last in use.

        But where the edit says who may come in and cannot be followed, nobody may.
        """
        with self._refreshing:
            if (written := self._stamp()) != self._written:
                self._written = written
                self._reload()
            if isinstance(self._guard, str):
                raise ConfigError(self._guard)
            return self._guard

    def _reload(self) -> None:
        try:
            self.config, self.config_error = load_config(self.config.path), None
        except ConfigError as error:
            self.config_error = str(error)
            return
        try:
            self._guard = Guard.for_host(self.config.dashboard, self._host)
        except ConfigError as error:
            self._guard = (
                f"nobody is let in, since {error}. Mend the config, or set the variable and "
                "restart the dashboard."
            )

    @contextmanager
    def store(self) -> Iterator[Store]:
        """Opened for each request, since the first run may create it at any time."""
        config = self.config
        with open_store(config, create=False) as store:
            if store.engine.name != "sqlite" or store.engine.url.database:
                self._known_store = config.store
            elif self._known_store == config.store:  # This is the empty stand-in.
                raise OperationalError(
                    "the store has gone, or was emptied, while the dashboard ran. Put it back, "
                    "or restart the dashboard to begin afresh."
                )
            yield store

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self.store() as store, store.reading() as connection:
            yield connection

    def require(self, name: str) -> None:
        """It must be one monitor, and not a group."""
        if not self.config.knows(name):
            cure = near_miss(name[:200], list(self.config.monitors))
            raise NotFoundError(f"there is no monitor {name!r}; {cure}")
        if self.config.monitor(name).each:
            with self.reading() as connection:
                one_monitor(connection, self.config, name)

    def sign(self, reader: Reader, by: str | None, note: str | None) -> Signature:
        """Every action begins here."""
        reader.require_owner()
        return Signature.under(self.config, reader.signs_as(by), (note or "").strip() or None)

    def link(self, *parts: object, **query: object) -> str:
        """An address on this site. A part stays one part, whatever characters it holds."""
        path = "/".join(quote(str(part), safe="") for part in parts)
        given = urlencode({key: value for key, value in query.items() if value})
        return f"{self.root}/{path}{'?' * bool(given)}{given}"

    def _stamp(self) -> int | None:
        with suppress(OSError):
            return self.config.path.stat().st_mtime_ns
        return None


def _has_file(config: Config) -> bool:
    with suppress(ConfigError, OSError):
        url = store_url(config)
        return url.get_backend_name() == "sqlite" and Path(str(url.database)).stat().st_size > 0
    return False


def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


def _reader(request: Request) -> Reader:
    reader: Reader = request.state.reader
    return reader


CurrentSite = Annotated[Site, Depends(_site)]
CurrentReader = Annotated[Reader, Depends(_reader)]
