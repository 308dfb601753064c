"""From a time column to days and periods.

The database reduces each time to a *slot*: a day, or a part of one that no midnight divides.
Python then puts each distinct slot on its day. So totals and rows agree by construction,
the server needs no table of time zones, and no unreadable text can make a query fail.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from sqlalchemy import case, func

from calib_monitor.errors import ConfigError
from calib_monitor.periods import Calendar, Period, is_quarter_name
from calib_monitor.sources.dialects import Dialect, Kind, Sql, constant
from calib_monitor.sources.relations import Relation

#: Days outside these, such as 1900-01-01 and 9999-12-31, are placeholders for a missing time.
FIRST_DAY, END_DAY = date(1901, 1, 1), date(2200, 1, 1)
#: No two clocks on earth differ by more.
MARGIN = timedelta(days=2)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY_SECONDS = 86_400
_ISO = re.compile(r"(\d{4}-\d\d(?:-\d\d)?)(?:([T ]\d\d:\d\d)[\d:., ]*(Z|[+-]\d\d(?::?\d\d)?)?)?")


class Slots(ABC):
    example = "2024-03-05"

    def __init__(self, time: Sql, dialect: Dialect, calendar: Calendar) -> None:
        self.time, self._dialect, self._calendar = time, dialect, calendar
        self._days: dict[object, date | None] = {}

    @property
    @abstractmethod
    def sql(self) -> Sql:
        """Each row's slot."""

    @abstractmethod
    def _read(self, slot: Any) -> date | None:
        """The day of a slot that is not null. It may raise ValueError if there is none."""

    @abstractmethod
    def between(self, start: date, end: date) -> Sql:
        """The condition for the days from `start` up to `end`, in a form that an index serves.

        It may let a margin through, which `day` then tells apart.
        """

    @abstractmethod
    def from_about(self, day: date) -> Sql:
        """A condition that holds for every row from `day` on, and for few before it."""

    def undated_before(self, day: date) -> Sql:
        """A condition that holds for the rows without a time that `from_about` leaves out."""
        return self.time.is_(None) | ~self.from_about(day)

    def day(self, slot: object) -> date | None:
        """The local day of a slot; None if its time is missing or unreadable."""
        if slot not in self._days:
            day = None
            with suppress(ValueError, OverflowError):
                day = None if slot is None else self._read(slot)
            self._days[slot] = day if day and FIRST_DAY <= day < END_DAY else None
        return self._days[slot]

    def period(self, slot: object) -> Period | None:
        day = self.day(slot)
        return self._calendar.period_of(day) if day else None


class _LocalTimes(Slots):
    @property
    def sql(self) -> Sql:
        return case((self.between(FIRST_DAY, END_DAY), self._dialect.day(self.time)))

    def _read(self, slot: Any) -> date | None:
        return date(slot.year, slot.month, slot.day) if isinstance(slot, date) else None

    def _bound(self, day: date) -> date | Sql:
        return day

    def between(self, start: date, end: date) -> Sql:
        return (self.time >= self._bound(start)) & (self.time < self._bound(end))

    def from_about(self, day: date) -> Sql:
        return self.time >= self._bound(day - MARGIN)

    def undated_before(self, day: date) -> Sql:
        if self._dialect.strict_dates:
            return self.time.is_(None) | (self.time < self._bound(FIRST_DAY))
        return super().undated_before(day)


