"""The SQL that any database is sent, unless it is known to need other."""

import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from enum import Enum, auto
from typing import Any, ClassVar

import sqlalchemy as sa
from sqlalchemy import case, cast, func
from sqlalchemy.types import TypeEngine

from calib_monitor.limits import LARGEST
from calib_monitor.sources.cells import NO_WORDS, YES_WORDS

Sql = sa.ColumnElement[Any]

DECIMAL = "^ *[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]{1,2})? *$"
CLOCK = "0123456789:., "


def constant(value: float | str) -> Sql:
    """A value of this package's own, never a user's. Unlike a bound one, it needs no type."""
    return sa.literal_column(repr(value))


class Kind(Enum):
    """A column's type, as far as it matters here."""

    INTEGER = auto()
    NUMBER = auto()
    BOOLEAN = auto()
    TEXT = auto()
    #: A date, or a time without a zone, which is read as the monitor's local time.
    LOCAL_TIME = auto()
    INSTANT = auto()
    #: SQLite types each value, not the column.
    ANY = auto()
    OTHER = auto()

    @property
    def numeric(self) -> bool:
        return self in (Kind.INTEGER, Kind.NUMBER)

    @property
    def textual(self) -> bool:
        return self in (Kind.TEXT, Kind.ANY)

    @staticmethod
    def of(value: object) -> "Kind":
        match value:
            case bool():
                return Kind.BOOLEAN
            case int():
                return Kind.INTEGER
            case float() | Decimal():
                return Kind.NUMBER
            case str():
                return Kind.TEXT
            case datetime() if value.tzinfo:
                return Kind.INSTANT
            case date():
                return Kind.LOCAL_TIME
        return Kind.OTHER


