"""The bands of Delong, Gatti and Wüthrich, and of Yang and Barber."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from calib_core.arrays import (
    NON_NEGATIVE,
    OPEN_UNIT,
    REAL,
    Floats,
    Ints,
    as_count,
    as_floats,
    as_number,
)
from calib_core.bands.band import Band, excursions
from calib_core.bands.search import pair_level, tightest_bounds
from calib_core.dispersion import dispersion_of
from calib_core.errors import InputError, NotDefinedError
from calib_core.families import Normal
from calib_core.ranking import Pooled, canonical_order, run_starts
from calib_core.sample import Sample, with_likelihood

#: With bins="auto", more distinct predictions than this are binned.
AUTO_BINS = 1000


def calibration_band(
    sample: Sample,
    *,
    alpha: float = 0.05,
    bins: int | Literal["auto"] | None = "auto",
    non_crossing: bool = True,
    ranking: ArrayLike | None = None,
    neighbours: int | None = None,
    distance: float | None = None,
) -> Band:
    """Bounds on the true mean that hold at every prediction at once: Theorem 4.1 of Delong et al.

    It assumes that outcomes follow the family, and that the true mean never falls as the
    prediction rises (or `ranking`, if given), which is so for every calibrated model. The bounded
    family gets Hoeffding's bounds, which hold for any outcomes in [0, 1]. Ties are pooled.

    `bins=None` is the full band, from every run of consecutive predictions. A number takes only the
    runs between the edges of so many bins of equal volume, which keeps the guarantee. "auto" does
    that above 1,000 distinct predictions. `neighbours` keeps the runs of at most so many steps, and
    `distance` those that span at most so much of the ranking; with either, "auto" makes no bins.
    `non_crossing` widens the band to hold the isotonic fit (4.6).

    >>> band = calibration_band(Sample("binomial", [0.1, 0.2], [30, 45], exposure=[100, 200]))
    >>> band.outside
    (Excursion(low=0.1, high=0.1, too_high=False),)
    """
    alpha, sample = as_number("alpha", alpha, OPEN_UNIT), with_likelihood(sample)
    points = _Points.of(sample, ranking)
    pooled, limits = points.pooled, sample.family.prediction_range
    if isinstance(bins, str) and bins == "auto":
        bins = AUTO_BINS if neighbours is None and distance is None else None
    first = _bin_starts(points, bins)
    last = np.append(first[1:], len(pooled.volume)) - 1
    reach = _reach(pooled.prediction[first], pooled.prediction[last], neighbours, distance)
    lower, upper = (np.full(len(pooled.volume), float(edge)) for edge in (limits.low, limits.high))
    if points.dispersion is not None:
        binned, delta = pooled.joined(first), pair_level(reach, alpha)
        # A bin's lower bound holds from its right edge on, and its upper bound up to its left edge.
        lower[last], upper[first] = tightest_bounds(
            sample.family, binned.outcome, binned.volume / points.dispersion, reach, delta
        )
    points.refute_certainties(lower, upper)
    lower, upper = np.maximum.accumulate(lower), np.minimum.accumulate(upper[::-1])[::-1]
    if non_crossing:
        fitted = pooled.isotonic().at(pooled.prediction)
        lower, upper = np.minimum(lower, fitted), np.maximum(upper, fitted)
    return points.band(lower, upper, alpha, len(first) if len(first) < len(lower) else None)


def yang_barber_band(
    sample: Sample, *, alpha: float = 0.05, ranking: ArrayLike | None = None
) -> Band:
    """The band around the isotonic fit, (5.12) and (5.13) of Delong et al. Ties are pooled.

    It asks only for tails no heavier than the normal's, so it serves the normal family and those
    between 0 and 1. It is wider than the full `calibration_band`.

    >>> yang_barber_band(Sample("normal", [0.0], [0.0], dispersion=1)).upper.round(2)
    array([2.72])
    """
    alpha = as_number("alpha", alpha, OPEN_UNIT)
    points = _Points.of(sample, ranking)
    pooled, limits = points.pooled, sample.family.prediction_range
    variance = sample.family.sub_gaussian_variance(points.dispersion or np.inf)
    if np.isinf(variance):
        raise NotDefinedError("the dispersion cannot be estimated here; give it as dispersion")
    reach = _reach(pooled.prediction, pooled.prediction, None, None)
    # These are the normal family's bounds, at the level whose quantile is √(2 log(1/δ)).
    delta = float(special.ndtr(-np.sqrt(-2 * np.log(pair_level(reach, alpha)))))
    fitted = pooled.isotonic().at(pooled.prediction)
    bounds = tightest_bounds(Normal(), fitted, pooled.volume / variance, reach, delta)
    lower, upper = np.clip(bounds, limits.low, limits.high)
    return points.band(lower, upper, alpha, None)


@dataclass(frozen=True, eq=False)
class _Points:
    """A sample pooled by its ranking. One rank can hold several predictions, each a point."""

    sample: Sample
    pooled: Pooled
    prediction: Floats
    rank: Ints
    dispersion: float | None

    @classmethod
    def of(cls, sample: Sample, ranking: ArrayLike | None) -> Self:
        order, score = canonical_order(sample), sample.prediction
        if ranking is not None:
            sample.check_order("ranking", ranking)
            score = as_floats("ranking", ranking, REAL, len(sample))
            order = order[np.argsort(score[order], kind="stable")]
        rows, score = sample.take(order), score[order]
        ranks = run_starts(score)
        points = ranks if ranking is None else np.union1d(ranks, run_starts(rows.prediction))
        rank = np.searchsorted(ranks, points, side="right") - 1
        pooled = Pooled(score, rows.outcome, rows.volume).joined(ranks)
        return cls(sample, pooled, rows.prediction[points], rank, _usable_dispersion(rows))

    def refute_certainties(self, lower: Floats, upper: Floats) -> None:
        """Move a bound off the edge of the range wherever an outcome there was not on it.

        That is sure at any level, but the bound can be too near the edge for a float to tell.
        """
        limits, outcome = self.sample.family.prediction_range, self.pooled.outcome[self.rank]
        at_low = self.rank[(self.prediction == limits.low) & (outcome > limits.low)]
        at_high = self.rank[(self.prediction == limits.high) & (outcome < limits.high)]
        lower[at_low] = np.maximum(lower[at_low], limits.low + np.finfo(float).tiny)
        upper[at_high] = np.minimum(upper[at_high], np.nextafter(limits.high, 0))

    def band(self, lower: Floats, upper: Floats, alpha: float, bins: int | None) -> Band:
        """The result, from the bounds at each rank."""
        lower, upper = lower[self.rank], upper[self.rank]
        return Band(
            prediction=self.prediction,
            lower=lower,
            upper=upper,
            ranking=self.pooled.prediction[self.rank],
            outside=excursions(self.prediction, lower, upper),
            alpha=alpha,
            bins=bins,
            dispersion=self.dispersion,
            approximate=self.sample.dispersion is None,
        )


def _usable_dispersion(rows: Sample) -> float | None:
    """φ, or None where the rows show no noise to measure. The band then rules nothing out."""
    if rows.dispersion is None and np.allclose(rows.outcome, rows.prediction, rtol=1e-8, atol=0):
        return None
    try:
        dispersion = dispersion_of(rows)
    except NotDefinedError:
        return None
    return dispersion if 0 < dispersion < np.inf else None


def _bin_starts(points: _Points, bins: object) -> Ints:
    """The first rank of each bin. Outcomes have no say in it, or the guarantee would go."""
    volume = points.pooled.volume
    if isinstance(bins, str):
        raise InputError(f"bins is {bins!r}; it must be 'auto', None or a whole number")
    if bins is None or (count := as_count("bins", bins)) >= len(volume):
        return np.arange(len(volume))
    middle = (np.cumsum(volume) - volume / 2) / volume.sum()
    starts = run_starts(np.minimum(np.floor(middle * count), count - 1))
    # Certain predictions get bins of their own, where one impossible outcome refutes them.
    limits = points.sample.family.prediction_range
    after_low = points.rank[points.prediction == limits.low][-1:] + 1
    at_high = points.rank[points.prediction == limits.high][:1]
    return np.union1d(starts, np.concatenate((after_low[after_low < len(volume)], at_high)))


def _reach(left: Floats, right: Floats, neighbours: int | None, distance: float | None) -> Ints:
    """For each bin, the last bin that it is paired with: the sets of section 8.1.2."""
    own = np.arange(len(left))
    reach = np.full(len(left), own[-1])
    if neighbours is not None:
        reach = np.minimum(reach, own + min(as_count("neighbours", neighbours, 0), len(own)))
    if distance is not None:
        farthest = left + as_number("distance", distance, NON_NEGATIVE)
        reach = np.clip(np.searchsorted(right, farthest, side="right") - 1, own, reach)
    return reach
