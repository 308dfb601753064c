"""The early warning's false warnings in 60 months, and its delays, at α = 0.05 and margin 0.5."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np

from benchmarks import books
from benchmarks import dependent_books as shocks
from benchmarks import developing_books as kinds
from benchmarks.delay import WATCHED, median
from benchmarks.developing_books import USUAL, with_odds
from benchmarks.measuring import print_table, rate
from calib_core import EarlyWarning

PERIODS = 60
CLEAN = 48


@dataclass(frozen=True)
class Book:
    name: str
    periods: Callable
    told: dict = field(default_factory=dict)
    family: str = "poisson"
    #: For the seeds alone.
    rows: int = 0

    def warning(self):
        return EarlyWarning(self.family, **{"pattern": USUAL} | self.told)


def same(pattern, prediction):
    return pattern


def by_risk(prediction):
    """From the slow edge for the safest rows to the fast edge for the riskiest."""
    return with_odds(USUAL, 1.5 ** np.clip(np.log(prediction / 0.07) / 0.7, -1, 1))


def large(name, pattern=USUAL, told=None, **book):
    """Ten times the motor book. Watching for overdispersion could only lower its rates."""
    shares = pattern if callable(pattern) else partial(same, pattern)
    return Book(
        name,
        partial(kinds.motor, rows=50, policies=50_000, pattern=shares, **book),
        {"dispersion": 1} | (told or {}),
    )


def seasons(period, cohort):
    return 1 + 0.1 * np.sin(period * np.pi / 6)


def faster_from_month_30(period, cohort):
    """A backlog of a quarter of a month's claims is worked off."""
    return 1.25 if period == 30 else 1.0


def cases():
    fast, slow = with_odds(USUAL, 1.5), with_odds(USUAL, 1 / 1.5)
    gamma = partial(shocks.gamma_shocks, sigma=0.05)
    yield Book("The motor book", kinds.motor)
    yield large("Ten times its size")
    yield large("At the fast edge, growing 2% a month", fast, growth=0.02)
    yield large("At the slow edge, growing 2% a month", slow, growth=0.02)
    yield large("At the fast edge, shrinking 3% a month", fast, growth=-0.03)
    yield large("At the slow edge, closed after 20 months", slow, closes=20)
    yield large("Pattern differing by risk", by_risk)
    yield large("5% shocks to calendar months", told={"shock": 0.05}, shocks=gamma)
    yield large("5% shocks to cohorts, closed", told={"shock": 0.05}, cohort_shocks=gamma, closes=6)
    storms = partial(shocks.storms, sigma=0.05)
    yield large("A storm in 3% of months", told={"shock": 0.05}, shocks=storms)
    yield Book("Claim-prone rows, φ about 3", partial(kinds.motor, frailty=1.0))
    for rows, phi in ((20, 2), (5, 3)):
        name = f"Held out: the motor book in {rows} rows, φ = {phi}"
        yield Book(name, partial(kinds.motor, rows=rows, dispersion=phi))
    yield Book("The motor book in one row, φ = 2", partial(kinds.motor, rows=1, dispersion=2))
    yield Book("Loans at the fast edge", partial(kinds.loans, pattern=fast), family="bernoulli")
    yield Book(
        "Loans with ρ = 0.04", partial(kinds.loans, rho=0.04), {"correlation": 0.04}, "bernoulli"
    )
    told = {"pattern": kinds.SNAPSHOT_PATTERN, "overlap": 12}
    yield Book("Monthly snapshots", kinds.snapshots, told, "bernoulli")
    told = {"pattern": kinds.lending_pattern()}
    yield Book("Real loans, calibrated and dealt at random", kinds.lending_dealt, told, "bernoulli")
    yield large("Outside: odds 2 times as high", with_odds(USUAL, 2))
    yield Book(
        "Outside: odds 2 times as high, on the motor book",
        partial(kinds.motor, pattern=partial(same, with_odds(USUAL, 2))),
    )
    yield large("Outside: a backlog is worked off", drift=faster_from_month_30)
    yield large("Outside: calendar seasons of ±10%, not told", drift=seasons)


def warned(book, rng):
    early = book.warning()
    for cohorts in islice(book.periods(rng), PERIODS):
        early.update(cohorts)
        if early.alarmed:
            break
    return early.alarmed


def all_open(factor, start, period, cohort):
    return factor if period >= start else 1.0


def new_business(factor, start, period, cohort):
    return factor if cohort >= start else 1.0


LATE = {
    f"{name}, {factor - 1:+.0%}": partial(change, factor, CLEAN)
    for name, change in {"All open cover": all_open, "New business": new_business}.items()
    for factor in (1.1, 1.25)
}
MOTOR = Book("The motor book", partial(kinds.motor, rows=5000))
SHOCKED = large(
    "Ten times its size, 5% shocks",
    told={"shock": 0.05},
    shocks=partial(shocks.gamma_shocks, sigma=0.05),
)
DRIFTS = [
    (MOTOR, CLEAN, LATE),
    (MOTOR, 0, {"+25% from the first month": partial(all_open, 1.25, 0)}),
    (SHOCKED, CLEAN, {"All open cover, +25%": partial(all_open, 1.25, CLEAN)}),
]


def delays(clean, drifts, book, rng):
    """All drifts follow the same clean months, which the same seed draws again."""
    early, seed = book.warning(), rng.integers(2**63)
    for cohorts in islice(book.periods(np.random.default_rng(seed)), clean):
        early.update(cohorts)
    streams = (book.periods(np.random.default_rng(seed), drift=drift) for drift in drifts)
    return [watch(copy.copy(early), islice(each, clean, clean + WATCHED)) for each in streams]


def watch(early, periods):
    """The months to a warning, and which business it named."""
    for month, cohorts in enumerate(periods, 1):
        early.update(cohorts)
        if early.log_e >= early.log_threshold:
            return month, early.scope == "open", early.scope == "new"
    return WATCHED + 1, False, False


def delay_lines(options):
    for book, clean, drifts in DRIFTS:
        if options.only in f"{book.name} delays":
            found = books.replicates(partial(delays, clean, list(drifts.values())), book, options)
            for name, (months, *named) in zip(drifts, found.transpose(1, 2, 0), strict=True):
                yield [book.name, name, median(months), *(rate(sum(x), len(x)) for x in named)]


def main():
    options = books.arguments(__doc__, runs=100)
    print(f"{__doc__} {options.runs} runs, ± one standard error.\n")
    print_table(
        ["Book", "False warnings, %"],
        (
            [book.name, rate(np.sum(books.replicates(warned, book, options)), options.runs)]
            for book in cases()
            if options.only in f"{book.name} warnings"
        ),
    )
    headers = ["Book", "Change", "Median months", "Named all open, %", "Named new, %"]
    print_table(headers, delay_lines(options))


if __name__ == "__main__":
    main()
