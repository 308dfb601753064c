"""The simulated tables of the manual's walk-throughs. Their dates are fixed."""

from datetime import date

import numpy as np
import pandas as pd
from scipy.special import expit

from calib_app.demo.books import annual_policies
from calib_app.demo.claims import injury_claims
from calib_monitor.periods import Period

FIRST = Period(date(2018, 1, 1), "month")
MONTHS = 72
#: July 2021.
DRIFT_MONTH = 42
LOANS = 4000


def motor() -> dict[str, pd.DataFrame]:
    """Annual policies and their claims, which rise by 25% in all open cover."""
    rng = np.random.default_rng(1)
    policies, claims = annual_policies(rng, FIRST, MONTHS, 2000, DRIFT_MONTH, 1.25)
    policies["region"] = rng.choice(["north", "south", "west"], len(policies))
    return {"policies": policies, "claims": claims}


def severity() -> dict[str, pd.DataFrame]:
    """Injury claims that take up to three years. From July 2022 on they settle 20% dearer."""
    return {"claims": injury_claims(np.random.default_rng(3), FIRST, MONTHS, DRIFT_MONTH + 12, 1.2)}


def snapshots() -> dict[str, pd.DataFrame]:
    """Each month's live loans with a one-year PD. A loan that defaults is replaced by a new one."""
    rng, months = np.random.default_rng(2), MONTHS + 12
    chance = expit(rng.normal(-3.0, 0.8, LOANS)).round(5)
    rise = np.where(np.arange(months) >= DRIFT_MONTH, 1.6, 1)[:, None]
    defaults = rng.random((months, LOANS)) < rise * (1 - (1 - chance) ** (1 / 12))
    ids = np.cumsum(defaults, axis=0) * LOANS + np.arange(1, LOANS + 1)
    starts = np.array([FIRST.shifted(month).start for month in range(months + 1)], "datetime64[D]")
    days = (starts[:-1, None] + rng.integers(0, 28, defaults.shape)).astype(str)
    frames = []
    for month in range(MONTHS):
        ahead = defaults[month + 1 : month + 13]
        first, bad = month + 1 + ahead.argmax(axis=0), ahead.any(axis=0)
        columns = {
            "loan_id": ids[month],
            "as_at": str(starts[month + 1] - 1),
            "pd": chance,
            "defaulted": bad.astype(int),
            "defaulted_on": np.where(bad, days[first, np.arange(LOANS)], None),
        }
        frames.append(pd.DataFrame(columns))
    return {"snapshots": pd.concat(frames, ignore_index=True)}
