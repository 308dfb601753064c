"""Books whose outcomes leave a textbook's range, or were censored, sampled or slow to settle."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from benchmarks.measuring import portfolio
from calib_core import Sample
from calib_core.families import as_family
from calib_core.sequential.settlements import Settled, operational_time


@dataclass(frozen=True)
class Book:
    name: str
    family: str
    #: From a generator and a number of rows to predictions, outcomes and perhaps exposures.
    draw: Callable

    def period(self, rng, rows, shift=0.0):
        prediction, outcome, *exposure = self.draw(rng, rows)
        volume = exposure[0] if exposure else None
        return Sample(self.family, prediction, outcome + shift, exposure=volume)


def lgd_with_costs(rng, rows):
    """Cures and write-offs, less fees and plus the costs of the workout."""
    mean = special.expit(rng.normal(-0.3, 0.6, rows))
    loss = rng.beta(1.5 * mean, 1.5 * (1 - mean))
    return mean, loss + rng.exponential(0.05, rows) - rng.exponential(0.05, rows)


def heavy_ccf(rng, rows):
    mean = rng.uniform(0.2, 0.8, rows)
    return mean, np.where(
        rng.random(rows) < 0.01, -10, (mean + 0.1) / 0.99 + 0.3 * rng.standard_t(3, rows)
    )


def _claims(rng, rows):
    """Of mean 1, with one recovery in twenty."""
    size = rng.lognormal(-(1.5**2) / 2, 1.5, rows)
    return np.where(rng.random(rows) < 0.05, -0.5 * size, size) / 0.925


def net_claims(rng, rows):
    mean = rng.lognormal(7.5, 0.4, rows)
    return mean, mean * _claims(rng, rows)


def _limited_mean(scale, cap):
    """Of a lognormal claim of mean `scale` and σ = 1.5, cut at `cap`."""
    z = np.log(cap / scale) / 1.5
    return scale * special.ndtr(z - 0.75) + cap * special.ndtr(-z - 0.75)


def capped_claims(rng, rows):
    scale = rng.lognormal(7.5, 0.4, rows)
    size = scale * rng.lognormal(-(1.5**2) / 2, 1.5, rows)
    return _limited_mean(scale, 10_000), np.minimum(size, 10_000)


def capped_net_claims(rng, rows):
    scale = rng.lognormal(7.5, 0.4, rows)
    mean = (0.95 * _limited_mean(scale / 0.925, 10_000)) - 0.05 * _limited_mean(scale / 1.85, 500)
    return mean, np.clip(scale * _claims(rng, rows), -500, 10_000)


def _lives(rng, rows):
    """The chance over a year, the time that is planned, and the time of the event."""
    chance = special.expit(rng.normal(-1.2, 0.9, rows))
    planned = np.where(rng.random(rows) < 0.5, 1, rng.uniform(0.05, 1, rows))
    return chance, planned, rng.exponential(-1 / np.log1p(-chance))


def until_end(rng, rows):
    chance, planned, time = _lives(rng, rows)
    return 1 - (1 - chance) ** planned, time < planned


def until_event(rng, rows):
    chance, planned, time = _lives(rng, rows)
    return -np.log1p(-chance), time < planned, np.minimum(time, planned)


def sampled_loans(rng, rows):
    chance = special.expit(rng.normal(-3.2, 0.9, 20 * rows + 200))
    bad = rng.random(len(chance)) < chance
    kept = np.flatnonzero(bad | (rng.random(len(chance)) < 0.1))[:rows]
    return as_family("bernoulli/sampled=0.1").tested(chance[kept]), bad[kept]


@cache
def _real(name):
    """Each prediction is the mean outcome of its tenth of the book, so it is calibrated."""
    frame = portfolio(name)
    tenth = frame["prediction"].rank(method="first") * 10 // (len(frame) + 1)
    return frame["outcome"].groupby(tenth).transform("mean").to_numpy(), frame["outcome"].to_numpy()


def resampled(name):
    def draw(rng, rows):
        mean, outcome = _real(name)
        chosen = rng.integers(len(mean), size=rows)
        return mean[chosen], outcome[chosen]

    return draw


LGD = Book("LGD with costs and fees", "bounded/any", lgd_with_costs)
SIMULATED = (
    LGD,
    Book("CCF with t₃ errors, and 1% of rows at −10", "bounded/any", heavy_ccf),
    Book("Lognormal claims with 5% recoveries", "gamma/any", net_claims),
    Book("Claims capped at 10,000", "gamma", capped_claims),
    Book("Net claims capped at −500 and 10,000", "gamma/floor=-500", capped_net_claims),
    Book("Lapses, exposure until the end", "bernoulli", until_end),
    Book("Lapses, exposure until the event", "bernoulli/hazard", until_event),
    Book("Loans with 10% of the good ones", "bernoulli/sampled=0.1", sampled_loans),
)
REAL = (
    Book("Lending Club's LGD, any range", "bounded/any", resampled("lendingclub_lgd")),
    Book("French motor claims, any range", "gamma/any", resampled("fremtpl2_severity")),
)


@cache
def injuries():
    """The months to settle, prediction and cost of each real claim."""
    frame = portfolio("australia_injury_claims")
    month = {
        name: frame[name].to_numpy().astype("datetime64[M]").astype(float)
        for name in ("date", "settled_on")
    }
    delay = month["settled_on"] - month["date"]
    return delay, frame["prediction"].to_numpy(float), frame["outcome"].to_numpy(float)


def settling(rng, claims, months, *, growth=1.0, speed=1.0, by_age=False, rows=300, past=120):
    """Each claim's month of settlement, and the claims. Whatever changes does so from month 0."""
    cohorts = np.arange(-past, months)
    cohort = np.repeat(cohorts, np.rint(rows * growth ** (np.maximum(cohorts, 0) / 12)).astype(int))
    chosen = rng.integers(len(claims[0]), size=len(cohort))
    delay, prediction, outcome = (column[chosen] for column in claims)
    end = cohort + delay + rng.random(len(cohort))
    begun = np.maximum(cohort, 0)
    month = np.floor(np.where(end < 0, end, begun + (end - begun) / speed))
    clock = month - cohort if by_age else operational_time(cohort, month)
    return month, Settled(clock, prediction, outcome)
