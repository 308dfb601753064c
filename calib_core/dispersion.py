"""Estimating the dispersion φ, and Tweedie's power, from predictions that are taken as right."""

from typing import Literal, get_args

import numpy as np
from scipy import optimize

from calib_core.arrays import Floats, as_count, check_choice
from calib_core.errors import NotDefinedError
from calib_core.families import Tweedie
from calib_core.ranking import ranked
from calib_core.sample import Sample

Method = Literal["pearson", "deviance", "likelihood"]

POWERS = (1.05, 1.95)
#: The power is estimated from at least so many rows with claims, and from at most about so many.
FEWEST_PAID, MOST_PAID = 30, 2000


def estimate_dispersion(
    sample: Sample, *, method: Method = "pearson", parameters: int = 0
) -> float:
    """φ in Var = φ V(μ) / v. Rows with a certain prediction say nothing of it, and are left out.

    Only Pearson's estimate is right whenever the mean and the variance are; "deviance" and
    "likelihood" trust the whole distribution. `parameters` counts those fitted to these very rows,
    and comes off the degrees of freedom. Maximum likelihood makes no such correction.

    >>> estimate_dispersion(Sample("gamma", [1, 2], [2, 1]))
    0.625
    """
    check_choice("method", method, get_args(Method))
    family = sample.family
    rows = sample.take(family.variance(sample.prediction) > 0)
    freedom = len(rows) - as_count("parameters", parameters, 0)
    if freedom < 1:
        raise NotDefinedError("too few rows to estimate the dispersion; give it as dispersion")
    if method == "pearson":
        squares = rows.volume * (rows.outcome - rows.prediction) ** 2
        return float(np.sum(squares / family.variance(rows.prediction)) / freedom)
    deviance = max(float(np.sum(rows.volume * family.deviance(rows.outcome, rows.prediction))), 0)
    return deviance / freedom if method == "deviance" else _likeliest(rows, deviance)


def _likeliest(rows: Sample, deviance: float) -> float:
    """The φ of greatest likelihood. The predictions enter through the deviance alone."""

    def loss(log_phi: float) -> float:
        phi = np.exp(log_phi)
        saturated = rows.family.saturated_log_density(rows.outcome, rows.volume / phi)
        return float(deviance / (2 * phi) - saturated.sum())

    if deviance == 0:
        return 0.0
    informative = int(np.sum(rows.outcome != rows.family.outcome_range.low))
    # Tweedie likelihoods near a power of 1 have several peaks, so a grid picks among them first.
    grid = np.log(deviance / max(informative, 1)) + np.linspace(-5, 2, 29)
    best = grid[np.argmin([loss(point) for point in grid])]
    if not informative:
        raise NotDefinedError(
            "every outcome is 0, so the likelihood grows with the dispersion for ever; "
            "use method='pearson'"
        )
    return float(np.exp(optimize.minimize_scalar(loss, bracket=(best - 0.01, best), tol=1e-10).x))


def dispersion_of(sample: Sample) -> float:
    """φ as given, or else Pearson's estimate."""
    if sample.dispersion is not None:
        return sample.dispersion
    return estimate_dispersion(sample, method="pearson")


def estimate_power(sample: Sample) -> float:
    """Tweedie's power of greatest likelihood, together with φ. The sample's own has no say.

    The predictions are first scaled to the actual total, so that a drift does not bend it.
    """
    rows = ranked(sample.take((sample.prediction > 0) & (sample.outcome >= 0)))
    if (paid := np.count_nonzero(rows.outcome)) < FEWEST_PAID:
        raise NotDefinedError(f"the power needs {FEWEST_PAID} rows with claims; there are {paid}")
    mean = rows.prediction * (rows.actual / rows.expected)
    kept = np.random.default_rng(0).random(len(rows)) < MOST_PAID / paid
    mean, outcome, volume = mean[kept], rows.outcome[kept], rows.volume[kept]

    def loss(point: Floats) -> float:
        family = Tweedie(float(point[0]))
        # φ is sought as a multiple of the one that expects as many claims as rows have any.
        size = volume * np.exp(point[1]) * np.count_nonzero(outcome)
        size /= volume @ family.cumulant(mean)
        saturated = family.saturated_log_density(outcome, size).sum()
        return float(size @ family.deviance(outcome, mean) / 2 - saturated)

    best = optimize.minimize(loss, [1.5, 0.0], method="L-BFGS-B", bounds=[POWERS, (-2, 12)])
    return float(best.x[0])
