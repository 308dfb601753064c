"""A table, a view or a query, found in the database and described."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy import Inspector, inspect

from calib_monitor.config import Outcomes, SourceConfig, near_miss
from calib_monitor.errors import ConfigError
from calib_monitor.sources.database import VALUE, Database, Statement
from calib_monitor.sources.dialects import Dialect, Kind

_COMMENT = r"--[^\n]*+|(?>/\*.*?\*/)"
#: Quoted text or a comment, which stays, or else a semicolon that closes the query.
_CLOSING = re.compile(rf"""('[^']*'|"[^"]*"|{_COMMENT})|;(?=(?:[\s;]|{_COMMENT})*+$)""", re.DOTALL)


@dataclass(frozen=True)
class Column:
    #: Quoted, behind the alias of its relation.
    sql: str
    kind: Kind


@dataclass(frozen=True)
class Relation:
    #: As messages name it.
    title: str
    #: As it follows FROM, with its alias.
    sql: str
    columns: Mapping[str, Column]

    def column(self, name: str, place: str) -> Column:
        if (found := _spelling(name, self.columns)) is None:
            cure = near_miss(name, list(self.columns))
            raise ConfigError(f"{place}: {self.title} has no column {name!r}; {cure}")
        return self.columns[found]


def find_relation(database: Database, section: SourceConfig | Outcomes, key: str) -> Relation:
    """The relation that the config's section `key` names. The key is its alias too."""
    place = f"{key}.{'table' if section.table else 'query'}"
    with database.reading(place, ConfigError) as connection:
        if section.table:
            title = section.table
            body = _table(inspect(connection), database.dialect, section, key)
        else:
            title, body = "the query", _subquery(str(section.query))
        sql = f"{body} AS {key}"
        with database.execute(connection, Statement(f"SELECT * FROM {sql} LIMIT 0")) as result:
            described = [(column[0], column[1]) for column in result.cursor.description]
    dialect = database.dialect
    columns = {
        name: Column(f"{key}.{dialect.quote(name)}", dialect.kind(code)) for name, code in described
    }
    return Relation(title, sql, columns)


def _subquery(query: str) -> str:
    query = _CLOSING.sub(lambda match: match[1] or "", query.replace(VALUE, ""))
    # The line break ends a closing comment.
    return f"({query}\n)"


def _spelling(name: str, names: Iterable[str]) -> str | None:
    """The database's own spelling of a name, which may differ in letter case."""
    alike = [other for other in names if other.lower() == name.lower()]
    return name if name in alike else alike[0] if len(alike) == 1 else None


def _table(catalog: Inspector, dialect: Dialect, section: SourceConfig | Outcomes, key: str) -> str:
    schema, name = section.schema_name, str(section.table)
    if schema is None and "." in name and not _spelling(name, _tables(catalog, None)):
        schema, name = name.split(".", 1)
    if schema is not None:
        schemas = catalog.get_schema_names()
        if (known := _spelling(schema, schemas)) is None:
            place = f"{key}.{'schema' if section.schema_name else 'table'}"
            cure = near_miss(schema, schemas)
            raise ConfigError(f"{place}: there is no schema {schema!r}; {cure}")
        schema = known
    tables = _tables(catalog, schema)
    if (table := _spelling(name, tables)) is None:
        cure = near_miss(name, tables) if tables else "none is to be seen there"
        raise ConfigError(f"{key}.table: there is no table or view {name!r}; {cure}")
    return ".".join(dialect.quote(part) for part in (schema, table) if part)


def _tables(catalog: Inspector, schema: str | None) -> list[str]:
    names = catalog.get_table_names(schema) + catalog.get_view_names(schema)
    with suppress(NotImplementedError):
        names += catalog.get_materialized_view_names(schema)
    if foreign := getattr(catalog, "get_foreign_table_names", None):
        names += foreign(schema)
    return sorted(names)


def numeric(relation: Relation, name: str, place: str) -> Column:
    """A column that can hold numbers."""
    column = relation.column(name, place)
    if column.kind in (Kind.LOCAL_TIME, Kind.INSTANT, Kind.OTHER):
        raise ConfigError(
            f"{place}: {name} is not of a numeric type; name another column, or cast it in a query"
        )
    return column
