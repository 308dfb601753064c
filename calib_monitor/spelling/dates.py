"""Dates as people spell them, as local days."""

import re
import unicodedata
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone
from functools import cache, partial
from operator import is_
from typing import NoReturn
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from calib_core.arrays import Ints
from calib_monitor.periods import now
from calib_monitor.spelling.column import Column
from calib_monitor.spelling.guesses import Guesses

Days = NDArray[np.datetime64]

#: Beyond these lie placeholders such as 9999-12-31, and slips of the finger.
_FIRST, _LAST = np.datetime64("1901-01-01"), np.datetime64("2200-01-01")
#: Spreadsheet days from 1982 on. Smaller numbers may be days since 1960 (SAS) or 1970 (R).
_SERIALS = range(30_000, 80_000)
_ORDERS = ("dmy", "mdy", "ymd")
_STRAY = 20

#: Each month in English, German, French, Spanish, Italian and Dutch.
_MONTHS = (
    "january januar janner janvier enero gennaio januari",
    "february februar fevrier febrero febbraio februari",
    "march marz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
)
_CLOCK = r"(?:T|,? +|:)(\d\d?):(\d\d)(?::\d\d(?:[.,]\d+)?)? ?([AaPp][Mm])?"
_ZONED = re.compile(rf"(.*?){_CLOCK} ?(?:Z|UTC|GMT|(?:UTC|GMT)?([-+])(\d\d):?(\d\d)?)")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_THREE_PARTS = re.compile(r"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d\d|\d{4})\.?")
#: Such as 22-Jan and 01/22: a month of a year, or a day of a month.
_TWO_PARTS = re.compile(r"(\d\d)(?:[-/](\d\d)|[-/. ]?([^\W\d]{3,})\.?)")
#: The months in a part of a year, by its letters: quarter, trimestre, kwartaal, half, semester.
_PARTS_OF_A_YEAR = {"q": 3, "t": 3, "k": 3, "h": 6, "hj": 6, "hy": 6, "s": 6}
_PART = rf"(?:(?P<unit>{'|'.join(_PARTS_OF_A_YEAR)}) ?(?P<number>\d))"
_PART_REVERSED = rf"(?:(?P<number>\d)\.? ?(?P<unit>{'|'.join(_PARTS_OF_A_YEAR)}))"
_YEAR, _GAP = r"(?P<year>\d\d|\d{4})", r"[-/._' ]*"
_PART_OF_A_YEAR = [
    re.compile(first + _GAP + second)
    for part in (_PART, _PART_REVERSED)
    for first, second in ((_YEAR, part), (part, _YEAR))
]


@dataclass(frozen=True)
class Doubt:
    """A cell that is another day in each of several orders, and that nothing decides."""

    spelling: str
    readings: dict[str, date]
    #: It has two parts only, and each reading is a month.
    short: bool = False


@dataclass(frozen=True)
class Orders:
    """Where the order of day, month and year comes from."""

    #: By the user.
    given: str | None
    #: Raises for the cell at this position, which nothing decides.
    refuse: Callable[[Doubt, int], NoReturn]
    #: If the column does not tell, what the folder's other files do.
    usual: Callable[[], str | None] = lambda: None


def parse_days(column: Column, zone: ZoneInfo, orders: Orders, guesses: Guesses) -> Days:
    """Each cell's day in `zone`, or NaT. A time that names no zone is local already."""
    if pa.types.is_timestamp(column.cells.type) or pa.types.is_date(column.cells.type):
        days = _local_days(column.cells, zone)
    else:
        days = _from_text(column.cells, zone, orders, guesses)
    counts = days.view(np.int64)
    if len(days) and _FIRST <= counts.min().astype("M8[D]") <= counts.max().astype("M8[D]") < _LAST:
        return days
    return np.where((days >= _FIRST) & (days < _LAST), days, np.datetime64("NaT", "D"))


def parse_day(text: str) -> date:
    """One date that someone typed, if it can mean only one day."""

    def refuse(doubt: Doubt, _: int) -> NoReturn:
        days = " or ".join(day.isoformat() for day in doubt.readings.values())
        raise ValueError(f"{text!r} can be read in two ways; write {days}")

    if re.search(r"(?<!\d)\d{4}(?:\d\d){0,2}(?!\d)", text):  # The year is spelled in full.
        cells = pa.array([text.strip()], pa.large_string())
        days = parse_days(Column("", cells), ZoneInfo("UTC"), Orders(None, refuse), Guesses())
        day: date | None = days[0].item()
        if day:
            return day
    raise ValueError("it must be a date, in the form 2010-03-01")


