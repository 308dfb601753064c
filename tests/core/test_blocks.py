"""A period in blocks gives the evidence that it gives in one piece, however it is cut."""

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import calib_core as cc
from calib_core import order
from calib_core.blocks import Blocks, InMemory, by_key
from calib_core.columns import Labelled, largest_levels
from calib_core.curves.stability import bin_edges
from calib_core.large import FEW_ROWS, LargeSample
from calib_core.order import Ordered

ROWS = 3 * FEW_ROWS


class Remote(Blocks):
    """As on a cluster: the work is copied, must hold no blocks, and is done anew at each use."""

    def __init__(self, blocks, steps=()):
        self.blocks, self.steps = blocks, steps

    def __reduce__(self):
        raise AssertionError("the work holds blocks")

    def __len__(self):
        return len(self.blocks)

    def map(self, work):
        steps = cloudpickle.loads(cloudpickle.dumps((*self.steps, work)))
        for block in self.blocks:
            for step in steps:
                block = step(block)
            yield block

    def through(self, work):
        return Remote(self.blocks, (*self.steps, work))

    def dealt(self, work):
        return {key: Remote(parts) for key, parts in by_key(self.map(work)).items()}


def counts(rng, mean):
    years = rng.uniform(0.3, 1, len(mean))
    return {"outcome": rng.poisson(mean * years), "exposure": years}


def clustered(rng, mean):
    return {"outcome": rng.poisson(mean * rng.gamma(0.3, 1 / 0.3, len(mean)))}


def defaults(rng, mean):
    return {"outcome": rng.random(len(mean)) < mean}


def amounts(rng, mean):
    return {"outcome": rng.lognormal(np.log(mean) - 0.5, 1)}


def costs(rng, mean):
    return {"outcome": rng.poisson(mean) * rng.exponential(1, len(mean))}


def rates(rng, mean):
    return {"outcome": rng.beta(mean, 1 - mean)}


def errors(rng, mean):
    return {"outcome": mean + rng.standard_t(5, len(mean)), "weight": rng.uniform(1, 2, len(mean))}


BOOKS = {
    "poisson": ("poisson", counts, {}),
    "clustered": ("poisson", clustered, {}),
    "shock": ("poisson", counts, {"shock": 0.05, "precision": 1e-4}),
    "bernoulli": ("bernoulli", defaults, {"overlap": 2}),
    "correlation": ("bernoulli", defaults, {"correlation": 0.02}),
    "gamma": ("gamma", amounts, {}),
    "tweedie": ("tweedie", costs, {"power": 1.5, "dispersion": 2.0}),
    "bounded": ("bounded", rates, {}),
    "normal": ("normal", errors, {"shock": 0.1}),
}


def periods(name):
    """Two, whose young are under-predicted. Each comes whole, and shuffled into uneven blocks."""
    family, outcomes, options = BOOKS[name]
    for seed in range(2):
        rng = np.random.default_rng(seed)
        prediction = rng.uniform(0.05, 0.4, ROWS)
        frame = pd.DataFrame(
            {
                "age": rng.integers(18, 80, ROWS).astype(str),
                "region": rng.choice(["a", "b", "c", "d", None], ROWS, p=[0.7, *[0.075] * 4]),
            }
        )
        mean = prediction * np.where(frame["age"] < "30", 1.3, 1.0)
        sample = cc.Sample(family, prediction, power=options.get("power"), **outcomes(rng, mean))
        cuts = np.split(rng.permutation(ROWS), [3, 20_000, 30_000])
        blocks = [Labelled(sample.take(at), frame.iloc[at], mean[at]) for at in cuts]
        yield Labelled(sample, frame, mean), Remote(blocks)


def twins(kind, name, **more):
    family, _, options = BOOKS[name]
    return [kind(family, **options, **more) for _ in range(2)]


def close(value):
    return pytest.approx(value, rel=1e-7, abs=1e-7)


def figures(record):
    return {key: x for key, x in vars(record).items() if isinstance(x, int | float)}


