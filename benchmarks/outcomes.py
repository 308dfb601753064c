"""False alarms and delays for outcomes as they are, and for the early warning on amounts."""

import math
from dataclasses import replace

import numpy as np

from benchmarks import books, outcome_books
from benchmarks.measuring import print_table, rate
from calib_core import EProcess
from calib_core.bets.null import Null
from calib_core.families import Gamma
from calib_core.sequential.settings import Settings
from calib_core.sequential.settlements import SettlementWarning

PERIODS, CLEAN = 60, 24
REFERENCE_MONTHS = 36
#: How the book changes, and the factor on costs in each month.
CHANGES = {
    "No change": ({}, None),
    "Volume grows 25% a year": ({"growth": 1.25}, None),
    "Settling 20% faster": ({"speed": 1.2}, None),
    "Settling 20% slower": ({"speed": 0.8}, None),
    "Costs jump 25%": ({}, lambda month: 1.25),
    "Costs rise 10% a year": ({}, lambda month: 1.1 ** ((month + 0.5) / 12)),
    "No change, by age": ({"by_age": True}, None),
    "Costs jump 25%, by age": ({"by_age": True}, lambda month: 1.25),
}


def first_alarm(book, rng, rows, shift=0.0, clean=0, periods=PERIODS):
    """The periods from the start of a shift to the alarm; infinite if there is none."""
    process = EProcess(book.family)
    for period in range(-clean, periods):
        process.update(book.period(rng, rows, shift * (period >= 0)))
        if process.alarmed:
            return period + 1
    return math.inf


def first_warning(claims, rng, change, months=PERIODS):
    """The same for the early warning, in months."""
    options, factor = CHANGES[change]
    month, settled = outcome_books.settling(rng, claims, months, **options)
    settings = Settings.of(Null(Gamma(), 0.0, "both"), 0.05, 24, None)
    earlier = settled.take((month < 0) & (month >= -REFERENCE_MONTHS))
    warning = SettlementWarning.under(settings, earlier)
    for now in range(months):
        own = settled.take(month == now)
        warning.update(replace(own, outcome=own.outcome * (factor(now) if factor else 1)))
        if warning.alarmed:
            return now + 1
    return math.inf


def main():
    options = books.arguments(__doc__, runs=200)

    def runs(work, subject, *arguments):
        generators = np.random.default_rng(0).spawn(options.runs)
        return np.array([work(subject, rng, *arguments) for rng in generators])

    def share(delays):
        return rate(int(np.isfinite(delays).sum()), options.runs)

    print(f"{__doc__} {options.runs} runs, ± one standard error.\n")
    print_table(
        ["Book", f"Alarms in {PERIODS} periods of 10 rows, %", "Of 200 rows, %"],
        (
            [book.name, *(share(runs(first_alarm, book, rows)) for rows in (10, 200))]
            for book in (*outcome_books.SIMULATED, *outcome_books.REAL)
            if options.only in f"{book.name} alarms"
        ),
    )
    print_table(
        ["Shift in LGD", "Median periods of 200 rows"],
        (
            [f"{shift:+}", np.median(runs(first_alarm, outcome_books.LGD, 200, shift, CLEAN))]
            for shift in (0.05, -0.05)
            if options.only in "shift"
        ),
    )
    warnings = (
        (change, runs(first_warning, outcome_books.injuries(), change))
        for change in CHANGES
        if options.only in f"{change} injuries"
    )
    print_table(
        ["Injury claims", f"Warnings in {PERIODS} months, %", "Median months"],
        ([change, share(delays), np.median(delays)] for change, delays in warnings),
    )


if __name__ == "__main__":
    main()
