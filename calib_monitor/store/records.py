"""Turning result rows into frozen records, and records into JSON."""

from collections import defaultdict
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic_core import to_jsonable_python
from sqlalchemy import Connection, RowMapping, Select, func, select

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Record = TypeVar("Record", bound="DataclassInstance")
Query = Select[*tuple[Any, ...]]


def record(kind: type[Record], row: RowMapping, **given: Any) -> Record:
    """Each field from `given`, or else from the column of its name."""
    stored = {field.name: row[field.name] for field in fields(kind) if field.name not in given}
    return kind(**stored, **given)


def records(connection: Connection, kind: type[Record], query: Query) -> tuple[Record, ...]:
    return tuple(record(kind, row) for row in connection.execute(query).mappings())


def grouped(connection: Connection, query: Query, key: str) -> dict[Any, list[RowMapping]]:
    """The rows for each value of one column. A value without rows has an empty list."""
    groups = defaultdict(list)
    for row in connection.execute(query).mappings():
        groups[row[key]].append(row)
    return groups


def count_rows(connection: Connection, query: Query) -> int:
    counting = select(func.count()).select_from(query.order_by(None).subquery())
    return connection.execute(counting).scalar_one()


def as_json(found: object) -> object:
    """Records spelled exactly as the API spells them."""
    return to_jsonable_python(found)
