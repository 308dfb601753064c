"""The pocket search: false alarms, delays beside other methods, Brussels, cost and state size.

Name the parts to run, or none for all: false_alarms, delays, rivals, brussels, cost.
"""

import argparse
import copy
import math
import time
from functools import cache, partial
from itertools import combinations, count, islice

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.dependent_books import gamma_shocks, given_factor, storms
from benchmarks.measuring import portfolio, print_table, rate, seconds
from calib_core import EProcess, PocketSearch, Sample, SegmentedEProcess
from calib_core.families import as_family

FEATURES = "age sex bonus_malus power car_age fuel use coverage postcode".split()  # noqa: SIM905
ROWS, QUIET_MONTHS, MONTHS = 5000, 12, 36
cpu = partial(seconds, clock=time.process_time)


@cache
def belgium():
    frame = portfolio("belgium_frequency")
    return frame.astype(dict.fromkeys(["sex", "fuel", "use", "coverage"], "category"))


def drawn(rng, rows=ROWS):
    return belgium().take(rng.integers(len(belgium()), size=rows))


def counts(rng, level=lambda month: 1.0, shocks=None, phi=1.0):
    for month, shock in zip(count(), shocks(rng) if shocks else iter(lambda: 1.0, None)):
        rows = drawn(rng)
        mean = (rows.prediction * rows.exposure).to_numpy() * level(month) * shock
        mean = rng.gamma(mean / (phi - 1), phi - 1) if phi > 1 else mean
        yield Sample("poisson", rows.prediction, rng.poisson(mean), exposure=rows.exposure), rows


def chances(rows):
    """Default rates of about 3%, which vary with the features twice as much as the claims do."""
    return special.expit(2 * np.log(rows.prediction.to_numpy() / 0.14) - 3.6)


def defaults(rng, rho):
    while True:
        chance = chances(rows := drawn(rng))
        outcome = rng.random(ROWS) < given_factor(chance, rho, rng.normal())
        yield Sample("bernoulli", chance, outcome), rows


def snapshots(rng):
    """The same loans every month, with whether they default in the next twelve."""
    chance, ahead = chances(rows := drawn(rng)), []
    while True:
        ahead = [*ahead[-11:], rng.random(ROWS) < 1 - (1 - chance) ** (1 / 12)]
        if len(ahead) == 12:
            yield Sample("bernoulli", chance, np.any(ahead, axis=0)), rows


def amounts(rng, rows=500):
    """Real French claims with their predictions, under inflation of 1% a month."""
    claims = _severity()
    for month in count():
        prediction, outcome = claims[rng.integers(len(claims), size=rows)].T
        yield Sample("gamma", prediction, outcome * 1.01**month), drawn(rng, rows)


@cache
def _severity():
    return portfolio("fremtpl2_severity")[["prediction", "outcome"]].to_numpy()


def pure_premium(rng):
    family = as_family("tweedie", 1.5)
    while True:
        rows = drawn(rng)
        mean, years = 1500 * rows.prediction.to_numpy(), rows.exposure.to_numpy()
        outcome = family.simulate(rng, mean, years, 200.0) * years
        yield Sample(family, mean, outcome, exposure=years), rows


def real_claims(rng, *, shuffled):
    """The real policies, dealt into periods."""
    book = belgium().take(rng.permutation(len(belgium())))
    features = book.take(rng.permutation(len(book))).set_axis(book.index) if shuffled else book
    for at in range(0, len(book) - ROWS, ROWS):
        rows = book[at : at + ROWS]
        sample = Sample("poisson", rows.prediction, rows.outcome, exposure=rows.exposure)
        yield sample, features[at : at + ROWS]


#: Each book's periods, its family, and what the search is told.
QUIET = {
    "The whole book drifts to +30%": (
        partial(counts, level=lambda month: 1 + min(month, 12) / 40),
        {"family": "poisson"},
    ),
    "30% off, with shocks of 15%": (
        partial(counts, level=lambda month: 1.3, shocks=partial(gamma_shocks, sigma=0.15)),
        {"family": "poisson"},
    ),
    "Correlated defaults, ρ = 0.12": (
        partial(defaults, rho=0.12),
        {"family": "bernoulli", "correlation": 0.12},
    ),
    "Overdispersion of 2, not declared": (partial(counts, phi=2.0), {"family": "poisson"}),
    "Monthly snapshots": (snapshots, {"family": "bernoulli", "overlap": 12}),
    "Real amounts, with inflation": (amounts, {"family": "gamma"}),
    "Real claims, features shuffled": (partial(real_claims, shuffled=True), {"family": "poisson"}),
    "Pure premium": (pure_premium, {"family": "tweedie", "power": 1.5}),
    "Storms, and overdispersion of 4": (
        partial(counts, shocks=partial(storms, sigma=0.3), phi=4.0),
        {"family": "poisson"},
    ),
}