class Dialect:
    #: Patterns for the types that the driver describes a result's columns with, in capitals.
    type_codes: ClassVar[Mapping[Kind, str]] = {
        Kind.OTHER: r".*(INTERVAL|ARRAY|STRUCT|MAP|ENUM|UNION|\[).*",
        Kind.INSTANT: r".*(TIMESTAMP_?L?TZ|TIMESTAMP.* WITH TIME ZONE).*",
        Kind.LOCAL_TIME: r".*(DATE|TIMESTAMP).*",
        Kind.BOOLEAN: r".*BOOL.*",
        Kind.NUMBER: r".*(FLOAT|DOUBLE|REAL|DECIMAL|NUMERIC|NUMBER|HUGEINT).*",
        Kind.INTEGER: r".*(INT\b|INT\d|INTEGER).*",
        Kind.TEXT: r".*(CHAR|STR|TEXT).*",
    }
    #: The kinds that the driver's description does not settle, and a value must.
    doubtful: ClassVar[tuple[Kind, ...]] = (Kind.LOCAL_TIME, Kind.OTHER)
    text_type: ClassVar[TypeEngine[Any]] = sa.String(255)
    #: What a text key becomes, to be compared with a numeric one.
    exact_type: ClassVar[TypeEngine[Any]] = sa.BigInteger()
    #: A date column cannot hold a day that does not exist, such as 2024-03-00.
    strict_dates: ClassVar[bool] = True
    #: How many values one statement may bind.
    most_values: ClassVar[int] = 1000

    def __init__(self, double_type: TypeEngine[Any] | None = None) -> None:
        self._double_type = double_type or sa.Double()

    def kind(self, type_code: object) -> Kind:
        name = str(type_code).upper()
        kinds = (kind for kind, codes in self.type_codes.items() if re.fullmatch(codes, name))
        return next(kinds, Kind.OTHER)

    # Connections

    def connect_arguments(self, url: sa.URL, seconds: float) -> dict[str, Any]:
        return {}

    def prepare(self, connection: Any) -> None:
        """Set up the driver's new connection."""

    def opening(self, server: sa.Dialect, seconds: float) -> list[str]:
        """What makes a transaction read-only, and has the server end a longer statement."""
        return []

    def cancel(self, connection: Any) -> None:
        """Stop what another thread is doing on the driver's connection, if the driver can."""
        if stop := getattr(connection, "interrupt", None) or getattr(connection, "cancel", None):
            stop()

    def may_pass(self, error: BaseException) -> bool:
        """Whether the driver's error is worth another try."""
        passing = r"(?i)\b(dead)?lock|time(d )?out|connection|network|link failure"
        lasting = r"(?i)password|login failed|authenticat|denied"
        return bool(re.search(passing, str(error))) and not re.search(lasting, str(error))

    def cure(self, error: BaseException) -> str:
        """What to add to the driver's message."""
        return ""

    # Numbers

    def double(self, column: Sql) -> Sql:
        return cast(column, self._double_type)

    def is_decimal(self, text: Sql) -> Sql:
        """Standard SQL has no safe cast, so text such as 1.2.3 fails the statement."""

        def without(marks: str, text: Sql) -> Sql:
            for mark in marks:
                text = func.replace(text, constant(mark), constant(""))
            return text

        word = func.lower(func.trim(text))
        rest = without("0123456789", word)
        return (rest != word) & (without("+-.e", rest) == constant(""))

    def number(self, column: Sql, kind: Kind) -> Sql:
        """The column as a double; null where it holds no number."""
        one, zero = constant(1), constant(0)
        if kind is Kind.BOOLEAN:
            return self.double(case((column == sa.true(), one), (column == sa.false(), zero)))
        if not kind.textual:
            return self.double(column)
        word = func.lower(func.trim(column))
        return case(
            (self.is_decimal(column), self.double(column)),
            (word.in_([*map(constant, YES_WORDS)]), one),
            (word.in_([*map(constant, NO_WORDS)]), zero),
        )

    def summand(self, column: Sql, kind: Kind) -> Sql:
        """The column as a double; null where it would keep a sum from being finite."""
        number = self.number(column, kind)
        # In this order it is false for NaN, also where that is held less than any number.
        return case((constant(LARGEST) > func.abs(number), number))

    # Labels and keys

    def text(self, column: Sql) -> Sql:
        return cast(column, self.text_type)

    def label(self, column: Sql, kind: Kind) -> Sql:
        """An id or a segment in a form that the reader can take."""
        return column

    def verbatim(self, text: Sql) -> Sql:
        """Text under a collation that tells accents apart."""
        return text

    def exact(self, text: Sql) -> Sql:
        """A text key as the number that it spells, for a join with a numeric key."""
        return case((self.is_decimal(text), cast(text, self.exact_type)))

    def sought(self, key: Sql) -> Sql:
        """A scored row's key, in the form that lets the database search the outcomes for it."""
        return key

    def among(self, few: Sql, conditions: Sequence[Sql]) -> Sql:
        """Conditions on the time, for the `few` rows that have an event."""
        return sa.and_(few, *conditions)

    def text_keys(self, key: Sql) -> list[Sql]:
        """What is compared of a text key."""
        return [key]

    # Times. Where these give None, the database sends each distinct time whole.

    def day(self, time: Sql) -> Sql:
        return cast(time, sa.Date())

    def instant(self, day: date) -> date | Sql:
        """The start of a day in any zone, in a form that an instant can be compared with."""
        return day

    def epoch_seconds(self, instant: Sql) -> Sql | None:
        return None

    def without_clock(self, text: Sql) -> Sql | None:
        """The text without the digits and marks of a clock at its start."""
        return None


class Extended(Dialect):
    """What most databases have beyond the standard, such as regular expressions."""

    doubtful = ()
    text_type: ClassVar[TypeEngine[Any]] = sa.Text()
    exact_type: ClassVar[TypeEngine[Any]] = sa.Numeric(38, 10)
    most_values = 10_000

    def is_decimal(self, text: Sql) -> Sql:
        return text.regexp_match(constant(DECIMAL))

    def without_clock(self, text: Sql) -> Sql:
        return func.ltrim(text, constant(CLOCK))
