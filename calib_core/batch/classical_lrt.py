"""The classical likelihood ratio test, by parametric bootstrap."""

import math
from dataclasses import dataclass, field

import numpy as np

from calib_core.arrays import OPEN_UNIT, Floats, as_count, as_number
from calib_core.bootstrap import resample
from calib_core.compiled import Progress
from calib_core.dispersion import dispersion_of
from calib_core.ranking import Pooled, ranked
from calib_core.sample import Sample


@dataclass(frozen=True, eq=False)
class ClassicalLRT:
    """The log likelihood ratio of the isotonic fit, and its bootstrap p-value.

    `approximate` says that the dispersion was estimated.
    """

    log_ratio: float
    p_value: float
    approximate: bool
    resampled: Floats = field(repr=False)

    def rejects(self, alpha: float = 0.05) -> bool:
        """Whether the p-value is at most α."""
        return self.p_value <= as_number("alpha", alpha, OPEN_UNIT)


def classical_lrt(
    sample: Sample,
    *,
    resamples: int = 999,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> ClassicalLRT:
    """The likelihood ratio test (3.1) of Delong and Wüthrich, by parametric bootstrap.

    `log_ratio` is Murphy's miscalibration times the total volume over 2φ. The p-value counts the
    sample among its resamples, so it is valid for any number of them; it is 0 only after an
    outcome that was predicted to be impossible. It holds for one look at the data.

    >>> classical_lrt(Sample("poisson", [0.1, 0.2] * 50, [0, 1] * 50), resamples=99).p_value
    0.01
    """
    count, seed = as_count("resamples", resamples), as_count("seed", seed, 0)
    rows = ranked(sample)
    family, pooled, dispersion = rows.family, Pooled.of(rows), dispersion_of(rows)

    def log_ratio(seen: Pooled) -> float:
        fitted = seen.isotonic().at(seen.prediction)
        gains = seen.volume * family.log_ratio(seen.outcome, seen.prediction, fitted)
        return max(float(gains.sum()) / dispersion, 0.0) if dispersion > 0 else 0.0

    observed = log_ratio(pooled)
    resampled = resample(log_ratio, family, pooled, dispersion, count, seed, threads, progress)
    # Counts often tie, and rounding must not break a tie in favour of rejecting.
    as_large = np.count_nonzero(resampled >= observed * (1 - 1e-9) - 1e-9)
    p_value = float(1 + as_large) / (1 + count)
    if len(rows.impossible):
        observed, p_value = math.inf, 0.0
    return ClassicalLRT(observed, p_value, sample.dispersion is None, resampled)
