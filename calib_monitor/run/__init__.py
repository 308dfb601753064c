"""One run of one monitor, in steps that can each be killed and run again."""

from calib_monitor.run.loop import advance, audit_window
from calib_monitor.run.record import Outcome, conclude, conclude_all, run_monitor

__all__ = ["Outcome", "advance", "audit_window", "conclude", "conclude_all", "run_monitor"]
