"""Periods from the start of a drift to the alert, after 48 clean periods, at α = 0.05."""

import copy
import math

import numpy as np
from scipy import special

from benchmarks import books
from benchmarks.books import LOANS, MOTOR, SEVERITY
from benchmarks.measuring import print_table

CLEAN = WATCHED = books.PERIODS // 2

AMOUNT_DRIFTS = {
    "1.15 μ": lambda mean: 1.15 * mean,
    "0.85 μ": lambda mean: 0.85 * mean,
    "1.4 μ where μ > 3,000": lambda mean: np.where(mean > 3000, 1.4, 1) * mean,
}
DRIFTS = {
    "poisson": {
        "1.1 μ": lambda mean: 1.1 * mean,
        "0.9 μ": lambda mean: 0.9 * mean,
        "0.075 + (μ − 0.075)/0.8": lambda mean: 0.075 + (mean - 0.075) / 0.8,
        "1.3 μ where μ > 0.1235": lambda mean: np.where(mean > 0.1235, 1.3, 1) * mean,
        "1.35 μ where 0.0576 < μ < 0.0764": (
            lambda mean: np.where((mean > 0.0576) & (mean < 0.0764), 1.35, 1) * mean
        ),
    },
    "bernoulli": {
        "odds × 1.2": lambda mean: special.expit(special.logit(mean) + math.log(1.2)),
        "logit slope 0.8 about −2.5": lambda mean: special.expit(0.8 * special.logit(mean) - 0.5),
        "2 μ where μ < 0.02": lambda mean: np.where(mean < 0.02, 2, 1) * mean,
    },
    "gamma": AMOUNT_DRIFTS,
}


def delays(book, rng):
    """For each drift, the delay of each method. All drifts follow the same clean periods."""
    process, standings = book.process(), []
    for _ in range(CLEAN):
        sample = book.period(rng)
        process.update(sample)
        standings.append(book.standing(sample))
    return [
        watch(book, rng, drift, copy.copy(process), list(standings))
        for drift in DRIFTS[book.family].values()
    ]


def watch(book, rng, drift, process, standings):
    """Alerts before the change are ignored here; `false_alarms` counts them."""
    evidence, knowing = np.zeros((3, WATCHED)), 0.0
    for period in range(WATCHED):
        sample = book.period(rng, drift)
        standings.append(book.standing(sample))
        gain = sample.family.log_ratio(sample.outcome, sample.prediction, drift(sample.prediction))
        knowing += np.sum(sample.volume * gain) / book.dispersion
        if evidence[:2].max(axis=1).min() < process.log_threshold:
            process.update(sample)
        evidence[:, period] = process.log_e, process.log_e_ehl, knowing
    alerts = np.vstack([evidence >= process.log_threshold, books.rule_alerts(standings)[:, CLEAN:]])
    return np.where(alerts.any(axis=1), alerts.argmax(axis=1) + 1, WATCHED + 1)


def median(values):
    """With its bootstrap standard error."""
    if np.median(values) > WATCHED:
        return "none"
    again = np.random.default_rng(0).choice(values, (500, len(values)))
    return f"{np.median(values):g} ± {np.median(again, axis=1).std():.1f}"


def lines(book, options):
    results = books.replicates(delays, book, options).transpose(1, 2, 0)
    for name, (mixture, *others) in zip(DRIFTS[book.family], results, strict=True):
        mean = f"{mixture.mean():.1f} ± {mixture.std(ddof=1) / len(mixture) ** 0.5:.1f}"
        yield [
            f"{book.name}, {book.rows:,} rows",
            name,
            median(mixture),
            mean,
            *map(median, others),
        ]


def main():
    options = books.arguments(__doc__, runs=200)
    estimated = SEVERITY.but("Severity: gamma, φ estimated", estimated=True)
    chosen = [book for book in (MOTOR, LOANS, SEVERITY, estimated) if options.only in book.name]
    print(
        f"{__doc__} Medians of {options.runs} runs, ± one standard error. "
        f'"none" is no alert within {WATCHED} periods, which the mean counts as {WATCHED + 1}.\n'
    )
    methods = ["Mixture", "Its mean", "Plain eHL", "Bet that knows the change", *books.RULES]
    print_table(
        ["Book", "True mean", *methods], (line for book in chosen for line in lines(book, options))
    )


if __name__ == "__main__":
    main()
