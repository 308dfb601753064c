"""Outcomes drawn afresh from the predictions, as a calibrated model would see them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from calib_core.arrays import OPEN_UNIT, Floats, as_count, as_number
from calib_core.batch.options import dispersion_of, in_batches
from calib_core.batch.ranking import Pooled, ranked
from calib_core.compiled import Progress
from calib_core.errors import NotDefinedError
from calib_core.families import Family
from calib_core.sample import Sample

#: Resamples that share a random stream, and run in one thread.
BATCH = 20


def resample(
    statistic: Callable[[Pooled], Floats | float],
    family: Family,
    pooled: Pooled,
    dispersion: float,
    *,
    resamples: int,
    seed: int,
    threads: int | None,
    progress: Progress | None,
) -> Floats:
    """The statistic of each parametric resample. Pooled ties follow the family like one row."""

    def work(part: slice) -> list[Floats | float]:
        rng = np.random.default_rng([seed, part.start])
        draws = (_draw(rng, family, pooled, dispersion) for _ in range(part.start, part.stop))
        return [statistic(replace(pooled, outcome=outcome)) for outcome in draws]

    return np.concatenate(list(in_batches(work, resamples, BATCH, threads, progress)))


def _draw(rng: np.random.Generator, family: Family, pooled: Pooled, dispersion: float) -> Floats:
    if dispersion == 0:
        return pooled.prediction
    try:
        return family.simulate(rng, pooled.prediction, pooled.volume, dispersion)
    except NotDefinedError:
        raise
    except ValueError:  # NumPy draws no count beyond 2⁶³.
        raise NotDefinedError(
            f"a dispersion of {dispersion:.3g} is too small to draw {family.name} outcomes from; "
            "check that the outcomes are not the predictions, or give the dispersion"
        ) from None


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
    resampled = resample(
        log_ratio,
        family,
        pooled,
        dispersion,
        resamples=count,
        seed=seed,
        threads=threads,
        progress=progress,
    )
    # Counts often tie, and rounding must not break a tie in favour of rejecting.
    as_large = np.count_nonzero(resampled >= observed * (1 - 1e-9) - 1e-9)
    p_value = float(1 + as_large) / (1 + count)
    if len(rows.impossible):
        observed, p_value = math.inf, 0.0
    return ClassicalLRT(observed, p_value, sample.dispersion is None, resampled)
