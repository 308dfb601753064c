"""The record of who decided what. Entries are only ever added."""

import getpass
from dataclasses import dataclass
from typing import Literal, Self

from sqlalchemy import Connection, insert

from calib_core.errors import InputError
from calib_monitor.config import Config
from calib_monitor.periods import now
from calib_monitor.store.schema import decisions

#: Stands for the product itself, whose steps are nobody's decision.
SYSTEM = "calibwatch"
NOTE_LENGTH = 2000
WHO_LENGTH = 100

Action = Literal[
    "acknowledge",
    "resolve",
    "reopen",
    "note",
    "accept",
    "skip",
    "reset",
    "rebuild",
    "retire",
    "setting",
]


@dataclass(frozen=True)
class Signature:
    """Who decides, and why."""

    by: str
    note: str | None = None

    def __post_init__(self) -> None:
        texts = {"note": (self.note or "", NOTE_LENGTH), "name": (self.by, WHO_LENGTH)}
        for what, (text, limit) in texts.items():
            if len(text) > limit:
                raise InputError(f"the {what} has {len(text):,} characters; the limit is {limit:,}")
            if any("\ud800" <= letter <= "\udfff" for letter in text):
                raise InputError(f"the {what} has a broken character; write it in UTF-8")

    @classmethod
    def under(cls, config: Config, by: str | None, note: str | None) -> Self:
        """By default it is the local user's."""
        if config.require_notes and not (note or "").strip():
            raise InputError(
                "say why in a note, since the config has `require_notes`; a command takes --note"
            )
        return cls(by or current_user(), note)

    def after(self, words: str) -> str:
        return f"{words} {self.note or ''}".strip()


def current_user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return "unknown"


def record_decision(
    connection: Connection, monitor_id: int, action: Action, subject: str, signed: Signature
) -> None:
    values = {"action": action, "subject": subject, "by": signed.by, "note": signed.note or None}
    connection.execute(insert(decisions).values(monitor_id=monitor_id, at=now(), **values))
