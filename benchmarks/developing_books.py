"""Books whose events become known over many periods. Each yields calendar periods without end.

A period is the list that `EarlyWarning.update` takes. `drift(period, cohort)` multiplies the means.
"""

from collections import deque
from functools import cache
from itertools import count

import numpy as np
import pandas as pd

from benchmarks import books
from benchmarks.dependent_books import given_factor, no_shocks
from benchmarks.measuring import portfolio
from calib_core import Sample


def annual_cover(*reported):
    """A year of cover, with these shares of claims reported in each following month."""
    cover = np.convolve(np.full(12, 1 / 12), [0.5, 0.5])  # It begins in the middle of a month.
    return np.cumsum(np.convolve(cover, reported)).round(12)


USUAL = annual_cover(0.7, 0.2, 0.07, 0.03)


def with_odds(pattern, factor):
    return pattern * factor / (pattern * factor + 1 - pattern)


def steady(period, cohort):
    return 1.0


def motor(
    rng,
    rows=200,
    *,
    policies=5000,
    pattern=lambda prediction: USUAL,
    growth=0.0,
    closes=np.inf,
    drift=steady,
    shocks=no_shocks,
    cohort_shocks=no_shocks,
    frailty=0.0,
    dispersion=1.0,
):
    """Claim counts of `policies` a month, in `rows` rows. The pattern may differ by row.

    Rows that stand for many policies keep their predictions, since a mix that changed by chance
    would cost the bets far more than in a real book.
    """

    def counts(mean):
        if dispersion > 1:
            mean = rng.gamma(mean / (dispersion - 1), dispersion - 1)
        return rng.poisson(mean)

    cohorts, prediction = deque(maxlen=len(USUAL)), books.frequencies(rng, rows)
    for period, shock, own in zip(count(), shocks(rng), cohort_shocks(rng)):
        prediction = books.frequencies(rng, rows) if rows == policies else prediction
        exposure = policies / rows * (1 + growth) ** period
        proneness = rng.gamma(1 / frailty, frailty, rows) if frailty else 1.0
        shares = np.diff(pattern(prediction[:, None]), prepend=0)
        means = (prediction * exposure * own * proneness)[:, None] * shares
        cohorts.appendleft((prediction, exposure, means) if period < closes else None)
        yield [
            cohort
            and Sample(
                "poisson",
                cohort[0],
                counts(cohort[2][:, age] * shock * drift(period, period - age)),
                exposure=cohort[1],
            )
            for age, cohort in enumerate(cohorts)
        ]


def by_age(cohorts, ages):
    """From each new cohort's predictions, and the age of each row's event or else -1."""
    recent = deque(maxlen=ages)
    for cohort in cohorts:
        recent.appendleft(cohort)
        yield [
            Sample("bernoulli", prediction[alive], event[alive] == age)
            if (alive := (event < 0) | (event >= age)).any()
            else None
            for age, (prediction, event) in enumerate(recent)
        ]


def loans(rng, rows=1500, *, pattern=USUAL, rho=0.0):
    def cohorts():
        while True:
            prediction = books.default_rates(rng, rows)
            defaults = rng.random(rows) < given_factor(prediction, rho, rng.normal())
            yield prediction, np.where(defaults, np.searchsorted(pattern, rng.random(rows)), -1)

    return by_age(cohorts(), len(pattern))


SNAPSHOT_PATTERN = np.arange(13) / 12


def snapshots(rng, rows=2000):
    """Each month's live loans, and the first default in the next twelve. Defaults are replaced."""
    prediction = books.default_rates(rng, rows)

    def cohorts():
        ahead = deque(maxlen=12)
        while True:
            ahead.append(rng.random(rows) < 1 - (1 - prediction) ** (1 / 12))
            if len(ahead) == 12:
                yield prediction, np.where(np.any(ahead, axis=0), np.argmax(ahead, axis=0) + 1, -1)

    return by_age(cohorts(), 13)


LENDING_AGES = 42


@cache
def lending():
    """Each real loan's month from 2010-01, prediction, and age at default or else -1."""
    rows = portfolio("lendingclub_dated")
    issued, known = (pd.to_datetime(rows[name]).dt for name in ("date", "default_date"))
    month = (issued.year - 2010) * 12 + issued.month - 1
    age = ((known.year - 2010) * 12 + known.month - 1 - month).where(rows.outcome == 1, -1)
    return month.to_numpy(), rows.prediction.to_numpy(), age.to_numpy(int)


def lending_pattern():
    month, _, age = lending()
    events = np.bincount(age[(month < 0) & (age >= 0)], minlength=LENDING_AGES)
    return np.cumsum(events) / events.sum()


def lending_dealt(rng):
    """The loans from 2010 on, with their real default dates, calibrated and dealt at random."""
    month, prediction, age = (column[lending()[0] >= 0] for column in lending())
    tenth = pd.qcut(prediction, 10, labels=False)
    calibrated = (np.bincount(tenth, age >= 0) / np.bincount(tenth))[tenth]
    month = rng.permutation(month)
    return by_age(((calibrated[month == at], age[month == at]) for at in count()), LENDING_AGES)
