"""Tables in files, as people and spreadsheets save them."""

from calib_monitor.files.reading import read_table
from calib_monitor.files.table import AmbiguityError, Table
from calib_monitor.files.writing import csv_text, replacing, table_suffix, write_table

__all__ = [
    "AmbiguityError",
    "Table",
    "csv_text",
    "read_table",
    "replacing",
    "table_suffix",
    "write_table",
]