def _local_days(moments: pa.Array, zone: ZoneInfo) -> Days:
    values = moments.to_numpy(zero_copy_only=False)
    if getattr(moments.type, "tz", None):
        values = np.where((values >= _FIRST) & (values < _LAST), values, np.datetime64("NaT", "s"))
        values = pd.DatetimeIndex(values, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
    if moments.null_count or getattr(moments.type, "tz", None) or values.dtype == "M8[D]":
        return np.asarray(values, dtype="datetime64[D]")
    # Several times faster than NumPy's own conversion.
    a_day = np.datetime64(1, "D").astype(values.dtype).astype(np.int64)
    days: Days = (values.view(np.int64) // a_day).view("M8[D]")
    return days


def _from_text(cells: pa.Array, zone: ZoneInfo, orders: Orders, guesses: Guesses) -> Days:
    coded = pc.dictionary_encode(
        cells.cast(pa.string()) if cells.type == pa.null() else cells, "encode"
    )
    text = pc.cast(coded.dictionary, pa.large_string())
    rows: Ints = coded.indices.to_numpy()
    for name, iso in (("ISO", pa.timestamp("us")), ("zoned ISO", pa.timestamp("us", "UTC"))):
        moments = None
        with suppress(pa.ArrowInvalid):
            moments = pc.cast(text, iso)
        if not guesses.anywhere(f"not {name}", partial(is_, moments, None)) and moments is not None:
            return _local_days(moments, zone)[rows]
    spellings, codes = _spellings(text)
    codes, bare = codes[rows], list(map(_without_zone, spellings))
    for topic in ("months", "order"):
        guesses.note(topic, lambda: filter(None, bare))
    short = guesses.guess(
        "months", lambda seen: 2 * sum(map(bool, map(_as_month, seen))) > len(seen)
    )

    def evident(seen: Collection[str]) -> str | Doubt:
        found = _month_order(seen) if short else _order(seen)
        settled = isinstance(found, Doubt) and (usual := orders.usual()) in found.readings
        return str(usual) if settled else found

    order = orders.given or guesses.guess("order", evident)
    if isinstance(order, Doubt):
        if order.spelling in bare:
            orders.refuse(order, int(np.argmax(codes == bare.index(order.spelling))))
        order = next(iter(order.readings))  # The piece that has that cell is refused.
    days = [_short_month(x, order) if short else _moment(x, order, zone) for x in spellings]
    return np.array(days, "datetime64[D]")[codes]


def _spellings(text: pa.Array) -> tuple[list[str], Ints]:
    """Without their times of day few spellings are left, and each is read once."""
    coded = pc.replace_substring_regex(text, rf"^(.*?){_CLOCK}$", r"\1").fill_null("")
    coded = coded.dictionary_encode()
    spellings = [unicodedata.normalize("NFKC", cell) for cell in coded.dictionary.to_pylist()]
    return spellings, np.asarray(coded.indices.to_numpy())


def _without_zone(text: str) -> str:
    return match[1] if (match := _ZONED.fullmatch(text)) else text


def evident_order(text: pa.Array) -> str | None:
    """The order of day, month and year, if these dates show one."""
    spellings, _ = _spellings(text)
    if not any(map(_THREE_PARTS.match, spellings)):
        return None
    order = _order(dict.fromkeys(map(_without_zone, spellings)))
    return None if isinstance(order, Doubt) else order


def _month_order(spellings: Collection[str]) -> str | Doubt:
    """Where most spellings have two parts, only the user knows that one is the year."""
    readings = {text: reading for text in spellings if (reading := _as_month(text))}
    fits = {order: sum(order in reading for reading in readings.values()) for order in _ORDERS}
    best = {order for order in _ORDERS if fits[order] == max(fits.values())}
    for text, reading in readings.items():
        if possible := {order: day for order, day in reading.items() if order in best}:
            return Doubt(text, possible, short=True)
    return _ORDERS[0]


def _short_month(text: str, order: str) -> date | None:
    reading = _as_month(text)
    return reading.get("ymd" if order == "ymd" else "mdy") if reading else _day(text, order)


def _as_month(text: str) -> dict[str, date]:
    if not (match := _TWO_PARTS.fullmatch(text)):
        return {}
    first, second, word = match.groups()
    spelled = {"ymd": f"{_year(first)} {second or word}"}
    if second:
        spelled["mdy"] = f"{_year(second)} {first}"
    return {order: day for order, month in spelled.items() if (day := _day(month, order))}


def _order(spellings: Collection[str]) -> str | Doubt:
    """The order of day, month and year that the column's own dates leave possible."""
    # Two digits can be a year only up to about now, which tells 31/01/24 from 2031-01-24.
    latest = now().year + 1
    readings = {
        text: {
            order: day
            for order in _ORDERS
            if (day := _day(text, order)) and (day.year <= latest or str(day.year) in text)
        }
        for text in spellings
        if _THREE_PARTS.fullmatch(text)
    }
    fits = {order: {i for i in readings if order in readings[i]} for order in _ORDERS}
    best = max(_ORDERS, key=lambda order: len(fits[order]))
    rivals = [
        order
        for order in _ORDERS
        if len(fits[best] - fits[order]) <= _STRAY * len(fits[order] - fits[best])
    ]
    for text, reading in readings.items():
        possible = {order: reading[order] for order in rivals if order in reading}
        if len(set(possible.values())) > 1:
            return Doubt(text, possible)
    return best


def _moment(text: str, order: str, zone: ZoneInfo) -> date | None:
    if re.fullmatch(r"1\d{9}(\d{3})?", text):
        return datetime.fromtimestamp(int(text[:10]), zone).date()
    if not (match := _ZONED.fullmatch(text)):
        return _day(text, order)
    spelling, hour, minute, half, sign, hours, minutes = match.groups()
    if not (day := _day(spelling, order)):
        return None
    hour = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
    try:
        written = timezone(-offset if sign == "-" else offset)
        return datetime.combine(day, time(hour, int(minute)), written).astimezone(zone).date()
    except (ValueError, OverflowError):
        return None


def _day(text: str, order: str) -> date | None:
    """A month, a quarter, a half-year or a year stands for its first day."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    try:
        if match := _THREE_PARTS.fullmatch(text):
            part = dict(zip(order, match.groups(), strict=True))
            return date(_year(part["y"]), int(part["m"]), int(part["d"]))
        if match := re.fullmatch(r"(\d+)(?:\.0*|(?<=^\d{5})[.,]\d+)?", text, re.ASCII):
            return _from_digits(match[1])
        if match := next(filter(None, (form.fullmatch(plain) for form in _PART_OF_A_YEAR)), None):
            month = _PARTS_OF_A_YEAR[match["unit"]] * (int(match["number"]) - 1) + 1
            return date(_year(match["year"]), month, 1)
        # 2024年1月31日 loses its separators with the accents, so it is split as it was written.
        return _from_words(
            _WEEKDAY.sub("", re.sub("[年月日]", " ", text) if "年" in text else plain), order
        )
    except (ValueError, OverflowError):
        return None


def _from_digits(digits: str) -> date | None:
    if len(digits) == 5 and int(digits) in _SERIALS:
        return date(1899, 12, 30) + timedelta(days=int(digits))
    if len(digits) not in (4, 6, 8, 14):
        return None
    return date(int(digits[:4]), int(digits[4:6] or 1), int(digits[6:8] or 1))


def _from_words(text: str, order: str) -> date | None:
    parts = re.findall(
        r"\d+|[a-z]+", re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b", "", text)
    )
    shape = " ".join(
        "y" if re.fullmatch(r"\d{4}", p) else "n" if p.isdigit() else "w" for p in parts
    )
    match shape, parts:
        case ("y n n", [year, month, day]):
            return date(int(year), int(month), int(day))
        case ("y n", [year, month]) | ("n y", [month, year]) | ("y w n", [year, "m", month]):
            return date(int(year), int(month), 1)
        case ("y w n", [year, "q", quarter]) | ("w n y", ["q", quarter, year]):
            return date(int(year), 3 * int(quarter) - 2, 1)
        case ("n w n", [year, month, day]) if order == "ymd":
            return date(_year(year), _month(month), int(day))
        case ("y w n", [year, "w", week]):
            return date.fromisocalendar(int(year), int(week), 1)
        case (
            ("n w y" | "n w n", [day, month, year])
            | ("w n y" | "w n n", [month, day, year])
            | ("y w n", [year, month, day])
        ):
            return date(_year(year), _month(month), int(day))
        case ("w y" | "w n", [month, year]) | ("y w", [year, month]):
            return date(_year(year), _month(month), 1)
    return None


def _year(digits: str) -> int:
    if len(digits) != 2:
        return int(digits)
    return int(digits) + (1900 if int(digits) >= 70 else 2000)


@cache
def _month(word: str) -> int:
    months = [n for n, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    if len(word) < 3 or len(months) != 1:
        raise ValueError(f"{word} is no month")
    return months[0]
