"""SQL Server, Oracle, Snowflake and BigQuery. No test runs their statements."""

from datetime import UTC, date, datetime, time
from typing import ClassVar

import sqlalchemy as sa
from sqlalchemy import cast, func

from calib_monitor.sources.dialects.standard import DECIMAL, Dialect, Extended, Kind, Sql, constant


class SqlServer(Dialect):
    # pyodbc describes a DATETIMEOFFSET as text.
    doubtful = (*Dialect.doubtful, Kind.TEXT)
    text_type = sa.Unicode(255)
    exact_type = sa.Numeric(38, 10)

    def is_decimal(self, text: Sql) -> Sql:
        # A blank would be cast to 0.
        return sa.try_cast(text, sa.Double()).is_not(None) & (text != constant(""))

    def exact(self, text: Sql) -> Sql:
        return sa.try_cast(text, self.exact_type)

    def epoch_seconds(self, instant: Sql) -> Sql:
        start = constant("1970-01-01T00:00:00Z")
        return self.double(func.datediff_big(sa.literal_column("second"), start, instant))


class Oracle(Dialect):
    doubtful = ()
    exact_type = sa.Numeric(38, 10)
    most_values = 10_000

    def opening(self, server: sa.Dialect, seconds: float) -> list[str]:
        return ["SET TRANSACTION READ ONLY"]

    def is_decimal(self, text: Sql) -> Sql:
        return text.regexp_match(constant(DECIMAL))

    def day(self, time: Sql) -> Sql:
        # Oracle's DATE has a clock.
        return func.trunc(time)

    def epoch_seconds(self, instant: Sql) -> Sql:
        utc = cast(func.sys_extract_utc(instant), sa.Date())
        days = utc.op("-")(sa.literal_column("DATE '1970-01-01'"))
        return func.round(days.op("*", precedence=100)(constant(86_400)))


class BigQuery(Dialect):
    type_codes: ClassVar = {**Dialect.type_codes, Kind.INSTANT: "TIMESTAMP"}
    # A cast takes no length.
    text_type = sa.String()

    def instant(self, day: date) -> Sql:
        # Neither a DATE nor a DATETIME is coerced to a TIMESTAMP.
        return sa.literal(datetime.combine(day, time(), UTC), sa.TIMESTAMP(timezone=True))

    def epoch_seconds(self, instant: Sql) -> Sql:
        return func.unix_seconds(instant)


class Snowflake(Extended):
    type_codes: ClassVar = {
        Kind.NUMBER: "0|1",
        Kind.TEXT: "2",
        Kind.LOCAL_TIME: "3|4|8",
        Kind.INSTANT: "6|7",
        Kind.BOOLEAN: "13",
    }
    text_type = sa.String()

    def epoch_seconds(self, instant: Sql) -> Sql:
        return func.date_part(constant("epoch_second"), instant)
