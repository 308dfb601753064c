"""The whole config."""

from pathlib import Path

from pydantic import Field, PrivateAttr, field_validator

from calib_monitor.config.fields import Length, Name, Names, SecretText, Section, near_miss
from calib_monitor.config.monitor import Channels, Monitor
from calib_monitor.errors import ConfigError
from calib_monitor.secrets import Secret

NAME_LENGTH = 100


class DashboardConfig(Section):
    host: Name = "127.0.0.1"
    port: int = Field(8050, ge=0, le=65535)
    #: Where readers reach it, if that is not host and port.
    public_url: Name | None = None
    #: Further names by which it is reached, such as a container's.
    allowed_hosts: Names = ()
    token: SecretText | None = None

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
    monitors: dict[str, Monitor]

    _path: Path = PrivateAttr(default=Path("calibwatch.yaml"))

    @field_validator("monitors")
    @classmethod
    def _usable_names(cls, monitors: dict[str, Monitor]) -> dict[str, Monitor]:
        if not monitors:
            raise ValueError("it must hold at least one monitor")
        for name in monitors:
            if not (name.strip(". ") and name.isprintable() and len(name) <= NAME_LENGTH):
                raise ValueError(
                    f"{name[:NAME_LENGTH]!r} is not a valid name: use up to {NAME_LENGTH} "
                    "printable characters, and not only dots"
                )
        return monitors

    @property
    def path(self) -> Path:
        return self._path

    @property
    def folder(self) -> Path:
        """Where relative paths start."""
        return self._path.parent

    def monitor(self, name: str) -> Monitor:
        if name not in self.monitors:
            cure = near_miss(name, list(self.monitors))
            raise ConfigError(f"{self.path.name} has no monitor {name!r}; {cure}")
        return self.monitors[name]

    def select(self, names: list[str] | None) -> list[str]:
        """The given monitors, each once, or else all of them."""
        for name in names or ():
            self.monitor(name)
        return list(dict.fromkeys(names or self.monitors))
