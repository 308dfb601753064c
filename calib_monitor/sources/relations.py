"""A table, a view or a query, found and described, and the forms in which it is selected."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy.types import NullType

from calib_monitor.config import Outcomes, SourceConfig, near_miss
from calib_monitor.errors import ConfigError
from calib_monitor.sources.database import Database
from calib_monitor.sources.dialects import Kind, Sql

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

    def find(connection: sa.Connection) -> Relation:
        found = _table(sa.inspect(connection), section, key) if section.table else None

        def having(names: Iterable[str]) -> sa.FromClause:
            # The driver tells each name as it is stored, so quotes are right in any database.
            columns: list[sa.ColumnClause[object]] = [
                sa.column(sa.quoted_name(name, True)) for name in names
            ]
            if found:
                return sa.table(found[1], *columns, schema=found[0]).alias(key)
            return _query(str(section.query)).columns(*columns).subquery(key)

        with connection.execute(sa.select(sa.text("*")).select_from(having([])).limit(0)) as result:
            kinds = {c[0]: database.dialect.kind(c[1]) for c in result.cursor.description}
        return Relation(database, section.table or "the query", having(kinds), kinds)

    return database.use(find, f"{key}.{'table' if section.table else 'query'}", ConfigError)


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
) -> tuple[str | None, str]:
    """The schema and the table, as the database spells them."""
    schema, name = section.schema_name, str(section.table)
    if schema is None and "." in name and not _spelling(name, _tables(catalog, None)):
        schema, name = name.split(".", 1)
    if schema is not None:
        schema = _schema(catalog, schema, f"{key}.{'schema' if section.schema_name else 'table'}")
    tables = _tables(catalog, schema)
    if (table := _spelling(name, tables)) is None:
        cure = near_miss(name, tables) if tables else "this account sees no table there"
        raise ConfigError(f"{key}.table: there is no table or view {name!r}; {cure}")
    # Where names fold to capitals, the catalog's spelling tells SQLAlchemy whether to quote.
    return schema, table if catalog.dialect.requires_name_normalize else sa.quoted_name(table, True)


def _schema(catalog: sa.Inspector, name: str, place: str) -> str:
    try:
        schemas = catalog.get_schema_names()
    except NotImplementedError:
        raise ConfigError(f"{place}: there is no schema {name!r}; this database has none") from None
    if known := _spelling(name, schemas):
        return known
    # Some list their schemas behind a catalog's name, and some list only one catalog's.
    with suppress(sa.exc.DBAPIError):
        if _tables(catalog, name):
            return name
    raise ConfigError(f"{place}: there is no schema {name!r}; {near_miss(name, schemas)}")


def _tables(catalog: sa.Inspector, schema: str | None) -> list[str]:
    names = set(catalog.get_table_names(schema))
    for kind in ("view", "materialized_view", "foreign_table"):
        with suppress(AttributeError, NotImplementedError):
            names.update(getattr(catalog, f"get_{kind}_names")(schema))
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
