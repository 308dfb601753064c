"""The CORP reliability curve of Dimitriadis, Gneiting and Jordan, for every family."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calib_core.arrays import OPEN_UNIT, Floats, as_count, as_number
from calib_core.bootstrap import resample
from calib_core.compiled import Progress
from calib_core.dispersion import dispersion_of
from calib_core.ranking import Blocks, Pooled, ranked
from calib_core.sample import Sample

#: The band is computed at this many predictions at most.
BAND_POINTS = 1000


@dataclass(frozen=True, eq=False)
class ConsistencyBand:
    """Where the reliability curve of a calibrated model would lie.

    At any one `prediction` it is between `lower` and `upper` with chance `level`. So it will stray
    outside here and there: the band is no test. `approximate` says that the dispersion was
    estimated.
    """

    prediction: Floats = field(repr=False)
    lower: Floats = field(repr=False)
    upper: Floats = field(repr=False)
    level: float
    resamples: int
    approximate: bool

    def to_frame(self) -> pd.DataFrame:
        """One row for each prediction at which the band was computed."""
        return pd.DataFrame(
            {"prediction": self.prediction, "lower": self.lower, "upper": self.upper}
        )


@dataclass(frozen=True, eq=False, repr=False)
class ReliabilityCurve(Blocks):
    """Predictions from `low` to `high` hold `volume`, and their mean outcome is `fitted`."""

    band: ConsistencyBand | None

    def __repr__(self) -> str:
        return (
            f"ReliabilityCurve(blocks={len(self):,}, "
            f"from {self.fitted[0]:.6g} to {self.fitted[-1]:.6g}, band={self.band})"
        )

    def to_frame(self) -> pd.DataFrame:
        """One row for each block."""
        return pd.DataFrame(
            {"low": self.low, "high": self.high, "fitted": self.fitted, "volume": self.volume}
        )


def reliability_curve(
    sample: Sample,
    *,
    max_blocks: int | None = None,
    resamples: int = 0,
    level: float = 0.95,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> ReliabilityCurve:
    """The CORP reliability curve, sections 3.2 and 5.2 of Delong and Wüthrich.

    Beyond `max_blocks`, neighbouring blocks are joined. With `resamples`, such as 1000, `band` is
    a pointwise consistency band from the parametric bootstrap. The bounded family has no
    distribution to draw from, and so no band.

    >>> reliability_curve(Sample("bernoulli", [0.1, 0.2, 0.3, 0.4], [0, 1, 0, 1])).to_frame()
       low  high  fitted  volume
    0  0.1   0.1     0.0     1.0
    1  0.2   0.3     0.5     2.0
    2  0.4   0.4     1.0     1.0
    """
    count, seed = as_count("resamples", resamples, 0), as_count("seed", seed, 0)
    level = as_number("level", level, OPEN_UNIT)
    rows = ranked(sample)
    pooled = Pooled.of(rows)
    blocks = pooled.isotonic()
    if max_blocks is not None:
        blocks = blocks.merged(as_count("max_blocks", max_blocks))
    band = None
    if count:
        points, dispersion = pooled.landmarks(BAND_POINTS), dispersion_of(rows)

        def curve(drawn: Pooled) -> Floats:
            return drawn.isotonic().at(points)

        curves = resample(curve, rows.family, pooled, dispersion, count, seed, threads, progress)
        lower, upper = np.quantile(curves, [(1 - level) / 2, (1 + level) / 2], axis=0)
        band = ConsistencyBand(points, lower, upper, level, count, sample.dispersion is None)
    return ReliabilityCurve(blocks.low, blocks.high, blocks.fitted, blocks.volume, band)
