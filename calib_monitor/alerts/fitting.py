"""A message as one service can take it: within its limits, and with nothing that it would obey."""

import re
from bisect import bisect_left
from collections.abc import Callable
from typing import Any

from apprise import NotifyFormat, OverflowMode
from apprise.conversion import convert_between

from calib_monitor.alerts.messages import Message

#: Mail and plain webhooks show text as it is.
_LITERAL = ("mailto", "json", "xml", "form")
#: Chat services obey @everyone, <!channel>, <at>name</at> and [words](address), even in plain text.
_OBEYED = re.compile(r"@(?=\S)|<(?=[@#!:]|/?[A-Za-z])|\](?=\()")
#: Discord and its copies read all text as Markdown. Backticks stay, for our own commands.
_ALWAYS_MARKDOWN = ("discord", "guilded", "fluxer")
_MARKDOWN = re.compile(r"[\\*~|]|(?<![^\W_])_|_(?![^\W_])|^(?:#|-#|>)", re.MULTILINE)
#: For what Apprise puts between a title and a body that share one field.
_JOINT = 16


def fit(message: Message, service: Any) -> tuple[str, str]:
    """The title and the body for an Apprise plugin. The finding and the link go last."""
    scheme = service.url(privacy=True).partition("://")[0]
    format = service.resolve_format(NotifyFormat.TEXT)
    shared = service.title_maxlen <= 0 or service.overflow_amalgamate_title

    def inert(text: str) -> str:
        if scheme.startswith(_ALWAYS_MARKDOWN) and format == NotifyFormat.TEXT:
            text = _MARKDOWN.sub(r"\\\g<0>", text)
        literal = scheme.removesuffix("s") in _LITERAL
        return text if literal else _OBEYED.sub("\\g<0>\N{ZERO WIDTH SPACE}", text)

    def size(text: str) -> int:
        """In bytes, which some services count, and after Apprise has escaped it."""
        converted = convert_between("text", format, text)  # type: ignore[no-untyped-call]
        return len(service.dialect_convert(converted, format).encode(errors="replace"))

    def body(text: str) -> str:
        return f"{inert(text)}\n\n{message.link}".strip()

    if service.overflow_mode == OverflowMode.SPLIT:  # The URL asks for several messages.
        return inert(message.title), body(next(message.wordings()))
    most = service.title_maxlen if service.title_maxlen > 0 else service.body_maxlen
    if shared:
        most = min(most, max(service.body_maxlen - size(message.link), 0) or most) - _JOINT
    title = inert(_cut(message.title, lambda text: size(inert(text)) <= most))
    room: int = service.body_maxlen - (size(title) + _JOINT if shared else 0)

    def fits(text: str) -> bool:
        return size(body(text)) <= room

    for wording in message.wordings():
        if fits(wording):
            return title, body(wording)
    return title, _cut(body(_cut(wording, fits)), lambda text: size(text) <= room) or "."


def _cut(text: str, fits: Callable[[str], bool]) -> str:
    """As much of its beginning as fits."""
    if fits(text):
        return text
    kept = bisect_left(range(len(text)), True, key=lambda end: not fits(f"{text[:end]}...")) - 1
    return f"{text[:kept]}..." if kept > 0 else ""
