"""Tables in files, as people and spreadsheets save them."""

from calib_monitor.files.writing import csv_text, replacing, table_suffix, write_table

__all__ = ["csv_text", "replacing", "table_suffix", "write_table"]
