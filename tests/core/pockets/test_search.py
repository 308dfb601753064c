import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from calib_core import InputError, PocketSearch, Sample
from calib_core.families import as_family
from calib_core.pockets.bets import NEGLIGIBLE, RATIO_MASS, Bets
from calib_core.pockets.grid import Axis, Grid

FEATURES = ["age", "fuel", "power", "region"]


def young_diesels(frame):
    return (frame.age <= 30) & (frame.fuel == "diesel")


def period(rng, rows=3000, ratio=lambda frame: 1.0, family="poisson", level=0.2):
    frame = pd.DataFrame(
        {
            "age": rng.integers(18, 80, rows),
            "fuel": rng.choice(["diesel", "petrol"], rows),
            "power": rng.lognormal(4, 0.3, rows),
            "region": rng.choice(list("ABCDEF"), rows),
        }
    )
    prediction = level * rng.uniform(0.5, 1.5, rows)
    mean = prediction * ratio(frame)
    kind = as_family(family, 1.5 if family == "tweedie" else None)
    if family == "bounded":
        return Sample(kind, prediction, rng.beta(mean, 1 - mean)), frame
    phi = 1.0 if kind.counts else 0.2
    return Sample(kind, prediction, kind.simulate(rng, mean, np.ones(rows), phi)), frame


def searched(periods, family="poisson", **options):
    search = PocketSearch(family, features=FEATURES, **options)
    for sample, frame in periods:
        search.update(sample, frame)
    return search


def by(factor, rule=young_diesels):
    return lambda frame: np.where(rule(frame), factor, 1.0)


def overlap(pocket, frame, rule=young_diesels):
    found, true = pocket.contains(frame), rule(frame)
    return (found & true).sum() / (found | true).sum()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("share", [0.02, 0.3, 0.9])
def test_given_the_total_each_factor_has_mean_one(share):
    events, bets = np.arange(41), Bets.on_counts(1.0)
    factors = np.exp([bets.log_factors(count, 40 * share, 40) for count in events])
    assert np.tensordot(stats.binom.pmf(events, 40, share), factors, 1) == pytest.approx(1)


@pytest.mark.parametrize("phi", [1.2, 2, 5])
def test_overdispersed_factors_have_mean_at_most_one(phi):
    events, bets = np.arange(3000), Bets.on_counts(phi)
    logs = np.array([bets.log_factors(count, 20, 1e9) for count in events])
    chances = stats.nbinom.logpmf(events, 20 / (phi - 1), 1 / phi)
    assert special.logsumexp(logs + chances[:, None, None], axis=0).max() < 1e-6


@given(st.lists(st.tuples(st.integers(3, 9), st.booleans()), min_size=1, max_size=4))
@settings(max_examples=25, deadline=None)
def test_the_prior_sums_to_one(shapes):
    grid = Grid([Axis(cells, cells - 3 if text else None) for cells, text in shapes])
    runs = np.add.reduceat(np.exp(grid.run_mass), grid.first_run[:-1])
    assert np.exp(grid.pair_mass) @ runs[grid.pairs].prod(axis=1) == pytest.approx(1)


def test_the_kernel_equals_a_sum_over_each_pockets_rows(rng):
    grid, bets = Grid([Axis(5, None), Axis(4, 2), Axis(4, None)]), Bets.on_counts(1.3)
    codes = [rng.integers(size, size=900) for size in grid.sizes]
    actual = rng.poisson(np.where(codes[0] == 1, 1.0, 0.4)).astype(float)
    due = np.full(900, actual.mean())
    null = PocketSearch("poisson", features="a")._state.settings.null
    found, wealth = bets.settle(null, grid, grid.tally(codes[:-1], np.array([actual, due])), 0.0)
    direct, pocket = {}, itertools.count()
    for at, (a, b) in enumerate(grid.pairs):
        for i, j in itertools.product(*(range(*grid.first_run[f : f + 2]) for f in (a, b))):
            rows = np.isin(codes[a], range(*grid.runs[i])) & np.isin(codes[b], range(*grid.runs[j]))
            y, m, number = actual[rows].sum(), due[rows].sum(), next(pocket)
            if (y - m) ** 2 > NEGLIGIBLE**2 * 1.3 * m * (1 - m / due.sum()):
                logs = bets.log_factors(y, m, due.sum())[int(y < m)]
                prior = grid.pair_mass[at] + grid.run_mass[[i, j]].sum()
                direct[number] = prior + special.logsumexp(logs, b=RATIO_MASS / 2)
    assert len(direct) > 10
    assert dict(zip(found.tolist(), wealth, strict=True)) == pytest.approx(direct)


