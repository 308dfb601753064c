"""SQLite and DuckDB, which are files."""

import atexit
import codecs
import shutil
import tempfile
import threading
from collections.abc import Sequence
from functools import cache
from operator import methodcaller
from typing import Any, ClassVar

import sqlalchemy as sa
from sqlalchemy import case, cast, func
from sqlalchemy.sql.operators import custom_op

from calib_monitor.limits import LARGEST
from calib_monitor.sources.dialects.standard import DECIMAL, Extended, Kind, Sql, constant
from calib_monitor.urls import database_file

LOCK_SECONDS = 30
#: Left alone, DuckDB keeps all that it has scanned, in up to 80% of the machine's memory.
DUCKDB_MEMORY = "512MB"

_FIRST_USE = threading.Lock()


def _as_western(error: Any) -> tuple[str, int]:
    """SQLite keeps what it is given, which after an import on Windows is often no UTF-8."""
    return error.object[error.start : error.end].decode("cp1252", "backslashreplace"), error.end


codecs.register_error("calibwatch.western", _as_western)


class SQLite(Extended):
    type_codes: ClassVar = {Kind.ANY: "NONE"}
    exact_type = sa.Numeric()

    def connect_arguments(self, url: sa.URL, seconds: float) -> dict[str, Any]:
        return {"timeout": min(LOCK_SECONDS, seconds)}

    def prepare(self, connection: Any) -> None:
        # Only a read shows whether the file is a database.
        connection.execute("PRAGMA schema_version").close()
        connection.text_factory = methodcaller("decode", "utf-8", "calibwatch.western")

    def opening(self, server: sa.Dialect, seconds: float) -> list[str]:
        # A month of a large book outgrows the usual cache, and an index then reads it many times.
        return ["PRAGMA query_only = ON", "PRAGMA cache_size = -16384", "PRAGMA threads = 2"]

    def may_pass(self, error: BaseException) -> bool:
        return "is locked" in str(error)

    def is_decimal(self, text: Sql) -> Sql:
        # The comparison turns text into a number only if all of it is one.
        return text == cast(text, sa.Numeric())

    def summand(self, column: Sql, kind: Kind) -> Sql:
        # A short cut for the usual value. Text sorts above every number.
        usual = self.sought(column).between(constant(-LARGEST), constant(LARGEST))
        return case((usual, column.op("+")(constant(0.0))), else_=super().summand(column, kind))

    def label(self, column: Sql, kind: Kind) -> Sql:
        """Whole numbers and text only, which every reader spells alike when they are mixed."""
        whole = cast(column, sa.Integer())
        real = case((column == whole, whole), else_=func.printf(constant("%.15g"), column))
        spelled = (constant("real"), real), (constant("blob"), func.lower(func.hex(column)))
        return case(*spelled, value=func.typeof(column), else_=column)

    def sought(self, key: Sql) -> Sql:
        # The sign drops the column's affinity, which could rule out every index.
        return sa.UnaryExpression(key, operator=custom_op("+", precedence=100))

    def among(self, few: Sql, conditions: Sequence[Sql]) -> Sql:
        # A scan is far quicker than fetching years of rows through an index on the time.
        return case((few, sa.and_(*conditions))) if conditions else few


@cache
def _spilling() -> str:
    """A private folder. It is one for the process, whose connections must all be set alike."""
    folder = tempfile.mkdtemp(prefix="calibwatch-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


class DuckDB(Extended):
    def connect_arguments(self, url: sa.URL, seconds: float) -> dict[str, Any]:
        if not database_file(url):
            return {}
        with _FIRST_USE:
            config = {"memory_limit": DUCKDB_MEMORY, "temp_directory": _spilling()}
        return {"read_only": True, "config": config}

    def cure(self, error: BaseException) -> str:
        full = "Out of Memory" in str(error)
        return "; give it more in source.url, as in ?memory_limit=4GB" * full

    def may_pass(self, error: BaseException) -> bool:
        return "Could not set lock" in str(error)

    def is_decimal(self, text: Sql) -> Sql:
        return func.regexp_matches(text, constant(DECIMAL))

    def label(self, column: Sql, kind: Kind) -> Sql:
        if kind is Kind.NUMBER:
            return func.regexp_replace(self.text(column), constant("[.]0$"), constant(""))
        return column if kind is Kind.INTEGER else self.text(column)

    def epoch_seconds(self, instant: Sql) -> Sql:
        return func.epoch(instant)
