"""Payments that sum to claims, caps on those, and times in two columns, in every source."""

import numpy as np
import pytest

OUTCOMES = {"table": "payments", "key": "policy", "aggregate": "sum", "value": "paid"}
PAYMENTS = [
    (1, "a", 700, "2024-04-01"),
    (1, "a", 500, "2024-06-01"),
    (1, "b", 300, "2024-05-01"),
    (2, "a", -50, "2024-04-01"),
    (2, "c", 0, "2024-04-01"),
    (3, "d", 10, "2024-04-01"),
    (3, "d", 20, None),
]


@pytest.fixture
def insurer(anywhere):
    anywhere.scored([(id, "2024-03-05", 100, None) for id in (1, 2, 3, 4)])
    types = {"policy": "INTEGER", "claim": "VARCHAR(9)", "paid": "INTEGER", "day_": "DATE"}
    anywhere.create("payments", types, PAYMENTS)
    return anywhere


def test_payments_are_summed_to_claims_and_those_are_capped(insurer):
    assert insurer.read(family="gamma", outcomes=OUTCOMES)[0].repeated_claim.lower() == "claim"
    outcomes = OUTCOMES | {"claim": "claim", "time": "day_"}
    settings = {"family": "gamma", "outcomes": outcomes, "cap": [0, 1000], "early": True}
    survey, rows = insurer.read(**settings)
    assert survey.repeated_claim is None
    found = rows[["outcome", "exposure", "cut", "excess"]].to_numpy().tolist()
    assert found == [[1300, 2, 1, 200], [0, 2, 1, -50], [30, 1, 0, 0], [0, 0, 0, 0]]
    with insurer.open(**settings) as source:
        events = source.read_eventful(list(source.survey(None).totals)).events
        costs = {known and known.label: x for (_, known), x in source.triangle(None).items() if x}
    assert sorted(events.count) == [0, 0, 30, 300, 1000]
    assert np.isnat(events.known_on).sum() == 1
    assert costs == {"2024-05": 300, "2024-06": 1000, None: 30}


def test_claims_are_counted_once(insurer):
    outcomes = {"table": "payments", "key": "policy", "aggregate": "count", "claim": "claim"}
    assert list(insurer.read(outcomes=outcomes)[1].outcome) == [2, 2, 1, 0]


@pytest.mark.parametrize(
    ("part", "labels"), [("mon", ["FY2023-Q4", "FY2024-Q1"]), ("qtr", ["FY2024-Q2", "FY2024-Q3"])]
)
def test_a_year_and_its_part_make_the_time(anywhere, part, labels):
    types = {"id": "INTEGER", "yr": "INTEGER", part: "INTEGER", "p": "INTEGER", "y": "INTEGER"}
    anywhere.create("scored", types, [(1, 2023, 3, 1, 0), (2, 2023, 4, 1, 1), (3, 2023, 13, 1, 1)])
    survey, _ = anywhere.read(columns={"time": ["yr", part]}, period="quarter", year_starts=4)
    assert ([period.label for period in survey.totals], survey.undated) == (labels, 1)
