"""The result of a test by betting."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from calib_core.arrays import OPEN_UNIT, Floats, as_number
from calib_core.errors import NotDefinedError

Guarantee = Literal["e-value", "level", "unproven"]


@dataclass(frozen=True, eq=False)
class Evidence:
    """Evidence against calibration: `log_e` is the natural log of the mean of `exp(log_terms)`.

    There is one term for each split, or each order of the rows. `guarantee` says what holds for a
    calibrated model:

    - "e-value": the mean is at most 1, so it may be averaged or multiplied with other e-values.
    - "level": it reaches 1/α with chance at most α, but it is no e-value.
    - "unproven": neither is known, so it gives no verdict.

    `approximate` says that the dispersion was estimated, which the guarantee does not allow for.
    """

    method: str
    log_e: float
    guarantee: Guarantee
    approximate: bool
    log_terms: Floats = field(repr=False)

    @property
    def e_value(self) -> float:
        """exp(log_e), which is infinite from about 1e308 on."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_e))

    @property
    def p_value(self) -> float:
        """The conservative p-value min(1, 1/e)."""
        self._require_level()
        return math.exp(-max(self.log_e, 0.0))

    def rejects(self, alpha: float = 0.05) -> bool:
        """Whether the evidence reaches 1/α."""
        self._require_level()
        return self.log_e >= -math.log(as_number("alpha", alpha, OPEN_UNIT))

    def _require_level(self) -> None:
        if self.guarantee == "unproven":
            raise NotDefinedError(
                f"{self.method}: it has no proven level over several splits, so it gives no "
                "verdict; use combine='mean', or splits=1"
            )


def running_log_mean(log_terms: Floats) -> Floats:
    """The log of the mean of the first 1, 2, ... terms."""
    return np.logaddexp.accumulate(log_terms) - np.log(np.arange(1, len(log_terms) + 1))


def averaged(
    method: str, log_terms: Floats, *, guarantee: Guarantee = "e-value", approximate: bool = False
) -> Evidence:
    """The evidence of the mean of the terms."""
    log_terms.flags.writeable = False
    log_e = float(running_log_mean(log_terms)[-1])
    return Evidence(method, log_e, guarantee, approximate, log_terms)
