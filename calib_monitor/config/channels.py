"""Where alerts are sent, and which kinds."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from calib_monitor.config.fields import Name, SecretText, Section, as_list

AlertKind = Literal[
    "drift",
    "early",
    "segment",
    "pocket",
    "audit",
    "challenger",
    "quality",
    "revision",
    "stale",
    "member",
    "failure",
]


class ChannelConfig(Section):
    """An Apprise URL. With no `kinds` it gets every alert."""

    url: SecretText
    name: Name | None = None
    kinds: Annotated[tuple[AlertKind, ...], BeforeValidator(as_list)] = ()


def _as_channels(value: Any) -> Any:
    return [{"url": item} if isinstance(item, str) else item for item in as_list(value)]


Channels = Annotated[tuple[ChannelConfig, ...], BeforeValidator(_as_channels)]
