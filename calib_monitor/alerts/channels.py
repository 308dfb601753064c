"""Where alerts go, through Apprise. A channel is known by its name, since its URL is a secret."""

import logging
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import apprise

from calib_monitor.alerts.fitting import fit
from calib_monitor.alerts.messages import Message
from calib_monitor.config import AlertKind, Config
from calib_monitor.errors import ConfigError

SEND_SECONDS = 10
_STATUS = re.compile(r"error=([45]\d\d)\b")


def _keep_only_statuses(record: logging.LogRecord) -> bool:
    status = _STATUS.search(record.getMessage())
    if status:
        record.msg, record.args = f"a channel answered with {status[0]}", ()
    return bool(status)


# Apprise logs URLs with their passwords, and urllib3 their paths, which hold the tokens.
logging.getLogger("apprise").addFilter(_keep_only_statuses)
logging.getLogger("urllib3").setLevel(logging.ERROR)


@dataclass(frozen=True)
class Channel:
    name: str
    kinds: tuple[AlertKind, ...]
    url: str = field(repr=False)
    #: The position of its one recipient, where the URL names several.
    recipient: int | None = None

    @property
    def address(self) -> tuple[str, int | None]:
        return self.url, self.recipient

    def wants(self, kind: str) -> bool:
        return not self.kinds or kind in self.kinds

    def send(self, message: Message) -> str | None:
        """One try. Returns why it failed, in our words, because Apprise's may quote the URL."""
        sender = apprise.Apprise()
        # As text it would be split at commas, as if it were several URLs.
        service = apprise.Apprise.instantiate(self.url)
        if self.recipient is not None:
            _narrow(service, self.recipient)
        sender.add(service or [])
        title, body = fit(message, service)
        result = sender.notify(
            title=title,
            body=body,
            notify_type=message.tone,
            body_format="text",
            timeout=SEND_SECONDS,
        )
        if result:
            return None
        if result.status == apprise.AppriseResultStatus.TIMEOUT:
            return f"no answer within {SEND_SECONDS} seconds"
        logged = " ".join(str(entry) for entry in result.logs())
        if status := _STATUS.search(logged):
            return f"the service answered with status {status[1]}"
        return "the service could not be reached, or refused the message"


def channels_for(config: Config, name: str) -> list[Channel]:
    """The channels for all monitors, then this one's own. Unnamed ones are slack, slack-2, ..."""
    channels: dict[str, Channel] = {}
    schemes: Counter[str] = Counter()
    lists = {"notify": config.notify, f"monitors.{name}.notify": config.monitor(name).notify}
    for key, listed in lists.items():
        for position, channel in enumerate(listed):
            place = f"{key}.{position}"
            url = channel.url.reveal(place)
            scheme = _scheme(url, place)
            schemes[scheme] += channel.name is None
            label = channel.name or f"{scheme}-{schemes[scheme]}".removesuffix("-1")
            for recipient, suffix in _recipients(url).items():
                if (own := label + suffix) in channels:
                    raise ConfigError(f"{place}: another channel has the name {own!r}")
                channels[own] = Channel(own, channel.kinds, url, recipient)
    return list(channels.values())


def _recipients(url: str) -> dict[int | None, str]:
    """Each gets a delivery of its own, since Apprise reports one's refusal as that of all.

    The first keeps the channel's name. Some services' recipients are tokens, so none is named.
    """
    targets = getattr(apprise.Apprise.instantiate(url), "targets", None)
    if not isinstance(targets, list) or len(targets) < 2:
        return {None: ""}
    return {at: f" (recipient {at + 1})" * (at > 0) for at in range(len(targets))}


def _narrow(service: Any, recipient: int) -> None:
    # Apprise may keep them in the order of a set, which differs between processes.
    service.targets = [sorted(service.targets, key=str)[recipient]]
    for copies in ("cc", "bcc") if recipient else ():
        if isinstance(getattr(service, copies, None), set):
            setattr(service, copies, set())


def _scheme(url: str, place: str) -> str:
    if apprise.Apprise.instantiate(url) is None:
        raise ConfigError(
            f"{place} is not a URL that Apprise can send to; a webhook is json://host/path "
            "(jsons:// for TLS), and mail is mailtos://user:password@host?to=address"
        )
    return url.partition("://")[0].lower()
