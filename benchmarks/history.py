"""What the suggested settings do: they are chosen on 48 months, and used on the next 60."""

import math
from datetime import date
from functools import partial
from itertools import count, islice

import numpy as np

from benchmarks import books
from benchmarks import dependent_books as kinds
from benchmarks.dependent_books import Stream
from benchmarks.measuring import print_table, rate
from calib_core import EProcess
from calib_monitor.backtest.history import History
from calib_monitor.config import Model
from calib_monitor.detectors.seasons import in_season
from calib_monitor.periods import Period

PAST, FUTURE = 48, 60
FIRST = Period(date(2015, 1, 1), "month")


def seasons(rng, sigma=0.0):
    for month in count():
        shock = rng.gamma(sigma**-2, sigma**2) if sigma else 1
        yield (1 + 0.1 * math.sin(month * math.pi / 6)) * shock


def step(rng, at):
    return (1.15 if month >= at else 1.0 for month in count())


def trend(rng):
    return (1.004**month for month in count())


def motor(name, shocks):
    """20,000 policies, in rows of 100."""
    return Stream(name, "poisson", partial(kinds.motor, shocks=shocks, exposure=100.0), 200)


CALIBRATED = [
    motor("Independent rows", kinds.no_shocks),
    motor("2% shocks", partial(kinds.gamma_shocks, sigma=0.02)),
    motor("5% shocks", partial(kinds.gamma_shocks, sigma=0.05)),
    motor("A storm in 10% of months", partial(kinds.storms, sigma=0.05, chance=0.1)),
    motor("Lasting shocks: twelve-month average", partial(kinds.moving_average, sigma=0.1)),
    motor("Lasting shocks: autoregression of 0.7", partial(kinds.autoregression, sigma=0.1)),
    motor("Seasons of ±10%", seasons),
    motor("Seasons and 5% shocks", partial(seasons, sigma=0.05)),
    Stream("Vasicek defaults, ρ = 0.02", "bernoulli", partial(kinds.vasicek, rho=0.02), 3000),
]
DRIFTING = [
    motor("Drift: +15% from month 25", partial(step, at=24)),
    motor("Drift: +15% from month 46", partial(step, at=45)),
    motor("Drift: +0.4% a month", trend),
]


def outcome(book, rng):
    """Whether a shock and seasons were suggested, and whether alerts follow with and without."""
    samples = ((FIRST.shifted(month), sample) for month, sample in enumerate(book.samples(rng)))
    history = History(Model(family=book.family))
    for period, sample in islice(samples, PAST):
        history.add(period, sample)
    settings = history.suggestions(tested=False).settings
    model = Model(family=book.family, **settings)
    told = EProcess.under(model.process_settings())
    untold = book.process()
    for period, sample in islice(samples, FUTURE):
        if not told.alarmed:
            told.update(in_season(sample, model, period))
        if not untold.alarmed:
            untold.update(sample)
    return [model.null.dependent, bool(model.seasons), untold.alarmed, told.alarmed]


def main():
    options = books.arguments(__doc__, runs=100)
    print(f"{__doc__} In percent of {options.runs} runs, ± one standard error.\n")
    print_table(
        ["Book", "Shock suggested", "Seasons suggested", "Alerts without", "Alerts with them"],
        (
            [
                book.name,
                *(
                    rate(n, options.runs)
                    for n in np.sum(books.replicates(outcome, book, options), axis=0)
                ),
            ]
            for book in CALIBRATED + DRIFTING
            if options.only in book.name
        ),
    )


if __name__ == "__main__":
    main()
