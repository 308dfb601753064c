"""What differs between SQLite, PostgreSQL and MariaDB or MySQL."""

import codecs
from abc import ABC, abstractmethod
from collections.abc import Mapping
from enum import Enum, auto
from operator import methodcaller
from typing import Any, ClassVar

from calib_monitor.limits import LARGEST
from calib_monitor.sources.cells import NO_WORDS, YES_WORDS

CONNECT_SECONDS = 15

_DECIMAL = "^ *[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]{1,2})? *$"
_CLOCK = "0123456789:., "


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


class Dialect(ABC):
    """The methods take and give SQL, in which names are quoted already."""

    #: Begins each transaction. A setting for the session would reach others through a pooler.
    read_only: ClassVar[str]
    connect_arguments: ClassVar[Mapping[str, Any]] = {"connect_timeout": CONNECT_SECONDS}
    #: By kind, the type codes that the driver describes a result's columns with.
    type_codes: ClassVar[Mapping[Kind, tuple[int | None, ...]]]
    #: Templates for what each database spells in its own way.
    as_text: ClassVar[str] = "CAST({} AS TEXT)"
    as_double: ClassVar[str]
    as_date: ClassVar[str] = "{}"
    joined: ClassVar[str] = "{} || {} || {}"
    without_clock: ClassVar[str] = f"ltrim({{}}, '{_CLOCK}')"
    is_decimal: ClassVar[str]
    as_exact: ClassVar[str] = "CAST({} AS NUMERIC)"
    #: A scored row's key, in the form that lets the database search the outcomes for it.
    as_sought: ClassVar[str] = "{}"
    #: What is compared of text keys. A first, short form gives an index to a type that has none.
    text_keys: ClassVar[tuple[str, ...]] = ("{}",)
    #: Whole steps of some seconds since 1970, for the databases that have instants.
    steps: ClassVar[str]
    #: A date column cannot hold a day that does not exist, such as 2024-03-00.
    strict_dates: ClassVar[bool] = False

    def prepare(self, connection: Any) -> None:  # noqa: B027
        """Set up the driver's new connection, where it needs that."""

    def quote(self, name: str) -> str:
        return '"' + name.replace('"', '""') + '"'

    def kind(self, type_code: object) -> Kind:
        kinds = (kind for kind, codes in self.type_codes.items() if type_code in codes)
        return next(kinds, Kind.OTHER)

    def number(self, column: str, kind: Kind) -> str:
        """The column as a double; null where it holds no number."""
        if kind not in (Kind.TEXT, Kind.ANY):
            return self.as_double.format(column)
        word = f"lower(trim({column}))"
        return (
            f"CASE WHEN {self.is_decimal.format(column)} THEN {self.as_double.format(column)} "
            f"WHEN {word} IN {YES_WORDS} THEN 1 WHEN {word} IN {NO_WORDS} THEN 0 END"
        )

    def summand(self, column: str, kind: Kind) -> str:
        """The column as a double; null where it would keep a sum from being finite."""
        number = self.number(column, kind)
        return f"CASE WHEN abs({number}) < {LARGEST} THEN {number} END"

    def exact(self, column: str) -> str:
        """A text key as the number that it spells, for a join with a numeric key."""
        return f"CASE WHEN {self.is_decimal.format(column)} THEN {self.as_exact.format(column)} END"

    def label(self, column: str, kind: Kind) -> str:
        """An id or a segment in a form that the reader can take."""
        return column

    @abstractmethod
    def may_pass(self, error: BaseException) -> bool:
        """Whether the driver's error is worth another try."""


def _as_western(error: Any) -> tuple[str, int]:
    """SQLite keeps what it is given, which after an import on Windows is often no UTF-8."""
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


codecs.register_error("calibwatch.western", _as_western)


