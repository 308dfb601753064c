"""What people decide. Each decision goes into the one record, with who made it and why."""

from calib_monitor.run.decisions.epochs import new_epoch, retire
from calib_monitor.run.decisions.holds import Confirm, accept

__all__ = ["Confirm", "accept", "new_epoch", "retire"]
