"""One file through the quality gate, the audit and, where it has times, the e-process."""

import math
from dataclasses import dataclass

import numpy as np

from calib_monitor.config import Model
from calib_monitor.figures import finite, log_threshold
from calib_monitor.findings import Audit, Finding, Level, Step
from calib_monitor.periods import PeriodKind
from calib_monitor.sources.base import BadRow


@dataclass(frozen=True)
class CheckResult:
    """What `check` found in one file."""

    #: The file's name, without its folder.
    file: str
    model: Model
    audit: Audit
    #: The replay of the e-process, oldest first. Without times there is none.
    period: PeriodKind | None = None
    steps: tuple[Step, ...] = ()
    finding: Finding | None = None
    #: The segments' levels. They have their own α, and no part in the verdict.
    levels: tuple[Level, ...] = ()
    set_aside: tuple[BadRow, ...] = ()
    #: The rows whose outcome the model called impossible.
    impossible_ids: tuple[str, ...] = ()
    #: Likely mix-ups in the data.
    hints: tuple[str, ...] = ()
    #: What was assumed or left out in reading the file.
    notes: tuple[str, ...] = ()

    @property
    def log_e(self) -> float:
        """The e-value that decides: the audit's, or with a replay the mean of the two.

        Rejecting when either reaches 1/α would double the chance of a false verdict, whereas a
        mean of e-values is an e-value. The e-process is one at any stopping time, and it stops
        where it would decide alone, so that a drift which later fades still counts.
        """
        if not self.steps:
            return self.audit.log_e
        decisive = self._first_reaching(log_threshold(self.model.alpha / 2)) or self.steps[-1]
        larger = max(self.audit.log_e, decisive.log_e)
        if larger == finite(math.inf):
            return larger
        return float(np.logaddexp(self.audit.log_e, decisive.log_e)) - math.log(2)

    @property
    def rejects(self) -> bool:
        """The verdict. For a calibrated model it is true with chance at most α."""
        return self.log_e >= log_threshold(self.model.alpha)

    @property
    def alarm(self) -> Step | None:
        """The period at which a monitor would have raised a drift alert."""
        return self._first_reaching(log_threshold(self.model.alpha))

    def _first_reaching(self, level: float) -> Step | None:
        return next((step for step in self.steps if step.log_e >= level), None)
