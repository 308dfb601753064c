"""Reports for a model committee: one HTML file that needs nothing else, and prints well."""

from calib_app.report.writing import (
    file_name,
    monitor_report,
    write_check_report,
    write_monitor_report,
)

__all__ = ["file_name", "monitor_report", "write_check_report", "write_monitor_report"]
