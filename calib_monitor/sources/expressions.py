"""Shapes of statement, in forms that every database takes."""

from collections.abc import Callable, Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.types import NullType

from calib_monitor.sources.dialects import Sql

Select = sa.Select[*tuple[Any, ...]]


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