POCKETS = {
    "Age ≤ 31 and power > 60: +40%": (lambda f: (f.age <= 31) & (f.power > 60), 1.4),
    "Diesels over 10 years old: −30%": (lambda f: (f.fuel == "diesel") & (f.car_age > 10), 0.7),
    "Bonus-malus ≥ 11: +25%": (lambda f: f.bonus_malus >= 11, 1.25),
    "Men up to 31 in diesels: +60%": (
        lambda f: (f.age <= 31) & (f.sex == "male") & (f.fuel == "diesel"),
        1.6,
    ),
}


def with_pocket(rng, rule, ratio):
    """The pocket begins after a year, and the book's total stays right."""
    for month in count():
        rows = drawn(rng)
        mean = (rows.prediction * rows.exposure).to_numpy()
        true = mean * np.where(rule(rows) & (month >= QUIET_MONTHS), ratio, 1)
        outcome = rng.poisson(true * mean.sum() / true.sum())
        yield Sample("poisson", rows.prediction, outcome, exposure=rows.exposure), rows


def first_alarm(test, periods, months):
    for month, (sample, rows) in enumerate(islice(periods, months), start=1):
        test.update(sample, *([] if isinstance(test, EProcess) else [rows]))
        if test.alarmed:
            return month
    return math.inf


class FittedBet:
    """Restarted bets on each row's ratio, which `ratios` gives before the outcomes are seen."""

    def __init__(self, ratios):
        self.ratios, self.past, self.wealth, self.alarmed = ratios, [], 0.0, False

    def update(self, sample, rows):
        actual, mean = sample.outcome * sample.volume, sample.prediction * sample.volume
        mean, month = mean * actual.sum() / mean.sum(), len(self.past)
        ratio = self.ratios(rows, self.past)
        gain = actual @ np.log(ratio * mean.sum() / (ratio @ mean))
        stake = 0.25 * (month == 0) + 18 / (24 + month) - 18 / (25 + month)
        self.wealth = (self.wealth + stake) * math.exp(gain)
        self.alarmed = self.wealth + 18 / (25 + month) >= 20
        self.past.append((rows[FEATURES], actual, mean))


