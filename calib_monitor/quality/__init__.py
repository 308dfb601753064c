"""The quality gate: which rows may become evidence, and which periods must wait."""

from calib_monitor.quality.gate import inspect_periods, inspect_rows
from calib_monitor.quality.holds import Hold, hold_reason
from calib_monitor.quality.inspection import Inspection

__all__ = ["Hold", "Inspection", "hold_reason", "inspect_periods", "inspect_rows"]
