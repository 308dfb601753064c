"""The search for pockets under the settings that change what an outcome is."""

import numpy as np
import pytest

from tests.pipeline import policies


def capped(rng, frame, factor):
    scale = 1000 * frame.frequency
    paid = rng.exponential(scale * factor**2)
    return frame.assign(frequency=scale * -np.expm1(-500 / scale), claims=paid)


def beyond(rng, frame, factor):
    return frame.assign(claims=rng.normal(frame.frequency * factor, 0.4))


def part_year(rng, frame, factor):
    chance = 1 - (1 - frame.frequency) ** (frame.years * factor)
    return frame.assign(claims=(rng.random(len(frame)) < chance).astype(int))


def sampled(rng, frame, factor):
    odds = factor * frame.frequency / (1 - frame.frequency)
    event = rng.random(len(frame)) < odds / (1 + odds)
    return frame.assign(claims=event.astype(int))[event | (rng.random(len(frame)) < 0.5)]


@pytest.mark.parametrize("factor", [1, 2])
@pytest.mark.parametrize(
    ("outcomes", "settings"),
    [
        (capped, {"family": "gamma", "cap": 500}),
        (beyond, {"family": "bounded", "outcome_range": "any"}),
        (part_year, {"family": "bernoulli", "exposure_until": "end"}),
        (sampled, {"family": "bernoulli", "sampled": 0.5}),
    ],
)
def test_a_pocket_is_found_only_where_there_is_one(book, outcomes, settings, factor):
    rng, frame = np.random.default_rng(0), policies(range(4), rows=2000)
    frame["fuel"] = rng.choice(["petrol", "diesel", "gas"], len(frame))
    if outcomes is not part_year:
        del book.monitor["columns"]["exposure"]
    book.configure(features=["fuel", "region"], **settings)
    book.load(outcomes(rng, frame, np.where(frame.fuel == "gas", factor, 1))).run(4)
    assert len(book.stored("periods")) == 4
    found = book.column("alerts", "subject", kind="pocket")
    assert ["fuel" in rule for rule in found[:1]] == [True] * (factor > 1)
    assert bool(book.stored("alerts")) == (factor > 1)