def boosted(rows, past):
    """Small trees on the last twelve months' actual / expected."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    if len(past) < QUIET_MONTHS:  # A bet on noise would only lose, so this favours the trees.
        return np.ones(len(rows))
    frames, actual, mean = zip(*past[-12:], strict=True)
    actual, mean = np.concatenate(actual), np.concatenate(mean)
    trees = HistGradientBoostingRegressor(
        loss="poisson", max_iter=15, max_depth=3, min_samples_leaf=500, early_stopping=False
    )
    return trees.fit(pd.concat(frames), actual / mean, mean).predict(rows[FEATURES])


def overlap(pocket, rule):
    """The policies in both, as a share of those in either."""
    found, true = pocket.contains(belgium()), rule(belgium()).to_numpy()
    return (found & true).sum() / (found | true).sum()


def delay(test, seed, rule, ratio):
    periods = with_pocket(np.random.default_rng([23, seed]), rule, ratio)
    return first_alarm(test, periods, QUIET_MONTHS + MONTHS) - QUIET_MONTHS


def median(months):
    middle = np.median([each for each in months if each > 0])
    return f"{middle:g}" if math.isfinite(middle) else f"over {MONTHS}"


def false_alarms(runs=200):
    yield ["Book", "False alarms, %"]
    for name, (periods, told) in QUIET.items():
        alarms = sum(
            first_alarm(PocketSearch(features=FEATURES, **told), periods(rng), MONTHS) <= MONTHS
            for rng in np.random.default_rng(len(name)).spawn(runs)
        )
        yield [name, rate(alarms, runs)]


def delays(runs=60):
    yield ["Pocket", "Share of claims", "A bet that knows it", "The search", "Overlap of its rule"]
    for name, (rule, ratio) in POCKETS.items():
        searches = [PocketSearch("poisson", features=FEATURES) for _ in range(runs)]
        months = [delay(search, seed, rule, ratio) for seed, search in enumerate(searches)]
        shared = np.median([overlap(each.pockets[0], rule) for each in searches if each.alarmed])

        def known(rows, past, rule=rule, ratio=ratio):
            return np.where(rule(rows), ratio, 1.0)

        best = [delay(FittedBet(known), seed, rule, ratio) for seed in range(runs)]
        share = np.average(rule(belgium()), weights=belgium().prediction * belgium().exposure)
        yield [name, f"{share:.0%}", median(best), median(months), f"{shared:.2f}"]


def rivals(runs=5):
    yield ["Pocket", "Boosted trees", "Every feature as a segment", "The drift alert"]
    tests = (
        lambda: FittedBet(boosted),
        lambda: SegmentedEProcess("poisson", columns=FEATURES, bands=True),
        lambda: EProcess("poisson"),
    )
    for name, pocket in POCKETS.items():
        yield [name, *(median(delay(new(), n, *pocket) for n in range(runs)) for new in tests)]


def brussels(runs=20):
    """Its postcodes are 1000 to 1299."""
    yield ["Deals", "Median periods", "Within eight", "The commonest rule"]
    found = []
    for rng in np.random.default_rng(0).spawn(runs):
        search = PocketSearch("poisson", features=FEATURES)
        for sample, rows in real_claims(rng, shuffled=False):
            search.update(sample, rows)
            if search.alarmed and overlap(search.pockets[0], lambda f: f.postcode < 1300) >= 0.5:
                break
        found.append((search.periods, str(search.pockets[0])))
    periods, rules = zip(*found, strict=True)
    yield [runs, median(periods), sum(n <= 8 for n in periods), max(rules, key=rules.count)]


def wide_book(rng, rows, width):
    """Seven numbers in ten, and texts of 40 levels."""
    levels = np.array([f"level {at}" for at in range(40)])
    frame = pd.DataFrame(
        {
            f"x{at}": rng.choice(levels, rows) if at % 10 in (2, 5, 8) else rng.normal(size=rows)
            for at in range(width)
        }
    )
    prediction = rng.uniform(0.05, 0.2, rows)
    return Sample("poisson", prediction, rng.poisson(prediction)), frame


def running(sample, frame, rng, periods):
    """A search that has seen so many small periods."""
    search = PocketSearch("poisson", features=frame.columns)
    for rows in rng.integers(len(sample), size=(periods, 1000)):
        search.update(sample.take(rows), frame.take(rows))
    return search


def cost(rows=1_000_000, widths=(10, 20, 40)):
    yield ["Features", "Update, s", "Each pair, ms", "Against the yardstick", "State, kB"]
    rng = np.random.default_rng(0)
    for width in widths:
        sample, frame = wide_book(rng, rows, width)
        search, pairs = running(sample, frame, rng, 12), list(combinations(frame.columns, 2))
        own = cpu(lambda: copy.copy(search).update(sample, frame), 2)  # noqa: B023
        against = ""
        if width == 10:
            # The book's update and a sum for each pair, on columns that are banded already.
            bands = frame.apply(
                lambda x: pd.qcut(x, 10, False) if x.dtype == float else x.factorize()[0]
            )
            bands["actual"], bands["expected"] = sample.outcome, sample.prediction
            sums = sum(
                cpu(lambda: bands.groupby([*pair])[["actual", "expected"]].sum(), 1)  # noqa: B023
                for pair in pairs
            )
            book = cpu(partial(EProcess("poisson").update, sample), 2)
            against = f"{own / (book + sums):.2f}"
            search = running(sample, frame, rng, 200)
        size = f"{len(search.to_json()) / 1e3:,.0f}"
        yield [width, f"{own:.2f}", f"{1e3 * own / len(pairs):.1f}", against, size]


def main():
    parts = {part.__name__: part for part in (false_alarms, delays, rivals, brussels, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--runs", type=int)
    options = parser.parse_args()
    for name in options.parts or parts:
        lines = parts[name](*[options.runs] if options.runs and name != "cost" else [])
        print_table(next(lines), lines)


if __name__ == "__main__":
    main()
