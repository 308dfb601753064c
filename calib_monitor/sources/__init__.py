"""Where scored rows come from: a database or a file. Sources are only ever read."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd

from calib_monitor.config import Monitor, SourceConfig
from calib_monitor.errors import SourceChangedError
from calib_monitor.sources.base import Source, WholeSource

__all__ = ["Source", "open_source", "peek"]

# Each kind is imported on use, so that reading a file needs no SQLAlchemy.


@contextmanager
def open_source(monitor: Monitor, folder: Path, *, remember: bool = False) -> Iterator[WholeSource]:
    """The monitor's source, with every name checked. Relative paths start at `folder`.

    With `remember`, the sums of files are kept from run to run.
    """
    if monitor.source.file:
        from calib_monitor.sources.file import FileSource

        with closing(FileSource(monitor, remember=remember)) as source:
            try:
                yield source
            except SourceChangedError:
                source.forget()
                raise
    else:
        from calib_monitor.sources.database import Database
        from calib_monitor.sources.sql import SqlSource

        with closing(Database(monitor.source, folder)) as database:
            database.settle_spelling()
            yield SqlSource(database, monitor)


def peek(source: SourceConfig, folder: Path, rows: int = 1000) -> pd.DataFrame:
    """The first rows of a table or query. NUMERIC columns come as floats."""
    from calib_monitor.sources.database import Database
    from calib_monitor.sources.relations import find_relation, listed

    with closing(Database(source, folder)) as database:
        relation = find_relation(database, source, "source")
        found = database.rows(listed(list(relation.sql.c), relation.sql).limit(rows))
    records = [tuple(row) for row in found]
    return pd.DataFrame.from_records(records, columns=list(relation.kinds), coerce_float=True)
