import math

import numpy as np
import pandas as pd
import pytest

from calib_core import InputError, Sample, SegmentedEProcess
from calib_core.sequential import segment_period


def flat(rows):
    return Sample("poisson", [0.5] * rows, [1] * rows)


def test_only_the_drifting_level_alarms(period):
    process = SegmentedEProcess("poisson", columns=["region", "fuel"])
    labels = {"region": np.repeat(["north", "south"], [200, 1800]), "fuel": ["gas", "oil"] * 1000}
    factors = np.where(labels["region"] == "north", 2.2, 0.95)
    samples = [period(factor=1.0 if month < 5 else factors) for month in range(9)]
    for month, sample in enumerate(samples):
        process.update(sample, labels, f"month {month}")
    (north,) = (level for level in process.levels if level.alarmed)
    assert (north.column, north.level, north.rows) == ("region", "north", 1800)
    assert north.actual == sum(sample.outcome[:200].sum() for sample in samples)
    assert north.expected == pytest.approx(sum(s.prediction[:200].sum() for s in samples))
    assert (north.diagnosis.direction, north.diagnosis.start) == ("under", "month 5")
    assert process.alarmed


def test_all_thresholds_together_spend_at_most_alpha():
    process = SegmentedEProcess("poisson", columns=["a", "b"], alpha=0.1)
    for names in (["x", "y", "z"], ["x", "v", "w"], *([str(n)] * 3 for n in range(40))):
        process.update(flat(3), {"a": names, "b": names})
    shares = {(each.column, each.level): math.exp(-each.log_threshold) for each in process.levels}
    assert shares["a", "x"] == pytest.approx(0.1 / 2 * 0.75 / 3)
    assert shares["a", "v"] == shares["a", "w"] > shares["a", "0"] > shares["a", "1"]
    assert 0.095 < sum(shares.values()) <= 0.1


def test_each_level_has_mean_one():
    mean = np.zeros(2)
    for outcome, chance in {(0, 0): 0.24, (0, 1): 0.56, (1, 0): 0.06, (1, 1): 0.14}.items():
        process = SegmentedEProcess("bernoulli", columns="a")
        process.update(Sample("bernoulli", [0.2, 0.7], outcome), {"a": ["x", "y"]})
        mean += chance * np.exp([level.log_e for level in process.levels])
    assert mean == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    "labels",
    [
        ["None", None, math.nan, "nan"],
        pd.Series(["None", None, None, "nan"], index=[9, 8, 7, 6]),
        pd.Series(["None", None, None, "nan"], dtype="category"),
        pd.Series(["None", pd.NA, pd.NA, "nan"], dtype="string"),
    ],
)
def test_a_missing_label_is_a_level_of_its_own(labels):
    process = SegmentedEProcess("poisson", columns=["a"])
    process.update(flat(4), {"a": labels})
    found = [(level.level, level.rows) for level in process.levels]
    assert found == [("None", 1), ("nan", 1), (None, 2)]


def test_a_number_is_one_level_however_it_is_typed():
    process = SegmentedEProcess("poisson", columns=["term"])
    for labels in ([36, 36], [36.0, math.nan], ["36", 36]):
        process.update(flat(2), pd.DataFrame({"term": labels}))
    assert [(level.level, level.rows) for level in process.levels] == [("36", 5), (None, 1)]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"a": list("xxx")}, "no labels for segment column 'id'"),
        ({"a": list("xxx"), "id": list("00")}, "'id' has shape .* each of the 3 rows"),
        ({"a": list("xxx"), "id": [{}, {}, {}]}, "'id' must hold text"),
    ],
)
def test_bad_labels_are_refused_by_name_and_change_nothing(labels, message):
    process = SegmentedEProcess("poisson", columns=["a", "id"], max_levels=3)
    process.update(flat(1), {"a": ["x"], "id": ["0"]})
    before = process.to_json()
    with pytest.raises(InputError, match=message):
        process.update(flat(3), labels)
    assert process.to_json() == before


@pytest.mark.parametrize("columns", [[], ["a", "a"], [1], None])
def test_bad_columns_are_refused(columns):
    with pytest.raises(InputError, match="columns"):
        SegmentedEProcess("poisson", columns=columns)


def test_row_order_and_saving_change_nothing(family, period):
    rng = np.random.default_rng(0)
    plain, other = (SegmentedEProcess(family, columns=["a"]) for _ in range(2))
    for names in (["x", None], ["y", "z", "x"], ["z"]):
        sample, labels, order = (
            period(300, 1.3, family),
            rng.choice(names, 300),
            rng.permutation(300),
        )
        plain.update(sample, {"a": labels})
        other.update(sample.take(order), {"a": labels[order]})
        other = SegmentedEProcess.from_json(other.to_json())
    for ours, theirs in zip(plain.levels, other.levels, strict=True):
        assert (ours.level, ours.log_threshold) == (theirs.level, theirs.log_threshold)
        assert ours.log_e == pytest.approx(theirs.log_e, abs=1e-9)


def test_a_level_without_large_claims_so_far_borrows_the_books_dispersion():
    ratios = np.concatenate([np.full(50, 0.8), np.full(49, 0.2), [50]])
    process = SegmentedEProcess("gamma", columns=["a"])
    for _ in range(10):
        process.update(Sample("gamma", np.ones(100), ratios), {"a": np.repeat(["x", "y"], 50)})
    assert not process.alarmed


def test_a_level_takes_little_room(period):
    process = SegmentedEProcess("poisson", columns=["a"])
    for _ in range(30):
        process.update(period(500), {"a": list("vwxyz") * 100})
    assert len(process.to_json()) < 5 * 7000


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("poisson", {}),
        ("poisson", {"dispersion": "estimate", "direction": "under"}),
        ("bernoulli", {"tolerance": 0.05, "overlap": 2, "precision": 0.01}),
        ("gamma", {}),
        ("tweedie", {"power": 1.5}),
    ],
)
def test_levels_played_together_equal_levels_played_alone(name, told, simulated, monkeypatch):
    def levels():
        process, rng = SegmentedEProcess(name, columns=["a"], **told), np.random.default_rng(0)
        for period in range(14):
            drawn = simulated(name, 240, factor=1.3, ties=period % 5 == 0, seed=period)
            volume = {"weight": drawn.volume} if drawn.family.takes_volume else {}
            sample = Sample(drawn.family, drawn.prediction, drawn.outcome, **volume)
            process.update(sample, {"a": rng.geometric(0.3, 240).clip(max=6 + period // 4)})
        return [
            (x.log_e, x.actual, x.diagnosis and (x.diagnosis.start, x.diagnosis.low))
            for x in SegmentedEProcess.from_json(process.to_json()).levels
        ]

    together = levels()
    monkeypatch.setattr(segment_period, "can_join", lambda *_: False)
    assert together == [(pytest.approx(e), pytest.approx(total), d) for e, total, d in levels()]
