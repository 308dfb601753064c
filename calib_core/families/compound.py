"""The sum of a Poisson number of gamma claims of scale 1, as a series over that number."""

from collections.abc import Callable

import numpy as np
import scipy

from calib_core.arrays import Floats, Ints

#: The series runs this many standard deviations either side of its greatest term.
DEVIATIONS = 7.5
#: Terms beyond that, for small counts, whose Poisson tail is longer than the normal's.
EXTRA_TERMS = 10
#: From here on the series loses more to rounding than a saddlepoint approximation does.
MANY_CLAIMS = 1e6
ROWS_AT_ONCE = 2048


def tail(total: Floats, claims: Floats, shape: float, *, below: bool) -> Floats:
    """P(sum ≤ total) if `below`, or else P(sum ≥ total), where `claims` are expected."""
    short = total < claims * shape

    def term(rows: Ints, count: Floats) -> Floats:
        chance = np.exp(_log_poisson(count, claims[rows]))
        for side, chosen in (
            (scipy.special.gammainc, short[rows]),
            (scipy.special.gammaincc, ~short[rows]),
        ):
            chance[chosen] *= side(count[chosen] * shape, total[rows[chosen]])
        return chance

    # The series is for the tail away from the mean, which rests on the counts that best explain
    # the total. Tails that must underflow (Chernoff) get no long series.
    likeliest = claims ** (1 / (1 + shape)) * (total / shape) ** (shape / (1 + shape))
    deviance = 2 * np.maximum(claims + total - (1 + shape) * likeliest, 0)
    many = likeliest * min(shape, 1) > MANY_CLAIMS
    summed = _series(term, np.where((deviance < 1500) & ~many, likeliest, 0), shape)
    skew = (shape + 2) / np.sqrt(np.maximum(likeliest, 1) * shape * (shape + 1))
    saddlepoint = scipy.special.ndtr(np.where(short, skew, -skew) / 6 - np.sqrt(deviance))
    outer = np.where(many, saddlepoint, summed + short * np.exp(-claims))
    return np.where((total > 0) | below, np.where(short == below, outer, 1 - outer), 1.0)


def log_density_at_mean(claims: Floats, shape: float) -> Floats:
    """The log density of the log of the sum, where the sum equals its mean."""

    def log_term(expected: Floats, count: Floats) -> Floats:
        amount = _log_poisson(count * shape, expected * shape) + np.log(count * shape)
        return np.asarray(_log_poisson(count, expected) + amount)

    scale = np.maximum(*(log_term(claims, np.floor(claims).clip(1) + step) for step in (0, 1)))

    def term(rows: Ints, count: Floats) -> Floats:
        return np.exp(log_term(claims[rows], count) - scale[rows])

    return np.asarray(scale + np.log(_series(term, claims, shape)))


def _log_poisson(count: Floats, mean: Floats) -> Floats:
    return np.asarray(scipy.special.xlogy(count, mean) - mean - scipy.special.gammaln(count + 1))


def _series(term: Callable[[Ints, Floats], Floats], centre: Floats, shape: float) -> Floats:
    """For each row, the sum of `term(row, count)` over the counts from 1 on.

    Far from 0 the terms are a smooth bell, which the trapezoid rule sums to rounding error with a
    step a little under its width. So the number of terms does not grow with the count.
    """
    reach = DEVIATIONS * np.sqrt(centre)
    first = np.maximum(np.floor(centre - reach), 1)
    step = np.where(first > 1, np.maximum(0.8 * np.sqrt(centre / (1 + shape)), 1), 1)
    lengths = np.ceil((centre + reach + EXTRA_TERMS - first) / step).astype(np.int64)
    sums = np.empty(len(centre))
    for start in range(0, len(centre), ROWS_AT_ONCE):
        part = slice(start, start + ROWS_AT_ONCE)
        rows = start + np.repeat(np.arange(len(lengths[part])), lengths[part])
        offsets = np.cumsum(lengths[part]) - lengths[part]
        counts = first[rows] + step[rows] * (np.arange(len(rows)) - offsets[rows - start])
        sums[part] = np.add.reduceat(term(rows, counts), offsets)
    return np.asarray(sums * step)