def test_it_names_the_pocket_with_its_start_and_its_cost(rng):
    periods = [period(rng, ratio=by(2.0 if month >= 8 else 1.0)) for month in range(13)]
    assert not searched(periods[:8]).alarmed
    (pocket,) = searched(periods).pockets
    assert (pocket.shown, pocket.since, pocket.direction) == (True, "9", "under")
    assert str(pocket) == "age up to 30 and fuel = diesel"
    inside = [(s.take(pocket.contains(f)), s.actual / s.expected) for s, f in periods[8:]]
    assert pocket.actual == sum(part.actual for part, _ in inside)
    assert pocket.expected == pytest.approx(sum(part.expected * book for part, book in inside))


@pytest.mark.parametrize(
    "family",
    "bernoulli binomial poisson negative_binomial gamma inverse_gaussian normal tweedie bounded".split(),  # noqa: E501, SIM905
)
def test_every_family_finds_a_pocket_and_ignores_the_whole_books_drift(family, rng):
    options = {"family": family, "power": 1.5 if family == "tweedie" else None}
    drifted = (period(rng, ratio=lambda _: 1.3, family=family) for _ in range(6))
    assert not searched(drifted, **options).alarmed
    periods = [period(rng, ratio=by(2.0), family=family) for _ in range(6)]
    pocket = searched(periods, **options).pockets[0]
    assert pocket.shown
    assert overlap(pocket, periods[0][1]) > 0.7
    assert pocket.ratio == pytest.approx(1.8, abs=0.25)


def test_two_pockets_are_both_listed_and_a_complement_is_not(rng):
    def in_a(frame):
        return frame.region == "A"

    search = searched(period(rng, ratio=lambda f: by(2.0)(f) * by(0.5, in_a)(f)) for _ in range(12))
    assert sorted(map(str, search.pockets)) == ["age up to 30 and fuel = diesel", "region = A"]
    assert search.shared(*search.pockets) == pytest.approx(1 / 6, abs=0.03)
    over_30 = searched(period(rng, ratio=by(0.5, lambda f: f.age > 30)) for _ in range(6))
    assert [str(pocket) for pocket in over_30.pockets] == ["age up to 30"]


@pytest.mark.parametrize("told", [{"tolerance": 0.6}, {"direction": "over", "tolerance": 0.1}])
def test_what_is_tolerated_raises_no_alarm(told, rng):
    periods = [period(rng, ratio=by(1.6)) for _ in range(12)]
    assert searched(periods).alarmed
    assert not searched(periods, **told).alarmed


def test_rounded_predictions_make_no_pocket_once_the_precision_is_told(rng):
    frame = {"grade": np.repeat(["A", "B"], 20_000)}
    chance = np.repeat([0.0149, 0.0251], 20_000)
    searches = [PocketSearch("bernoulli", features="grade", precision=step) for step in (0, 0.01)]
    for _ in range(4):
        sample = Sample("bernoulli", chance.round(2), rng.random(40_000) < chance)
        for search in searches:
            search.update(sample, frame)
    assert [search.alarmed for search in searches] == [True, False]


def test_undeclared_overdispersion_raises_no_alarm(rng):
    def clustered():
        sample, frame = period(rng)
        return Sample("poisson", 4 * sample.prediction, 4 * sample.outcome), frame

    periods = [clustered() for _ in range(10)]
    assert searched(periods, dispersion=1).alarmed
    assert not searched(periods).alarmed


@pytest.mark.parametrize(
    ("family", "outcomes"),
    [
        ("bernoulli", lambda rng, mean: rng.random(len(mean)) < 1.3 * mean),
        ("normal", lambda rng, mean: rng.normal(mean, np.sqrt(mean))),
        ("gamma", lambda rng, mean: mean * rng.lognormal(-(0.7 + mean) / 2, (0.7 + mean) ** 0.5)),
    ],
    ids=["all chances rise by one factor", "some rows vary more", "some tails are heavier"],
)
def test_a_book_of_another_shape_makes_no_pocket(family, outcomes, rng):
    search = PocketSearch(family, features="score")
    for mean in 0.02 + 0.6 * rng.random((20, 4000)) ** 3:
        search.update(Sample(family, mean, outcomes(rng, mean)), {"score": mean})
    assert not search.alarmed


