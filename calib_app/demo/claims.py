"""Simulated claims and defaults that take time to settle, and cost more the longer they take."""

import numpy as np
import pandas as pd
from scipy.special import expit

from calib_core.arrays import Floats
from calib_monitor.periods import Period


def _settling(
    rng: np.random.Generator, first: Period, months: int, size: int, longest: int
) -> tuple[pd.DataFrame, Floats]:
    """Each row's id and days, and where from 0 to 1 its delay lies among all delays."""
    month = np.repeat(np.arange(months), size)
    starts = np.array([first.shifted(step).start for step in range(months + 1)], "datetime64[D]")
    opened, slowness = starts[month] + rng.integers(0, 28, len(month)), rng.random(len(month))
    settled = opened + (longest * slowness**2).astype(int)
    columns = {
        "id": np.arange(1, len(month) + 1),
        "opened": opened.astype(str),
        "settled_on": np.where(settled < starts[-1], settled.astype(str), None),
    }
    return pd.DataFrame(columns), slowness


def injury_claims(
    rng: np.random.Generator, first: Period, months: int, dearer_from: int, factor: float
) -> pd.DataFrame:
    """Those that settle from a month on cost more. An open claim has no cost yet."""
    claims, slowness = _settling(rng, first, months, 400, 3 * 365)
    predicted = rng.lognormal(9, 0.4, len(claims)).round()
    cost = predicted * (0.2 + 1.6 * slowness) * rng.gamma(1.5, 1 / 1.5, len(claims))
    cost *= np.where(claims["settled_on"] >= str(first.shifted(dearer_from).start), factor, 1)
    claims = claims.rename(columns={"id": "claim_id", "opened": "reported_on"})
    paid = np.where(claims["settled_on"].notna(), np.ceil(cost), np.nan)
    return claims.assign(predicted_cost=predicted, paid=paid)


def workouts(rng: np.random.Generator, first: Period, months: int) -> pd.DataFrame:
    """Fees take some loss rates below 0, and costs take some above 1."""
    defaults, slowness = _settling(rng, first, months, 300, 360)
    lgd = (0.65 * expit(rng.normal(0.3, 0.6, len(defaults)))).round(4)
    mean = lgd * (0.5 + slowness)
    costs, fees = rng.exponential(0.04, (2, len(defaults)))
    loss = (rng.beta(1.5 * mean, 1.5 * (1 - mean)) + costs - fees).round(4)
    defaults = defaults.rename(columns={"id": "loan_id", "opened": "defaulted_on"})
    return defaults.assign(
        lgd=lgd, loss_rate=np.where(defaults["settled_on"].notna(), loss, np.nan)
    )
