"""Tables in files, as people and spreadsheets save them."""

from calib_monitor.files.reading import read_table
from calib_monitor.files.refusals import AmbiguityError
from calib_monitor.files.table import Table
from calib_monitor.files.writing import (
    csv_text,
    refuse_overwriting,
    replacing,
    table_suffix,
    write_table,
)
from calib_monitor.spelling.dates import Days

__all__ = [
    "AmbiguityError",
    "Days",
    "Table",
    "csv_text",
    "read_table",
    "refuse_overwriting",
    "replacing",
    "table_suffix",
    "write_table",
]
