"""Text in any encoding as UTF-8."""

import codecs
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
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
_ACCENTED_WORDS = 20_000
_MIXED = f"UTF-8 with some {_WESTERN}"
#: What may be guessed. None is UTF-8, which needs no guess.
GUESSES = (None, _MIXED, *_CODE_PAGES)


def as_utf8(
    name: str, content: bytes, encoding: str | None, wanted: Sequence[str]
) -> tuple[bytes, list[str]]:
    """The text, and a note if its encoding was a guess."""
    codec = stated_codec(name, content, encoding)
    guess = None if codec else guess_codec([content], wanted)
    return recoded(name, content, codec or guess), guess_notes(guess)


def stated_codec(name: str, head: bytes, encoding: str | None) -> str | None:
    """A byte-order mark overrules `encoding`."""
    marked = next((codec for mark, codec in _MARKS.items() if head.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(head[:_HEAD])
    if codec is None and _is_binary(head[:_HEAD]):
        raise InputError(f"{name} is not a table; save it as CSV, TSV, Parquet, xlsx or sas7bdat")
    return codec


def guess_notes(guess: str | None) -> list[str]:
    cure = option("encoding", "the code page's name")
    note = f"The text is not UTF-8 and was read as {guess}; if labels look wrong, {cure}."
    return [note] if guess else []


def count_lines(text: bytes) -> int:
    """Line ends of any kind."""
    letters = np.frombuffer(text, np.uint8)
    feeds = letters == ord("\n")
    if b"\r" not in text:
        return int(np.count_nonzero(feeds))
    returns = letters == ord("\r")
    return int(np.count_nonzero(feeds | returns) - np.count_nonzero(returns[:-1] & feeds[1:]))


def guess_codec(blocks: Iterable[bytes], wanted: Sequence[str]) -> str | None:
    """Text in a code page is seldom valid UTF-8 by chance, so a file that mostly is has strays.

    The blocks hold whole lines.
    """
    head, words, strays, valid = b"", list[bytes](), 0, 0
    for block in blocks:
        head += block[: _HEAD - len(head)]
        if not block.isascii():
            text = block.decode(errors="ignore")
            kept = len(text.encode())
            strays += len(block) - kept
            valid += kept - len(text.encode("ascii", "ignore"))
            words += islice(_accented_words(block), _ACCENTED_WORDS - len(words))
    if not strays:
        return None
    return _MIXED if valid > 2 * strays else _code_page(head, words, wanted)


def _is_binary(head: bytes) -> bool:
    """NULs alone may be the padding of a fixed-width export."""
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", head))
    return controls > max(1, len(head) / 50) or head.count(0) > 0.9 * len(head)


def recoded(name: str, content: bytes, codec: str | None, first_line: int = 1) -> bytes:
    if codec is None:
        return content
    if codec == _MIXED:
        return content.decode(errors="surrogateescape").translate(_STRAYS).encode()
    cure = option("encoding", "utf-8", "cp1252", "whichever it was saved in")
    try:
        return content.decode(codec).encode()
    except UnicodeDecodeError as error:
        line = (
            count_lines(error.object[: error.start].decode(codec, "ignore").encode()) + first_line
        )
        raise InputError(f"{name}, line {line}: the text is not {codec}; {cure}") from None
    except (LookupError, UnicodeError):
        raise InputError(f"there is no text encoding {codec!r}; {cure}") from None


def _unmarked_utf16(head: bytes) -> str | None:
    """Digits and separators leave every other byte zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 20:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _code_page(head: bytes, words: Sequence[bytes], wanted: Sequence[str]) -> str:
    """The code page that spells the wanted columns, or else the most natural text."""
    accented = [name.strip().casefold() for name in wanted if not name.isascii()]
    for page in _CODE_PAGES:
        text = head.decode(page, "replace").casefold()
        if accented and all(name in text for name in accented):
            return page
    sample = b" ".join(sorted(set(words)))
    if _looks_western(sample):
        return _WESTERN
    best = from_bytes(sample, cp_isolation=_CODE_PAGES, preemptive_behaviour=False).best()
    return best.encoding if best and best.encoding in _CODE_PAGES else _WESTERN


def _accented_words(content: bytes) -> Iterator[bytes]:
    """Only these say anything of the code page; among a table's digits they would drown."""
    for run in re.finditer(rb"[\x80-\xff][A-Za-z\x80-\xff]*", content):
        before = re.split(rb"[^A-Za-z]", content[max(0, run.start() - 20) : run.start()])[-1]
        yield before + run[0]


def _looks_western(sample: bytes) -> bool:
    """Western words hold a few accented letters, and no symbol among their letters."""
    text = sample.decode(_WESTERN, "replace")
    return not re.search(r"[À-ÿ]{4}|[a-z][£¥¦³¹¼¾¿¯]|[£¥¦³¹¼¾¯][a-z]|\ufffd|[¡-¿]{3}", text)
