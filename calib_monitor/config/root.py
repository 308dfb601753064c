"""The whole config: its defaults, its monitors, and the members of those that are groups."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from calib_monitor.config.channels import Channels
from calib_monitor.config.fields import Length, Name, Names, SecretText, Section, near_miss
from calib_monitor.config.monitor import Monitor
from calib_monitor.errors import ConfigError
from calib_monitor.secrets import Secret

NAME_LENGTH = 100
#: Stands for a blank value in the name of a member or a version.
BLANK = "(blank)"
#: A section that names one of these takes none of the others from the defaults.
_PLACES = {
    "table": {"query", "file"},
    "query": {"table", "schema", "file"},
    "file": {"url", "table", "schema", "query", "timeout"},
}
#: What all members of a group share.
_SHARED = ("each", "overrides", "schedule")


def name_of(values: Sequence[str | None]) -> str:
    """What a member or a version is called. Different values never share a name."""
    return "/".join(_part_of_name(value, alone=len(values) == 1) for value in values)


def _part_of_name(value: str | None, *, alone: bool) -> str:
    if value is None:
        return BLANK
    shown = "".join(x if x.isprintable() and (alone or x != "/") else "_" for x in value)
    if shown == value != BLANK and len(value) <= NAME_LENGTH:
        return value
    digest = hashlib.sha256(value.encode(errors="replace")).hexdigest()
    return f"{shown[:NAME_LENGTH]}~{digest[:8]}"


def _merged(usual: Any, own: Any) -> Any:
    """Key by key, through all sections. A null takes a key away."""
    if not (isinstance(usual, dict) and isinstance(own, dict)):
        return own
    displaced = {other for key in own for other in _PLACES.get(key, ())}
    found = {key: value for key, value in usual.items() if key not in displaced}
    found |= {key: _merged(usual.get(key), value) for key, value in own.items()}
    return {key: x for key, x in found.items() if x is not None or key not in usual}


def _text(key: object) -> str:
    """YAML reads some keys as numbers or flags, where the column has text."""
    return BLANK if key in (None, "") else str(key).lower() if isinstance(key, bool) else str(key)


class Entry(Monitor):
    """A monitor as the config writes it."""

    #: The members that differ from the rest, by their values.
    overrides: dict[str, Monitor] = Field(default_factory=dict, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _with_overrides(cls, data: Any) -> Any:
        if not (isinstance(data, dict) and isinstance(overrides := data.get("overrides"), dict)):
            return data
        if not data.get("each"):
            raise ValueError("overrides is for the members of a group, so it needs each")
        for member, own in overrides.items():
            if shared := [key for key in _SHARED if isinstance(own, dict) and key in own]:
                raise ValueError(f"overrides.{member}: all members share one {shared[0]}")
        usual = {key: value for key, value in data.items() if key != "overrides"}
        return usual | {"overrides": {_text(k): _merged(usual, x) for k, x in overrides.items()}}


class DashboardUser(Section):
    role: Literal["viewer", "owner"] = "viewer"
    #: Without one, they come in through the proxy.
    token: SecretText | None = None


class DashboardProxy(Section):
    """One that signs people in. It proves itself with the token, and names them in the header."""

    token: SecretText
    user_header: str = Field("X-Forwarded-User", pattern=r"^[A-Za-z0-9_-]+$")


class DashboardConfig(Section):
    host: Name = "127.0.0.1"
    port: int = Field(8050, ge=0, le=65535)
    #: Where readers reach it, if that is not host and port.
    public_url: Name | None = None
    #: Further names by which it is reached, such as a container's.
    allowed_hosts: Names = ()
    #: The one that a team shares. Its holders may act, under whatever name they give.
    token: SecretText | None = None
    users: dict[Name, DashboardUser] = Field(default_factory=dict)
    proxy: DashboardProxy | None = None

    @model_validator(mode="after")
    def _users_can_come_in(self) -> Self:
        for name, user in self.users.items():
            if not (name.isprintable() and len(name) <= NAME_LENGTH):
                raise ValueError(f"users: a name has up to {NAME_LENGTH} printable characters")
            if not (user.token or self.proxy):
                raise ValueError(f"users.{name} needs a token, since no proxy signs people in")
        return self

    @property
    def address(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return (self.public_url or f"http://{host}:{self.port}").rstrip("/")


class Config(Section):
    store: SecretText = Secret("sqlite:///calibwatch.db")
    notify: Channels = ()
    remind: Length | None = None
    dashboard: DashboardConfig = DashboardConfig()
    dask: SecretText | None = None
    #: Every decision must say why.
    require_notes: bool = False
    #: Settings that every monitor has, unless it gives its own.
    defaults: dict[str, Any] = Field(default_factory=dict, repr=False, exclude=True)
    monitors: dict[str, Entry]

    _path: Path = PrivateAttr(default=Path("calibwatch.yaml"))

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, data: Any) -> Any:
        usual, own = (
            data.get(key) if isinstance(data, dict) else None for key in ("defaults", "monitors")
        )
        if not (isinstance(usual, dict) and isinstance(own, dict)):
            return data
        keys = list(Entry.model_fields)
        for key in usual.keys() - keys:
            shown = repr(key) if str(key).isidentifier() else "of that form"
            raise ValueError(f"defaults: there is no key {shown}; {near_miss(key, keys)}")
        return data | {
            "defaults": {},
            "monitors": {name: _merged(usual, x) for name, x in own.items()},
        }

    @field_validator("monitors")
    @classmethod
    def _usable_names(cls, monitors: dict[str, Entry]) -> dict[str, Entry]:
        if not monitors:
            raise ValueError("it must hold at least one monitor")
        for name in monitors:
            if not (name.strip(". ") and name.isprintable() and len(name) <= NAME_LENGTH):
                raise ValueError(
                    f"{name[:NAME_LENGTH]!r} is not a valid name: use up to {NAME_LENGTH} "
                    "printable characters, and not only dots"
                )
            if group := _group_among(monitors, name):
                raise ValueError(
                    f"{name!r} would be a member of {group!r}; rename it, or put it under overrides"
                )
        return monitors

    @property
    def path(self) -> Path:
        return self._path

    @property
    def folder(self) -> Path:
        """Where relative paths start."""
        return self._path.parent

    def group_of(self, name: str) -> str | None:
        """The group in which this would be a member. Only the rows say which members there are."""
        return _group_among(self.monitors, name)

    def is_group(self, name: str) -> bool:
        return name in self.monitors and bool(self.monitors[name].each)

    def knows(self, name: str) -> bool:
        return name in self.monitors or self.group_of(name) is not None

    def monitor(self, name: str) -> Monitor:
        if group := self.group_of(name):
            entry = self.monitors[group]
            return entry.overrides.get(name[len(group) + 1 :], entry)
        if name not in self.monitors:
            cure = near_miss(name, list(self.monitors))
            raise ConfigError(f"{self.path.name} has no monitor {name!r}; {cure}")
        return self.monitors[name]

    def select(self, names: list[str] | None) -> list[str]:
        """The given monitors and groups, each once, or else all of them."""
        for name in names or ():
            self.monitor(name)
        chosen = dict.fromkeys(names or self.monitors)
        return [name for name in chosen if self.group_of(name) not in chosen]


def _group_among(monitors: dict[str, Entry], name: str) -> str | None:
    heads = (name[:at] for at, letter in enumerate(name) if letter == "/")
    return next((head for head in heads if head in monitors and monitors[head].each), None)
