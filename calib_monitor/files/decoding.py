"""Text in any encoding as UTF-8."""

import codecs
import re
from collections.abc import Sequence
from itertools import islice

from charset_normalizer import from_bytes

from calib_core.errors import InputError
from calib_monitor.files.refusals import option

#: UTF-32 comes first, because its little-endian mark begins like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WESTERN = "cp1252"
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 949, 950)]
_CODE_PAGES.append("gbk")
_HEAD = 2**16
_STRAYS = {0xDC00 + n: bytes([n]).decode(_WESTERN, "replace") for n in range(128, 256)}


def as_utf8(
    name: str, content: bytes, encoding: str | None, wanted: Sequence[str]
) -> tuple[bytes, list[str]]:
    """The text, and a note if its encoding was a guess. A byte-order mark overrules `encoding`."""
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(content[:_HEAD])
    notes = []
    if codec is None and _is_binary(content[:_HEAD]):
        raise InputError(f"{name} is not a table; save it as CSV, TSV, Parquet, xlsx or sas7bdat")
    if codec:
        content = _recode(name, content, codec)
    elif not _is_utf8(content):
        content, guess = _guessed(name, content, wanted)
        cure = option("encoding", "the code page's name")
        notes = [f"The text is not UTF-8 and was read as {guess}; if labels look wrong, {cure}."]
    return content, notes


def count_lines(text: bytes) -> int:
    """Line ends of any kind."""
    returns = text.count(b"\r")
    return text.count(b"\n") + (returns and returns - text.count(b"\r\n"))


def _guessed(name: str, content: bytes, wanted: Sequence[str]) -> tuple[bytes, str]:
    """Text in a code page is seldom valid UTF-8 by chance, so a file that mostly is has strays."""
    text = content.decode(errors="surrogateescape")
    strays = len(content) - len(text.encode(errors="ignore"))
    valid = len(content) - len(text.encode("ascii", "ignore")) - strays
    if valid > 2 * strays:
        return text.translate(_STRAYS).encode(), f"UTF-8 with some {_WESTERN}"
    page = _code_page(content, wanted)
    return _recode(name, content, page), page


def _is_binary(head: bytes) -> bool:
    """NULs alone may be the padding of a fixed-width export."""
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", head))
    return controls > max(1, len(head) / 50) or head.count(0) > 0.9 * len(head)


def _recode(name: str, content: bytes, codec: str) -> bytes:
    cure = option("encoding", "utf-8", "cp1252", "whichever it was saved in")
    try:
        return content.decode(codec).encode()
    except UnicodeDecodeError as error:
        line = count_lines(error.object[: error.start].decode(codec, "ignore").encode()) + 1
        raise InputError(f"{name}, line {line}: the text is not {codec}; {cure}") from None
    except (LookupError, UnicodeError):
        raise InputError(f"there is no text encoding {codec!r}; {cure}") from None


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def _unmarked_utf16(head: bytes) -> str | None:
    """Digits and separators leave every other byte zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _code_page(content: bytes, wanted: Sequence[str]) -> str:
    """The code page that spells the wanted columns, or else the most natural text."""
    accented = [name.strip().casefold() for name in wanted if not name.isascii()]
    for page in _CODE_PAGES:
        head = content[:_HEAD].decode(page, "replace").casefold()
        if accented and all(name in head for name in accented):
            return page
    sample = b" ".join(_accented_words(content))
    if _looks_western(sample):
        return _WESTERN
    best = from_bytes(sample, cp_isolation=_CODE_PAGES, preemptive_behaviour=False).best()
    return best.encoding if best else _WESTERN


def _accented_words(content: bytes) -> list[bytes]:
    """Only these say anything of the code page; among a table's digits they would drown."""
    words = set()
    for run in islice(re.finditer(rb"[\x80-\xff][A-Za-z\x80-\xff]*", content), 20_000):
        before = re.split(rb"[^A-Za-z]", content[max(0, run.start() - 20) : run.start()])[-1]
        words.add(before + run[0])
    return sorted(words)


def _looks_western(sample: bytes) -> bool:
    """Western words hold a few accented letters, and no symbol among their letters."""
    text = sample.decode(_WESTERN, "replace")
    return not re.search(r"[À-ÿ]{4}|[a-z][£¥¦³¹¼¾¿¯]|[£¥¦³¹¼¾¯][a-z]|\ufffd|[¡-¿]{3}", text)
