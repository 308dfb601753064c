"""Commands that read in blocks say what they say when they read whole."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from calib_core import Sample, recalibrate
from calib_core.curves.line import fit_line
from calib_monitor import limits
from calib_monitor.backtest.learning import Sums
from calib_monitor.backtest.sorting import SortedRows
from calib_monitor.quality import gate
from tests.app.test_ecb import YEARS, credit, snapshots

BLOCK = 400


def close(value):
    if isinstance(value, dict):
        return {key: close(x) for key, x in value.items()}
    if isinstance(value, list):
        return [close(x) for x in value]
    return pytest.approx(value, rel=1e-7, abs=1e-10) if isinstance(value, float) else value


@pytest.fixture
def twice(cli, monkeypatch, tmp_path):
    """Runs a command whole, and then in blocks, where the gate may not be given more."""
    monkeypatch.chdir(tmp_path)
    check = gate._Gate.__init__

    def bounded(self, rows, *others):
        assert len(rows.period) <= 1.5 * BLOCK
        check(self, rows, *others)

    def run(*arguments, between=lambda: None):
        whole = cli(*arguments)
        between()
        with monkeypatch.context() as patch:
            patch.setattr(limits, "BLOCK_ROWS", BLOCK)
            patch.setattr(gate._Gate, "__init__", bounded)
            blocks = cli(*arguments)
        assert blocks.exit_code == whole.exit_code, blocks.output
        return whole, blocks

    return run


def same_json(results, status=0):
    whole, blocks = results
    assert whole.exit_code == status, whole.output
    assert json.loads(blocks.stdout) == close(json.loads(whole.stdout))
    return json.loads(blocks.stdout)


def blurred(frame):
    noise = np.random.default_rng(0).uniform(0.7, 1.3, len(frame))
    return frame.assign(prediction=(frame["prediction"] * noise).round(4))


@given(st.lists(st.lists(st.integers(0, 30) | st.integers(0, 2**64 - 1), min_size=1), min_size=1))
def test_ranges_of_keys_rise_and_keep_every_row_in_its_order(parts):
    frames = [pd.DataFrame({"part": at}, np.array(x, np.uint64)) for at, x in enumerate(parts)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "BLOCK_ROWS", 4)
        rows = SortedRows()
        for frame in frames:
            rows.add(frame)
        ranges = [own.sort_index(kind="stable") for own in rows.ranges()]
    assert pd.concat(ranges).equals(pd.concat(frames).sort_index(kind="stable"))
    assert sum(own.index.nunique() for own in ranges) == len({x for own in parts for x in own})
    assert max(own.index.nunique() for own in ranges) <= 4 + len(parts)


@pytest.mark.parametrize("grade", ["grade", None])
def test_the_yearly_tables_of_a_monitor(book, twice, grade):
    credit(book, blurred(YEARS), period="year", columns={"grade": grade})
    found = same_json(twice("ecb", "motor", "-c", book.path, "--year", 2021, "--json"))
    assert found["auc"]["p_value"] < 0.001
    assert np.sum(found["migration"]["counts"]) > 1000


@pytest.mark.parametrize("family", ["bernoulli", "poisson", "normal"])
def test_sums_give_the_corrections_of_their_rows(family):
    rng = np.random.default_rng(0)
    prediction = rng.uniform(0.01, 0.4, 50_000)
    sample = Sample(family, prediction, rng.random(50_000) < 0.8 * prediction**0.7)
    sums = Sums.of(sample.take(prediction < 0.3)) + Sums.of(sample.take(prediction >= 0.3))
    assert sums.rows == 50_000
    assert len(sums.lines) < 25_000
    for slope in (False, True):
        exact, found = (fit_line(rows, slope=slope) for rows in (sample, sums.lines))
        assert (found.level, found.slope) == pytest.approx((exact.level, exact.slope), abs=2e-4)
    exact, found = (recalibrate(rows).apply(prediction) for rows in (sample, sums.lines))
    assert np.abs(found - exact).mean() < 1e-3


def test_sums_keep_grades_and_certainties_as_they_are():
    grades = [0, 0.003, 0.1, 0.9999, 1]
    sums = Sums.of(Sample("bernoulli", grades * 7, [0, 0, 1, 1, 1] * 7))
    assert (sums + sums).lines.prediction.tolist() == grades


def test_a_monitors_factor_is_that_of_all_rows(book, twice, monkeypatch):
    frame = blurred(snapshots(["2020-01-01", "2020-02-01", "2020-03-01"]))
    credit(book, frame.assign(prediction=frame["prediction"] / 2), overlap=1).run(3)
    options = ["--monitor", "motor", "-c", book.path, "--since", "2020-01", "--method", "factor"]
    whole, blocks = twice(
        "recalibrate", *options, between=lambda: monkeypatch.setattr(limits, "AUDIT_ROWS", 600)
    )
    logit = special.logit(frame["prediction"] / 2)
    level = optimize.brentq(lambda x: special.expit(logit + x).sum() - frame.outcome.sum(), -3, 3)
    mapping = pd.read_csv("recalibration.csv")
    assert np.diff(special.logit(mapping.to_numpy())) == pytest.approx(level, abs=1e-6)
    assert mapping["prediction"].iloc[[0, -1]].tolist() == pytest.approx([0.007, 0.195], abs=1e-3)
    said = " ".join(blocks.stdout.split())
    assert "learnt from all 4,500 rows" in said
    assert "deviances are those of a sample of 600 rows" in said
    assert "sample" not in whole.stdout
    assert blocks.stdout.splitlines()[-3:] == whole.stdout.splitlines()[-3:]
