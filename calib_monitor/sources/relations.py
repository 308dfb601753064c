"""A table, a view or a query, found and described, and the forms in which it is selected."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError
from sqlalchemy.types import NullType

from calib_monitor.config import Outcomes, SourceConfig, near_miss
from calib_monitor.errors import ConfigError
from calib_monitor.sources.database import Database
from calib_monitor.sources.dialects import Kind, Sql

_TABLES = ("table", "view", "materialized_view", "foreign_table")
_COMMENT = r"--[^\n]*+|(?>/\*.*?\*/)"
#: Quoted text or a comment, which stays, or else a semicolon that closes the query.
_CLOSING = re.compile(rf"""('[^']*'|"[^"]*"|{_COMMENT})|;(?=(?:[\s;]|{_COMMENT})*+$)""", re.DOTALL)
Select = sa.Select[*tuple[Any, ...]]


@dataclass(frozen=True, eq=False)
class Column:
    sql: Sql
    kind: Kind


@dataclass(frozen=True, eq=False)
class Relation:
    database: Database
    #: As messages name it.
    title: str
    sql: sa.FromClause
    #: Each column's kind, as the driver describes it.
    kinds: Mapping[str, Kind]

    def column(self, name: str, place: str) -> Column:
        if (found := _spelling(name, self.kinds)) is None:
            cure = near_miss(name, list(self.kinds))
            raise ConfigError(f"{place}: {self.title} has no column {name!r}; {cure}")
        sql, kind, dialect = self.sql.c[found], self.kinds[found], self.database.dialect
        if kind in dialect.doubtful:
            if seen := self.first_kind(sql):
                return Column(sql, seen)
            if kind is Kind.OTHER:
                # Nothing tells its type, but it holds only nulls, and those can have any.
                return Column(dialect.text(sa.null()), Kind.TEXT)
        return Column(sql, kind)

    def numeric(self, name: str, place: str) -> Column:
        """A column that can hold numbers."""
        column = self.column(name, place)
        if column.kind in (Kind.LOCAL_TIME, Kind.INSTANT, Kind.OTHER):
            raise ConfigError(
                f"{place}: {name} is not of a numeric type; name another column, or cast it in a "
                "query"
            )
        return column

    def first_kind(self, column: Sql) -> Kind | None:
        """The kind of the column's first value, if it has any."""
        first = self.database.rows(listed([column], self.sql, column.is_not(None)).limit(1))
        return Kind.of(first[0][0]) if first else None


def find_relation(database: Database, section: SourceConfig | Outcomes, key: str) -> Relation:
    """The relation that the config's section `key` names. The key is its alias too."""
    place = f"{key}.{'table' if section.table else 'query'}"

    def described(schema: str | None, table: str | None) -> Relation:
        # Where names fold to capitals, a name's spelling tells SQLAlchemy whether to quote.
        if table and not database.engine.dialect.requires_name_normalize:
            table = sa.quoted_name(table, True)

        def having(names: Iterable[str]) -> sa.FromClause:
            # The driver tells each name as it is stored, so quotes are right in any database.
            columns: list[sa.ColumnClause[object]] = [
                sa.column(sa.quoted_name(name, True)) for name in names
            ]
            if table:
                return sa.table(table, *columns, schema=schema).alias(key)
            return _query(str(section.query)).columns(*columns).subquery(key)

        def describe(connection: sa.Connection) -> dict[str, Kind]:
            probe = sa.select(sa.text("*")).select_from(having([])).limit(0)
            with connection.execute(probe) as result:
                return {c[0]: database.dialect.kind(c[1]) for c in result.cursor.description}

        kinds = database.use(describe, place, ConfigError)
        return Relation(database, section.table or "the query", having(kinds), kinds)

    if not section.table:
        return described(None, None)
    # The table itself comes first: a catalog may omit it, as it does a synonym, or be closed to us.
    readings = [(section.schema_name, section.table)]
    if "." in section.table and not section.schema_name:
        schema, _, table = section.table.rpartition(".")
        readings.append((schema, table))
    for reading in readings:
        with suppress(ConfigError):
            return described(*reading)
    listed_as = database.use(
        lambda link: _table(sa.inspect(link), section, key), place, ConfigError
    )
    return described(*listed_as or readings[-1])


def _query(query: str) -> sa.TextClause:
    query = _CLOSING.sub(lambda match: match[1] or "", query.replace("\0", ""))
    # A colon would mark a bound value. The line break ends a closing comment.
    return sa.text(query.replace(":", r"\:") + "\n")


def _spelling(name: str, names: Iterable[str]) -> str | None:
    """The database's own spelling of a name, which may differ in letter case."""
    alike = [other for other in names if other.lower() == name.lower()]
    return alike[0] if len(alike) == 1 else next((other for other in alike if other == name), None)


def _table(
    catalog: sa.Inspector, section: SourceConfig | Outcomes, key: str
) -> tuple[str | None, str] | None:
    """The schema and the table as the catalog spells them, or None where it has no hint to give."""
    schema, name = section.schema_name, str(section.table)
    if schema is None and "." in name and not _spelling(name, _names(catalog, _TABLES, None)):
        schema, name = name.split(".", 1)
    if schema is not None:
        schemas = _names(catalog, ["schema"])
        # Some list their schemas behind a catalog's name, and some list only one catalog's.
        if not (_spelling(schema, schemas) or (schemas and _names(catalog, _TABLES, schema))):
            cure = near_miss(schema, schemas) if schemas else "this account sees none"
            place = f"{key}.{'schema' if section.schema_name else 'table'}"
            raise ConfigError(f"{place}: there is no schema {schema!r}; {cure}")
        schema = _spelling(schema, schemas) or schema
    if not (tables := _names(catalog, _TABLES, schema)):
        return None
    if (table := _spelling(name, tables)) is None:
        cure = near_miss(name, tables)
        raise ConfigError(f"{key}.table: there is no table or view {name!r}; {cure}")
    return schema, table


def _names(catalog: sa.Inspector, kinds: Iterable[str], *schema: str | None) -> list[str]:
    names: set[str] = set()
    for kind in kinds:
        # Dialects fail in all these ways where they have no such kind, or no default schema.
        with suppress(AssertionError, AttributeError, NotImplementedError, TypeError, DBAPIError):
            names.update(getattr(catalog, f"get_{kind}_names")(*schema))
    return sorted(names)


def listed(columns: Sequence[Sql], origin: sa.FromClause, *conditions: Sql) -> Select:
    """The columns as c0, c1 and so on, with their values as the driver gives them."""
    named = (sa.type_coerce(column, NullType()).label(f"c{i}") for i, column in enumerate(columns))
    return sa.select(*named).select_from(origin).where(*conditions)


def grouped(rows: Select, keys: int, total: Callable[[Sql], Sql] = sa.func.sum) -> Select:
    """For each group of the first `keys` columns: those, its count, and the others' totals.

    It groups a subquery, since not every database groups by a position or by an expression.
    """
    inner = rows.subquery()
    by, others = list(inner.c)[:keys], list(inner.c)[keys:]
    return listed([*by, sa.func.count(), *map(total, others)], inner).group_by(*by)


def whole(total: Callable[[Sql], Sql]) -> Callable[[Sql], Sql]:
    """An aggregate that is null if any of its values is. SQL's own would skip those."""
    return lambda value: sa.case((sa.func.count(value) == sa.func.count(), total(value)))