@pytest.mark.parametrize("name", BOOKS)
@pytest.mark.parametrize("tolerance", [0, 0.02])
def test_the_whole_book(name, tolerance):
    one, other = twins(cc.EProcess, name, tolerance=tolerance)
    for whole, blocks in periods(name):
        one.update(whole.sample)
        other.update(LargeSample(blocks.through(lambda block: block.sample)))
        assert (other.log_e, other.log_e_ehl) == close((one.log_e, one.log_e_ehl))
    assert one.log_e != 0
    assert vars(other.interval) == close(vars(one.interval))
    assert other.dispersion == close(one.dispersion)


@pytest.mark.slow
@pytest.mark.parametrize("name", BOOKS)
def test_segments(name):
    columns = {"columns": ["age", "region", ["region", "age"]], "max_levels": 6, "bands": True}
    one, other = twins(cc.SegmentedEProcess, name, **columns)
    for whole, blocks in periods(name):
        one.update(whole.sample, whole.frame)
        other.update_blocks(blocks)
    assert max(level.rows for level in one.levels) > 2 * FEW_ROWS
    for ours, theirs in zip(one.levels, other.levels, strict=True):
        assert (theirs.column, theirs.level) == (ours.column, ours.level)
        assert figures(theirs) == close(figures(ours))


@pytest.mark.slow
@pytest.mark.parametrize("name", BOOKS)
def test_pockets(name):
    one, other = twins(cc.PocketSearch, name, features=["age", "region"])
    for whole, blocks in periods(name):
        one.update(whole.sample, whole.frame, amount=whole.amount)
        other.update_blocks(blocks)
    assert other.log_e == pytest.approx(one.log_e, rel=1e-5)  # Its tables have single precision.
    assert list(map(str, other.pockets)) == list(map(str, one.pockets))


@pytest.mark.parametrize("name", BOOKS)
def test_a_challenger(name):
    one, other = twins(cc.Comparison, name)
    for whole, blocks in periods(name):
        one.update(whole.sample, whole.amount)
        other.update_blocks(blocks.through(lambda block: (block.sample, block.amount)))
    assert (other.log_e, other.deviance_saved) == close((one.log_e, one.deviance_saved))
    assert one.deviance_saved > 0


def test_an_impossible_outcome_in_any_block_refutes_the_model():
    sound = cc.Sample("bernoulli", np.full(ROWS, 0.5), np.arange(ROWS) % 2)
    certain = cc.Sample("bernoulli", [0, 0, 0.5], [0, 1, 1])
    process = cc.EProcess("bernoulli")
    process.update(LargeSample(Remote([sound, certain, certain])))
    assert (process.log_e, process.diagnosis().actual) == (np.inf, 2)


@settings(max_examples=100, deadline=None)
@given(
    st.lists(st.lists(st.integers(-9, 9).map(lambda n: n / 2), max_size=20), min_size=1).filter(
        any
    ),
    st.floats(0, 1),
)
def test_order_statistics_are_those_of_all_values(blocks, share):
    values = np.concatenate(blocks)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(order, "STRIDE", 3)
        ordered = Ordered(InMemory(*map(np.array, blocks)))
        assert [ordered.at(rank) for rank in range(len(values))] == sorted(values)
        assert ordered.quantile(share) == np.quantile(values, share, method="lower")
        deciles = np.quantile(values, np.arange(1, 10) / 10, method="inverted_cdf")
        assert bin_edges(ordered).tolist() == np.unique(deciles).tolist()
    assert ordered.highest(3).tolist() == np.unique(values)[-3:].tolist()
    assert ordered.up_to(share) == np.sum(values <= share)


def test_the_largest_levels_are_chosen_by_size_and_then_by_name():
    codes = np.array([0, 1, 2, 3, 3, -1, -1, -1])
    assert largest_levels(codes, ["c", "b", "a", "d"], 3) == {"d": 2, "a": 1, "b": 1}