@pytest.mark.parametrize("family", ["gamma/any", "bounded/any", "bernoulli/sampled=0.1"])
def test_the_variants_of_a_family_find_a_pocket(family, rng):
    periods = [period(rng, ratio=by(2.0), family=family) for _ in range(6)]
    assert overlap(searched(periods, family).pockets[0], periods[0][1]) > 0.7


def test_saving_and_the_order_of_rows_change_nothing(rng):
    periods = [period(rng, 500, by(2.5)) for _ in range(14)]
    whole, resumed = searched(periods, overlap=2), searched([], overlap=2)
    for sample, frame in periods:
        order = rng.permutation(500)
        resumed = PocketSearch.from_json(resumed.to_json())
        resumed.update(sample.take(order), frame.take(order))
    assert resumed.log_e == pytest.approx(whole.log_e, rel=1e-5)
    assert str(resumed.pockets[0]) == str(whole.pockets[0])


@pytest.mark.parametrize(("levels", "overlap"), [(0, 1), (60, 1), (0, 12), (60, 12)])
def test_the_state_of_ten_features_stays_under_a_megabyte(levels, overlap, rng):
    names = list("abcdefghij")
    search = PocketSearch("gamma", features=names, overlap=overlap)
    for _ in range(25):
        values = rng.integers(levels or 1000, size=(10, 600))
        frame = dict(
            zip(names, np.char.add("x", values.astype(str)) if levels else values, strict=True)
        )
        search.update(Sample("gamma", np.ones(600), rng.gamma(1, 1, 600)), frame)
        assert len(search.to_json()) < 1e6


def test_missing_values_and_later_levels_are_pockets(rng):
    def spoilt(month):
        _, frame = period(rng)
        frame["power"] = frame.power.mask(rng.random(3000) < 0.1)
        frame.loc[: 300 * (month > 0) - 1, "region"] = "new"
        mean = 0.2 * (1 + frame.power.isna()) * (1 + (frame.region == "new"))
        return Sample("poisson", np.full(3000, 0.2), rng.poisson(mean)), frame

    found = searched(map(spoilt, range(8))).pockets
    assert sorted(map(str, found)) == ["power is missing", "region = new"]


def test_a_tiny_first_period_does_not_fix_the_bands(rng):
    periods = [period(rng, 2), *(period(rng, ratio=by(2.0)) for _ in range(5))]
    assert overlap(searched(periods).pockets[0], periods[1][1]) > 0.7


@pytest.mark.parametrize("family", ["poisson", "bernoulli", "tweedie", "normal"])
def test_periods_without_events_or_of_one_row_add_nothing(family):
    search = PocketSearch(family, features="a", power=1.5 if family == "tweedie" else None)
    for outcomes in ([0, 0, 0], [1], [1, 1]):
        rows = len(outcomes)
        kind = search._state.settings.null.family
        search.update(Sample(kind, [0.5] * rows, outcomes), {"a": [None, 1, 2][:rows]})
    assert -math.inf < search.log_e <= 0
    assert PocketSearch.from_json(search.to_json()).pockets == ()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.drop(columns="age"), "no labels for feature 'age'"),
        (lambda frame: frame[1:], "one label for each of the 3,000 rows"),
        (lambda frame: frame.assign(age="old"), "held numbers at first, and now holds text"),
    ],
)
def test_bad_features_are_refused_and_change_nothing(change, message, rng):
    sample, frame = period(rng)
    search = searched([(sample, frame)])
    before = search.to_json()
    with pytest.raises(InputError, match=message):
        search.update(sample, change(frame))
    assert search.to_json() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": []}, "at least one column"),
        ({"features": ["a", "a"]}, "'a' twice"),
        ({"features": list(map(str, range(41)))}, "at most 40"),
        ({"features": "a", "strategy": "ehl"}, "strategy is 'ehl'"),
        ({"features": list("abcdefghij"), "overlap": 365}, "overlap is 365"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        PocketSearch("poisson", **options)


def test_a_damaged_state_is_refused(rng):
    saved = json.loads(searched([period(rng)]).to_json())
    saved["state"]["strands"][0]["starts"][0]["packed"] = "AAAA"
    with pytest.raises(InputError, match="damaged"):
        PocketSearch.from_json(json.dumps(saved))
