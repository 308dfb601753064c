"""Outcomes drawn afresh from the predictions, as a calibrated model would see them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from calib_core.arrays import Floats
from calib_core.compiled import Progress, in_batches
from calib_core.errors import NotDefinedError
from calib_core.families import Family
from calib_core.ranking import Pooled

#: Resamples that share a random stream, and run in one thread.
BATCH = 20


def resample(
    statistic: Callable[[Pooled], Floats | float],
    family: Family,
    pooled: Pooled,
    dispersion: float,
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
