"""Simulated books: drift, an early warning, a pocket, a right model, a refit and a bad month."""

import numpy as np
import pandas as pd
from scipy.special import expit

from calib_app.demo.claims import workouts
from calib_core.arrays import Ints
from calib_monitor.periods import Period

MONTHS = 36
DRIFT_MONTH = 26
INFLATION_MONTH = 21
POCKET_MONTH = 24
REFIT_MONTH = 18
BAD_MONTH = 33
SEED = 2024


def simulate(first: Period) -> dict[str, pd.DataFrame]:
    """The source's tables, for the months from `first` on."""
    motor, loans, home, vans, cars = np.random.default_rng(SEED).spawn(5)
    policies, claims = annual_policies(vans, first, MONTHS, 1500, INFLATION_MONTH, 1.3)
    return {
        **_motor(motor, first),
        "loans": _loans(loans, first),
        "cards": _cards(np.random.default_rng(SEED + 200), first),
        "home_claims": _home(home, first),
        "car_policies": _cars(cars, first),
        "van_policies": policies,
        "van_claims": claims,
        "workouts": workouts(np.random.default_rng(SEED + 100), first, MONTHS),
    }


def _motor(rng: np.random.Generator, first: Period) -> dict[str, pd.DataFrame]:
    """Claims rise by 8% late in the third year, and by 35% in the cities."""
    month, dates = _dates(rng, first, 4000)
    rows = len(month)
    region = rng.choice(["city", "suburb", "town", "country"], rows, p=[0.25, 0.3, 0.25, 0.2])
    frequency = (0.02 + 0.23 * rng.beta(1.5, 5, rows)).round(5)
    years = np.where(rng.random(rows) < 0.7, 1, rng.uniform(0.1, 1, rows)).round(3)
    drift = np.where(month < DRIFT_MONTH, 1, np.where(region == "city", 1.35, 1.08))
    ids = np.arange(1, rows + 1)
    policies = {
        "policy_id": ids,
        "start_date": dates,
        "region": region,
        "channel": rng.choice(["broker", "direct"], rows),
        "years": years,
        "frequency": frequency,
    }
    claimants = np.repeat(ids, rng.poisson(frequency * drift * years))
    claims = {"claim_id": np.arange(1, len(claimants) + 1), "policy_id": claimants}
    return {"motor_policies": pd.DataFrame(policies), "motor_claims": pd.DataFrame(claims)}


def _cars(rng: np.random.Generator, first: Period) -> pd.DataFrame:
    """In the third year the young in powerful cars claim 70% more, and the total stays right."""
    month, dates = _dates(rng, first, 4000)
    rows = len(month)
    age, power = rng.integers(18, 80, rows), rng.lognormal(4.3, 0.3, rows).round()
    frequency = (0.2 * rng.gamma(8, 1 / 8, rows)).round(5)
    true = frequency * np.where((month >= POCKET_MONTH) & (age <= 35) & (power > 80), 1.7, 1)
    true *= (np.bincount(month, frequency) / np.bincount(month, true))[month]
    policies = {
        "policy_id": np.arange(1, rows + 1),
        "start_date": dates,
        "driver_age": age,
        "power_kw": power.astype(int),
        "car_age": rng.integers(0, 20, rows),
        "fuel": rng.choice(["petrol", "diesel", "electric"], rows, p=[0.5, 0.35, 0.15]),
        "frequency": frequency,
        "claims": rng.poisson(true),
    }
    return pd.DataFrame(policies)


def annual_policies(
    rng: np.random.Generator, first: Period, months: int, size: int, worse_from: int, factor: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A year of cover, and claims that take weeks to report. From a month on, there are more."""
    _, dates = _dates(rng, first, size, months)
    frequency = (0.05 + 0.5 * rng.beta(1.5, 5, len(dates))).round(5)
    ids = np.arange(1, len(dates) + 1)
    claimant = np.repeat(ids, rng.poisson(factor * frequency))
    accident = np.array(dates, "datetime64[D]")[claimant - 1] + rng.integers(0, 365, len(claimant))
    reported = accident + np.minimum(rng.geometric(1 / 15, len(claimant)), 85)
    worse = accident >= np.datetime64(first.shifted(worse_from).start)
    known = reported < np.datetime64(first.shifted(months).start)
    kept = (worse | (rng.random(len(claimant)) < 1 / factor)) & known
    policies = {"policy_id": ids, "start_date": dates, "frequency": frequency}
    claims = {"policy_id": claimant[kept], "reported_on": reported[kept].astype(str)}
    return pd.DataFrame(policies), pd.DataFrame(claims)


def _loans(rng: np.random.Generator, first: Period) -> pd.DataFrame:
    month, dates = _dates(rng, first, 1200)
    rows = len(month)
    probability = expit(rng.normal(-3.2, 0.9, rows)).round(5)
    loans = {
        "loan_id": np.arange(1, rows + 1),
        "granted_on": dates,
        "grade": np.array(list("ABCD"))[np.digitize(probability, [0.02, 0.04, 0.08])],
        "ead": rng.lognormal(9.3, 0.6, rows).round(-1),
        "pd": probability,
        "defaulted": (rng.random(rows) < probability).astype(int),
    }
    return pd.DataFrame(loans)


def _cards(rng: np.random.Generator, first: Period) -> pd.DataFrame:
    """The first version misses a third of the business cards' defaults, and the refit does not."""
    month, dates = _dates(rng, first, 2000)
    rows = len(month)
    true, old = expit(rng.normal(-2.8, 0.7, rows)), month < REFIT_MONTH
    portfolio = rng.choice(["retail", "business"], rows, p=[0.8, 0.2])
    cards = {
        "card_id": np.arange(1, rows + 1),
        "issued_on": dates,
        "portfolio": portfolio,
        "model": np.where(old, "v1", "v2"),
        "pd": (true * np.where(old & (portfolio == "business"), 2 / 3, 1)).round(5),
        "defaulted": (rng.random(rows) < true).astype(int),
    }
    return pd.DataFrame(cards)


def _home(rng: np.random.Generator, first: Period) -> pd.DataFrame:
    """In one month a fifth of the claims were never scored."""
    month, dates = _dates(rng, first, 400)
    rows = len(month)
    severity = rng.lognormal(7.8, 0.45, rows).round()
    unscored = (month == BAD_MONTH) & (rng.random(rows) < 0.2)
    claims = {
        "claim_id": np.arange(1, rows + 1),
        "reported_on": dates,
        "predicted_cost": np.where(unscored, np.nan, severity),
        "paid": np.ceil(rng.gamma(1.25, severity / 1.25)),
    }
    return pd.DataFrame(claims)


def _dates(
    rng: np.random.Generator, first: Period, rows_a_month: int, months: int = MONTHS
) -> tuple[Ints, list[str]]:
    month = np.repeat(np.arange(months), rows_a_month)
    labels = [first.shifted(step).label for step in range(months)]
    days = rng.integers(1, 29, len(month))
    return month, [f"{labels[step]}-{day:02}" for step, day in zip(month, days, strict=True)]
