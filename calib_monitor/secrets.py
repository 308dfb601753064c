"""Settings that may hold a password, and the scrubbing of text that may quote one."""

import os
import re
import traceback
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from calib_core.errors import CalibwatchError
from calib_monitor.errors import ConfigError, OperationalError

HIDDEN = "***"

_VARIABLE = re.compile(r"\$\{(\w+)\}")
# Greedy up to the last @, because an unescaped password may hold any delimiter.
_PASSWORD = re.compile(r"^(?:[\w+.-]*:?/+)?+[^:]*:(.*)@", re.DOTALL)
# What stands before the query of a sound URL. An @ after that belongs to an address.
_BEFORE_QUERY = re.compile(r"^[\w+.-]+://(?:[^@]*@)?[^:/@?]*(?::\d+)?(?:/[^@?]*)?(?=\?[\w+-]+=)")
_PARAMETER = re.compile(r"(?i)((?:pass\w*|pwd|secret|token|key)\s*=\s*)([^&;\s]+)")
_URL_PASSWORD = re.compile(r"(://[^\s:/]*:)\S*@")
# With the @ or the host forgotten, the password stands where a port would.
_FALSE_PORT = re.compile(r"^[\w+.-]*://[^:/@\[]*:(?!\d*(?:[/?]|$))([^@]+?)(?:/[^/@]*)?$")

_known: set[str] = set()


def expand(text: str, place: str) -> str:
    """Replace each ${VARIABLE} by its value."""

    def value(match: re.Match[str]) -> str:
        if not os.environ.get(match[1]):
            raise ConfigError(f"{place} needs the environment variable {match[1]}, which is unset")
        return os.environ[match[1]]

    return _VARIABLE.sub(value, text)


@dataclass(frozen=True)
class Secret:
    """A URL or token as the config spells it.

    Variables are read at the moment of use, so that reading the store does not need the
    warehouse's password.
    """

    template: str = field(repr=False)

    def reveal(self, place: str) -> str:
        """The real value. From now on `redact` hides the passwords in it."""
        value = expand(self.template, place).strip()
        _known.update(_passwords(value))
        return value

    def __str__(self) -> str:
        return HIDDEN


def _passwords(url: str) -> set[str]:
    found = {match[2] for match in _PARAMETER.finditer(url)}
    head = sound[0] if (sound := _BEFORE_QUERY.match(url)) else url
    found |= {match[1] for rule in (_PASSWORD, _FALSE_PORT) if (match := rule.match(head))}
    found |= {unquote(password) for password in found}
    # A driver that splits a malformed URL elsewhere quotes only a piece of the password.
    found |= {piece for password in found for piece in re.split(r"[@/:?#&\s]", password)}
    return {password for password in found if len(password) >= 3}


def redact(text: str) -> str:
    """`text` without any revealed password, or anything that looks like one."""
    for password in sorted(_known.copy(), key=len, reverse=True):
        text = text.replace(password, HIDDEN)
    text = _URL_PASSWORD.sub(rf"\1{HIDDEN}@", text)
    return _PARAMETER.sub(rf"\1{HIDDEN}", text)


def describe(error: BaseException) -> str:
    """A library's error as one safe line. SQLAlchemy's text would add the SQL and its values."""
    cause = getattr(error, "orig", None) or error
    lines = redact(str(cause)).strip().splitlines()
    return lines[0][:500] if lines else type(cause).__name__


def presentable(error: BaseException) -> CalibwatchError:
    """Any error as one of ours, which is safe to show and to store."""
    if isinstance(error, CalibwatchError):
        return error
    if isinstance(error, OSError):
        return OperationalError(describe(error))
    frames = traceback.extract_tb(error.__traceback__)
    place = f" in {Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else ""
    return OperationalError(f"unexpected {type(error).__name__}{place}: {describe(error)}")
