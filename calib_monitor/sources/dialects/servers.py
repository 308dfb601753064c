"""PostgreSQL, and MySQL with MariaDB."""

import os
from typing import Any, ClassVar

import sqlalchemy as sa
from sqlalchemy import func
from sqlalchemy.dialects import mysql

from calib_monitor.sources.dialects.standard import CLOCK, Extended, Kind, Sql, constant
from calib_monitor.waits import CONNECT_SECONDS


class _Server(Extended):
    def connect_arguments(self, url: sa.URL, seconds: float) -> dict[str, Any]:
        return {"connect_timeout": CONNECT_SECONDS}

    def cancel(self, connection: Any) -> None:
        """The server ends the statement, as `opening` told it to."""


class PostgreSQL(_Server):
    type_codes: ClassVar = {
        Kind.INTEGER: "20|21|23",
        Kind.NUMBER: "700|701|1700",
        Kind.BOOLEAN: "16",
        Kind.TEXT: "19|25|1042|1043",
        Kind.LOCAL_TIME: "1082|1114",
        Kind.INSTANT: "1184",
    }
    exact_type = sa.Numeric()

    def connect_arguments(self, url: sa.URL, seconds: float) -> dict[str, Any]:
        # Unless it is told an encoding, a SQL_ASCII database sends bytes in place of text.
        encoding = os.environ.get("PGCLIENTENCODING", "UTF8")
        return super().connect_arguments(url, seconds) | {"client_encoding": encoding}

    def cure(self, error: BaseException) -> str:
        undecodable = getattr(error, "sqlstate", None) == "22021"
        return (
            "; name the text's encoding in source.url, as in ?client_encoding=WIN1252" * undecodable
        )

    def opening(self, server: sa.Dialect, seconds: float) -> list[str]:
        theirs = "1000 * extract(epoch FROM current_setting('statement_timeout')::interval)"
        limit = f"least(nullif({theirs}, 0), {round(1000 * seconds)})::integer::text"
        # It lasts for the transaction: a session's settings would reach others through a pooler.
        return [
            "SET TRANSACTION READ ONLY",
            f"SELECT set_config('statement_timeout', {limit}, true)",
        ]

    def may_pass(self, error: BaseException) -> bool:
        if state := getattr(error, "sqlstate", None):
            return bool(state.startswith(("08", "40", "53300", "55P03", "57P")))
        # A failure to connect carries no state.
        lasting = ("authentication", "password", "does not exist", "pg_hba", "denied", "invalid")
        return not any(words in str(error) for words in lasting)

    def label(self, column: Sql, kind: Kind) -> Sql:
        return column if kind is Kind.INTEGER else self.text(column)

    def epoch_seconds(self, instant: Sql) -> Sql:
        return func.date_part(constant("epoch"), instant)


class MySQL(_Server):
    type_codes: ClassVar = {
        Kind.INTEGER: "1|2|3|8|9|13",
        Kind.NUMBER: "0|4|5|246",
        Kind.BOOLEAN: "16",
        Kind.TEXT: "15|247|249|250|251|252|253|254",
        Kind.LOCAL_TIME: "10|12|14",
        Kind.INSTANT: "7",
    }
    exact_type = sa.Numeric(65, 10)
    strict_dates = False
    #: Too many connections, a shutdown, locks, and connections refused, lost or killed.
    _PASSING = (0, 1040, 1053, 1205, 1213, 1927, 2002, 2003, 2006, 2013, 2055)

    def opening(self, server: sa.Dialect, seconds: float) -> list[str]:
        maria = getattr(server, "is_mariadb", False)
        name, limit = ("statement", seconds) if maria else ("execution", round(1000 * seconds))
        setting = f"@@max_{name}_time"
        kept = f"if({setting} > 0, least({setting}, {limit}), {limit})"
        value = kept if maria else f"CAST({kept} AS UNSIGNED)"
        return [f"SET {setting} = {value}", "START TRANSACTION READ ONLY"]

    def may_pass(self, error: BaseException) -> bool:
        return bool(error.args) and error.args[0] in self._PASSING

    def double(self, column: Sql) -> Sql:
        return column.op("+")(sa.literal_column("0E0"))

    def number(self, column: Sql, kind: Kind) -> Sql:
        return super().number(column, Kind.NUMBER if kind is Kind.BOOLEAN else kind)

    def label(self, column: Sql, kind: Kind) -> Sql:
        # A BIT would come as bytes.
        return self.double(column) if kind is Kind.BOOLEAN else column

    def verbatim(self, text: Sql) -> Sql:
        # Without its own character set the text would have the connection's.
        return sa.collate(sa.cast(text, mysql.CHAR(charset="utf8mb4")), "utf8mb4_bin")

    def text_keys(self, key: Sql) -> list[Sql]:
        # The short form gives an index to a type that has none.
        return [func.left(key, constant(64)), key]

    def day(self, time: Sql) -> Sql:
        return func.date(time)

    def epoch_seconds(self, instant: Sql) -> Sql:
        return self.double(func.unix_timestamp(instant))

    def without_clock(self, text: Sql) -> Sql:
        return func.regexp_replace(text, constant(f"^[{CLOCK}]+"), constant(""))
