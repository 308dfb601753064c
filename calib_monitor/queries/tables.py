"""The stored tables as frames that can be read without the store: each row names its monitor."""

import json
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

import pandas as pd
import pyarrow as pa
from sqlalchemy import JSON, ColumnElement, Connection, Enum, Table, Text, select

from calib_core.errors import InputError
from calib_monitor.config import near_miss
from calib_monitor.store.records import Query
from calib_monitor.store.schema import Moment, Words, epochs, metadata, monitors

TABLES = tuple(metadata.tables)

#: What only a running test can use, and the keys that `monitor` and `epoch` stand in for.
_LEFT_OUT = {
    "monitors": {"name"},
    "epochs": {"state", "segment_state", "challenger_state", "number"},
    "early_warnings": {"state"},
    "pocket_searches": {"state", "told"},
}
_KEYS = {"monitor_id", "epoch_id"}
_DTYPES: dict[type, Any] = {
    int: "Int64",
    float: "float64",
    bool: "boolean",
    str: "string",
    date: pd.ArrowDtype(pa.date32()),
    datetime: "datetime64[us, UTC]",
}


def read_table(connection: Connection, name: str, among: Sequence[str] = ()) -> pd.DataFrame:
    """One table, for the monitors named or else for all. Its types hold even when it is empty."""
    if name not in TABLES:
        raise InputError(f"the store has no table {name!r}; {near_miss(name, list(TABLES))}")
    query = _labelled(metadata.tables[name])
    if among:
        query = query.where(monitors.c.name.in_(among))
    rows = connection.execute(query).all()
    return pd.DataFrame(
        {
            column.name: _series(column, [row[position] for row in rows])
            for position, column in enumerate(query.selected_columns)
        }
    )


def _labelled(table: Table) -> Query:
    """Joined upwards, parent by parent, as far as the monitor."""
    lineage = [table]
    while lineage[-1] is not monitors:
        (key,) = (key for key in lineage[-1].foreign_keys if not key.parent.nullable)
        lineage.append(key.column.table)
    labels: list[ColumnElement[Any]] = [monitors.c.name.label("monitor")]
    has_epoch = epochs in lineage or "epoch_id" in table.c
    if has_epoch:
        labels.append(epochs.c.number.label("epoch"))
    hidden = _KEYS | _LEFT_OUT.get(table.name, set())
    query = select(*labels, *(c for c in table.c if c.name not in hidden)).select_from(table)
    for parent in lineage[1:]:
        query = query.join(parent)
    if has_epoch and epochs not in lineage:
        query = query.outerjoin(epochs, epochs.c.id == table.c.epoch_id)
    return query.order_by(monitors.c.name, table.c.id)


def _series(column: ColumnElement[Any], values: list[Any]) -> "pd.Series[Any]":
    kind = column.type
    if isinstance(kind, JSON):
        texts = [None if one is None else json.dumps(one, ensure_ascii=False) for one in values]
        return pd.Series(texts, dtype="string")
    plain = (
        Text()
        if isinstance(kind, Enum)
        else kind.impl_instance
        if isinstance(kind, Moment | Words)
        else kind
    )
    series: pd.Series[Any] = pd.Series(values, dtype=_DTYPES[plain.python_type])
    return series
