"""One run of one monitor, in steps that can each be killed and run again."""

from calib_monitor.cycle.advancing import advance
from calib_monitor.cycle.auditing import audit_window
from calib_monitor.cycle.concluding import Outcome, conclude, run_monitor

__all__ = ["Outcome", "advance", "audit_window", "conclude", "run_monitor"]
