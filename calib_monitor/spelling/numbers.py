"""Numbers as people spell them: 1,234.5, 1.234,5, 1 234,5, 12.5%, (40), € 3 and yes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from calib_core.arrays import Bools, Floats
from calib_monitor.spelling.column import Column, as_mask, matches
from calib_monitor.spelling.guesses import Evidence, Guesses

_YES = "yes|y|true|t|ja|j|wahr|oui|vrai|sí|si|sì|sim|verdadero|vero|waar"
_NO = "no|n|false|f|nein|falsch|non|faux|não|falso|nee|onwaar"
_MONEY = r"(?:[€$£¥₹]|EUR|USD|GBP|CHF)"
_TIDYING = (
    ("[−–]", "-"),
    ("’", "'"),
    (rf"^([-+(]?){_MONEY} ?| ?{_MONEY}(\)?)$", r"\1\2"),
    (r"^\((.*)\)$|^([\d.,' ]+)-$", r"-\1\2"),
    (r"^\+", ""),
)
_DASH = rf"(?:{_MONEY}[\s\pZ]*)?[-−–—](?:[\s\pZ]*(?:{_MONEY}|%))?"
#: One in this many cells may spell its decimals the other way without raising a doubt.
_STRAY = 20


def _spelling(decimal: str) -> str:
    """The pattern of a number with this decimal mark. Indian groups of two are allowed."""
    group = "," if decimal == "." else "."
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+"
    whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}" * (decimal == ".")
    return rf"-?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+| ?%)?"


#: Such as 1,234, which is a number with either decimal mark.
_TWO_WAYS = r"-?[1-9]\d{0,2}[.,]\d{3}(?:e[-+]?\d+| ?%)?"


@dataclass(frozen=True)
class Marks:
    """Where the decimal mark comes from."""

    #: By the user.
    given: str | None
    #: If the column does not tell, what the file does. It is told whether the column has commas.
    usual: Callable[[bool], str | None]
    #: Raises for the cell at this position, which nothing decides.
    refuse: Callable[[int], NoReturn]


def parse_numbers(column: Column, marks: Marks, guesses: Guesses, *, words: bool = False) -> Floats:
    """The column's numbers, with NaN for whatever is none. `words` allows yes and no."""
    if not column.is_text:
        return typed_numbers(column)
    values = _parse(column.spelled, marks, guesses)
    if words and np.isnan(values).any():
        values[matches(column.cells, _YES)] = 1
        values[matches(column.cells, _NO)] = 0
    if column.stored is None:
        return values
    return np.where(np.isnan(column.stored), values, column.stored)


def zero_dashes(column: Column, values: Floats, guesses: Guesses) -> Floats:
    """An accounting format writes every 0 as a dash. Beside a written 0, it means otherwise."""
    if not column.is_text:
        return values
    guesses.note("zeros", lambda: {"found": bool((values == 0).any())})
    if not np.isnan(values).any() or not (dashed := dashes(column)).any():
        return values
    written = guesses.guess("zeros", lambda evidence: evidence["found"] > 0)
    return values if written else np.where(dashed, 0, values)


def dashes(column: Column) -> Bools:
    return matches(column.spelled, _DASH)


def decimal_mark(columns: Iterable[pa.Array]) -> str | None:
    """The mark that these columns of text agree on, if any."""
    points = commas = 0
    for text in map(_tidy, columns):
        point, comma = matches(text, _spelling(".")), matches(text, _spelling(","))
        points, commas = points + (point & ~comma).sum(), commas + (comma & ~point).sum()
    return _winner(points, commas)


def _winner(points: int, commas: int) -> str | None:
    if max(points, commas) <= _STRAY * min(points, commas):
        return None
    return "." if points > commas else ","


def typed_numbers(column: Column) -> Floats:
    kind = column.cells.type
    if pa.types.is_temporal(kind):
        return np.full(len(column.cells), np.nan)
    # By way of text a decimal or a float32 becomes the float that its digits spell.
    inexact = pa.types.is_decimal(kind) or pa.types.is_float32(kind)
    return _floats(column.text if inexact else column.cells)


def _floats(cells: pa.Array) -> Floats:
    return np.array(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _parse(text: pa.Array, marks: Marks, guesses: Guesses) -> Floats:
    decimal, written = marks.given, text
    if decimal != "," and (plain := _plain(text, guesses, settled=bool(decimal))) is not None:
        return plain
    text = _tidy(text)
    point, comma = (matches(text, _spelling(mark)) & (decimal in (None, mark)) for mark in ".,")
    doubtful = point & comma & matches(text, _TWO_WAYS)
    signs = {".": point & ~comma, ",": comma & ~point, "either": doubtful}
    signs["with a comma"] = as_mask(pc.match_substring(written, ","))
    guesses.note("decimal", lambda: {sign: int(rows.sum()) for sign, rows in signs.items()})

    def evident(seen: Evidence) -> str | None:
        telling = _STRAY * max(seen["."], seen[","]) >= seen["either"]
        return (telling and _winner(seen["."], seen[","])) or marks.usual(seen["with a comma"] > 0)

    if doubtful.any():
        mark = guesses.guess("decimal", evident) or marks.refuse(int(doubtful.argmax()))
        point &= ~doubtful | (mark == ".")
    values = np.full(len(text), np.nan)
    for mark, rows in ((".", point), (",", comma & ~point)):
        values[rows] = _read(text.filter(rows), mark)
    return values


def _plain(text: pa.Array, guesses: Guesses, *, settled: bool) -> Floats | None:
    """The quick way, for a column as a program writes it."""
    try:
        values = _floats(text)
    except pa.ArrowInvalid:
        values = None

    def signs() -> dict[str, int]:
        if values is None or settled:
            return {"other": values is None}
        pointed: Bools = as_mask(pc.match_substring(text, "."))
        doubtful = int(matches(text, _TWO_WAYS).sum()) if pointed.any() else 0
        return {".": int(pointed.sum()) - doubtful, "either": doubtful}

    guesses.note("plain", signs)
    plain = guesses.guess("plain", lambda x: not x["other"] and _STRAY * x["."] >= x["either"])
    return values if plain else None


def _tidy(text: pa.Array) -> pa.Array:
    """Plain digits, spaces and signs, with no currency."""
    if not pc.all(pc.string_is_ascii(text)).as_py():
        # Normalising would make 102 of 10², so such digits are spoilt first.
        text = pc.utf8_normalize(pc.replace_substring_regex(text, r"\p{No}", "?"), "NFKC")
    for pattern, replacement in _TIDYING:
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _read(text: pa.Array, decimal: str) -> Floats:
    text = pc.replace_substring_regex(text, "[,' ]" if decimal == "." else "[.' ]", "")
    # An exponent gives the very float of 0.123, which dividing 12.3 by 100 does not.
    return _floats(pc.replace_substring(pc.replace_substring(text, ",", "."), "%", "e-2"))