class _Instants(_LocalTimes):
    """A slot is a number of steps since 1970, or the instant where the database cannot count."""

    def __init__(self, time: Sql, dialect: Dialect, calendar: Calendar) -> None:
        super().__init__(time, dialect, calendar)
        self._seconds, self._step = dialect.epoch_seconds(time), _step(calendar.zone)

    def _bound(self, day: date) -> date | Sql:
        return self._dialect.instant(day)

    @property
    def sql(self) -> Sql:
        slot = self.time
        if self._seconds is not None:
            steps = self._seconds.op("/", precedence=100)(constant(int(self._step.total_seconds())))
            slot = sa.cast(func.floor(steps), sa.BigInteger())
        return case((super().between(FIRST_DAY, END_DAY), slot))

    def _read(self, slot: Any) -> date:
        if isinstance(slot, str):
            slot = datetime.fromisoformat(slot) if self._seconds is None else int(slot)
        moment = slot if isinstance(slot, datetime) else _EPOCH + int(slot) * self._step
        return moment.astimezone(self._calendar.zone).date()

    def between(self, start: date, end: date) -> Sql:
        wide = super().between(start - MARGIN, end + MARGIN)
        if self._seconds is None:
            return wide
        first, last = ((self._calendar.midnight(d) - _EPOCH) // self._step for d in (start, end))
        return wide & self.sql.between(first, last - 1)


class _Keys(Slots):
    """Numbers such as 20240305, and 202403 for the first day of a month."""

    example = "20240305 or 202403"

    @property
    def sql(self) -> Sql:
        key = sa.cast(func.floor(self.time), sa.BigInteger())
        return case((self.between(FIRST_DAY, END_DAY), key))

    def _read(self, slot: Any) -> date:
        key = int(slot)
        key = key if key > 999_999 else 100 * key + 1
        return date(key // 10_000, key // 100 % 100, key % 100)

    def between(self, start: date, end: date) -> Sql:
        days = [int(f"{day:%Y%m%d}") for day in (start, end)]
        months = [int(f"{Period.first_from(day, 'month').start:%Y%m}") for day in (start, end)]
        ranges = (map(constant, keys) for keys in (days, months))
        return sa.or_(*((self.time < high) & (self.time >= low) for low, high in ranges))

    def from_about(self, day: date) -> Sql:
        return self.between(day, END_DAY)


class _Texts(Slots):
    """ISO text. A slot is its day, or with a zone its quarter of an hour."""

    def __init__(self, time: Sql, dialect: Dialect, calendar: Calendar) -> None:
        super().__init__(time, dialect, calendar)
        self._zone = dialect.without_clock(self._part(17))

    def _part(self, *place: int) -> Sql:
        return func.substr(self.time, *map(constant, place), type_=sa.String())

    @property
    def sql(self) -> Sql:
        if (zone := self._zone) is None:
            return self.time
        time, hour, minute, c = self.time, self._part(12, 2), self._part(15, 2), constant
        quarters = ((minute < c(f"{start + 15}"), c(f"{start:02}")) for start in (0, 15, 30))
        no_clock = (
            self._part(11, 1).not_in([c("T"), c(" ")])
            | (self._part(14, 1) != c(":"))
            | ~hour.between(c("00"), c("23"))
            | ~minute.between(c("00"), c("59"))
        )
        short = (func.length(time) == c(10)) | (func.length(func.rtrim(time)) <= c(10))
        return case(
            *self._no_text(),
            (short, self._dialect.text(time)),
            (no_clock, sa.null()),
            (zone == c(""), self._part(1, 10)),
            else_=self._part(1, 14).concat(case(*quarters, else_=c("45"))).concat(zone),
        )

    def _no_text(self) -> list[tuple[Sql, Sql]]:
        """The conditions and slots of the values that are no text."""
        return [(self.time.is_(None), sa.null())]

    def _read(self, slot: Any) -> date | None:
        text = re.sub(r"(UTC|GMT)$", "Z", slot.rstrip(" ").upper()) if isinstance(slot, str) else ""
        if not (match := _ISO.fullmatch(text)):
            return None
        moment = datetime.fromisoformat(
            f"{text}-01" if len(text) == 7 else "".join(match.groups(""))
        )
        return (moment.astimezone(self._calendar.zone) if moment.tzinfo else moment).date()

    def _from(self, day: date) -> Sql:
        return self.time >= constant(str(day))

    def between(self, start: date, end: date) -> Sql:
        wide = self._from(start - MARGIN) & ~self._from(end + MARGIN)
        if self._zone is None:
            return wide
        unsure = (func.length(func.rtrim(self.time)) == constant(7)) | (self._zone != constant(""))
        return wide & (self._from(start) & ~self._from(end) | unsure)

    def from_about(self, day: date) -> Sql:
        return self._from(day - MARGIN)


class _TextsOrKeys(_Texts):
    """In SQLite one column may hold both. There numbers sort before all text, and blobs after."""

    def __init__(self, time: Sql, dialect: Dialect, calendar: Calendar) -> None:
        super().__init__(time, dialect, calendar)
        self._keys = _Keys(time, dialect, calendar)

    def _no_text(self) -> list[tuple[Sql, Sql]]:
        digits = sa.cast(self.time, sa.Integer())
        year, month, day = (
            func.substr(digits, constant(start), constant(size), type_=sa.String())
            for start, size in ((1, 4), (5, 2), (7, 2))
        )
        iso = year.concat(constant("-")).concat(month).concat(constant("-")).concat(day)
        key = case((self._keys.between(FIRST_DAY, END_DAY), func.rtrim(iso, constant("-"))))
        blob = self.time >= sa.literal_column("x''")
        return [(self.time < constant(""), key), (self.time.is_(None) | blob, sa.null())]

    def between(self, start: date, end: date) -> Sql:
        return super().between(start, end) | self._keys.between(start, end)

    def from_about(self, day: date) -> Sql:
        return super().from_about(day) | self._keys.from_about(day)


_SLOTS: dict[Kind, type[Slots]] = {
    Kind.LOCAL_TIME: _LocalTimes,
    Kind.INSTANT: _Instants,
    Kind.INTEGER: _Keys,
    Kind.NUMBER: _Keys,
    Kind.TEXT: _Texts,
    Kind.ANY: _TextsOrKeys,
}


def time_slots(
    relation: Relation, name: str, place: str, calendar: Calendar, parts: Sequence[str] = ()
) -> Slots:
    """With `parts`, the column is a year, and they are its quarter, or its month and day."""
    column, dialect = relation.column(name, place), relation.database.dialect
    if parts:
        found = [relation.numeric(each, place) for each in (name, *parts)]
        key, *others = (dialect.number(each.sql, each.kind) for each in found)
        for title, part in zip(parts, others, strict=True):
            part = part * constant(3) - constant(2) if is_quarter_name(title) else part
            key = key * constant(100) + case((part.between(constant(1), constant(31)), part))
        return _Keys(key, dialect, calendar)
    if column.kind not in _SLOTS:
        raise ConfigError(
            f"{place}: it must be a date, a timestamp, ISO text such as 2024-03-05, or a number "
            "such as 20240305; convert it in a view or a query"
        )
    return _SLOTS[column.kind](column.sql, dialect, calendar)


def _step(zone: ZoneInfo) -> timedelta:
    """The longest step such that each midnight of the zone falls between two steps."""
    moments = (
        datetime(year, month, 1, tzinfo=zone) for year in range(1980, 2040) for month in (1, 7)
    )
    offsets = {int((moment.utcoffset() or timedelta()).total_seconds()) for moment in moments}
    return timedelta(seconds=math.gcd(_DAY_SECONDS, *offsets))