class SQLite(Dialect):
    read_only = "PRAGMA query_only = ON"
    connect_arguments: ClassVar = {"timeout": 30}
    type_codes: ClassVar = {Kind.ANY: (None,)}
    as_double = "CAST({} AS REAL)"
    # The comparison turns text into a number only if all of it is one.
    is_decimal = "{0} = CAST({0} AS NUMERIC)"
    # The sign drops the column's affinity, which could rule out every index.
    as_sought = "+{}"

    def prepare(self, connection: Any) -> None:
        # Only a read shows whether the file is a database.
        connection.execute("PRAGMA schema_version").close()
        connection.text_factory = methodcaller("decode", "utf-8", "calibwatch.western")

    def summand(self, column: str, kind: Kind) -> str:
        # A short cut for the usual value. Text sorts above every number.
        usual = f"+{column} BETWEEN -{LARGEST} AND {LARGEST}"
        return f"CASE WHEN {usual} THEN {column} + 0.0 ELSE {super().summand(column, kind)} END"

    def label(self, column: str, kind: Kind) -> str:
        """Whole numbers and text only, which every reader spells alike when they are mixed."""
        whole = f"CAST({column} AS INTEGER)"
        real = f"CASE WHEN {column} = {whole} THEN {whole} ELSE printf('%.15g', {column}) END"
        return (
            f"CASE typeof({column}) WHEN 'real' THEN {real} WHEN 'blob' THEN lower(hex({column})) "
            f"ELSE {column} END"
        )

    def may_pass(self, error: BaseException) -> bool:
        return "is locked" in str(error)


class PostgreSQL(Dialect):
    read_only = "SET TRANSACTION READ ONLY"
    type_codes: ClassVar = {
        Kind.INTEGER: (20, 21, 23),
        Kind.NUMBER: (700, 701, 1700),
        Kind.BOOLEAN: (16,),
        Kind.TEXT: (19, 25, 1042, 1043),
        Kind.LOCAL_TIME: (1082, 1114),
        Kind.INSTANT: (1184,),
    }
    as_double = "CAST({} AS DOUBLE PRECISION)"
    as_date = "CAST({} AS DATE)"
    strict_dates = True
    is_decimal = "{} ~ '" + _DECIMAL.replace("{", "{{").replace("}", "}}") + "'"
    steps = "CAST(floor(date_part('epoch', {}) / {}) AS BIGINT)"

    def number(self, column: str, kind: Kind) -> str:
        whole = f"CAST({column} AS INTEGER)" if kind is Kind.BOOLEAN else column
        return super().number(whole, kind)

    def label(self, column: str, kind: Kind) -> str:
        return column if kind is Kind.INTEGER else self.as_text.format(column)

    def may_pass(self, error: BaseException) -> bool:
        if state := getattr(error, "sqlstate", None):
            return bool(state.startswith(("08", "40", "53300", "55P03", "57P")))
        # A failure to connect carries no state.
        lasting = ("authentication", "password", "does not exist", "pg_hba", "denied", "invalid")
        return not any(words in str(error) for words in lasting)


class MySQL(Dialect):
    read_only = "START TRANSACTION READ ONLY"
    type_codes: ClassVar = {
        Kind.INTEGER: (1, 2, 3, 8, 9, 13),
        Kind.NUMBER: (0, 4, 5, 246),
        Kind.BOOLEAN: (16,),
        Kind.TEXT: (15, 247, 249, 250, 251, 252, 253, 254),
        Kind.LOCAL_TIME: (10, 12, 14),
        Kind.INSTANT: (7,),
    }
    as_text = "CAST({} AS CHAR)"
    as_double = "({} + 0E0)"
    as_date = "DATE({})"
    joined = "concat({}, {}, {})"
    without_clock = f"regexp_replace({{}}, '^[{_CLOCK}]+', '')"
    is_decimal = PostgreSQL.is_decimal.replace("~", "REGEXP")
    as_exact = "CAST({} AS DECIMAL(65, 10))"
    text_keys = ("left({}, 64)", "{}")
    steps = "(unix_timestamp({}) DIV {})"
    #: Too many connections, a shutdown, locks, and connections refused, lost or killed.
    _PASSING = (0, 1040, 1053, 1205, 1213, 1927, 2002, 2003, 2006, 2013, 2055)

    def quote(self, name: str) -> str:
        return "`" + name.replace("`", "``") + "`"

    def may_pass(self, error: BaseException) -> bool:
        return bool(error.args) and error.args[0] in self._PASSING


DIALECTS: dict[str, Dialect] = {
    "sqlite": SQLite(),
    "postgresql": PostgreSQL(),
    "mysql": MySQL(),
    "mariadb": MySQL(),
}
