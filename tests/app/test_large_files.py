"""A file that is read in pieces gives what it gives when it is read whole."""

import io
import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from calib_monitor import limits
from calib_monitor.planning import plan, volumes
from calib_monitor.quality import witnesses
from tests.app.test_ecb import FLAGS, YEARS, snapshots
from tests.app.test_large_commands import blurred, same_json, twice  # noqa: F401 (A fixture.)
from tests.pipeline import policies

# ruff: noqa: F811
MOTOR = ("--family", "poisson", "--prediction", "frequency", "--exposure", "years")
CHECK = (*MOTOR, "--outcome", "claims", "--splits", 5, "--json")


@pytest.fixture
def save(tmp_path):
    def save(frame, name="rows.parquet"):
        path = tmp_path / name
        if name.endswith(".parquet"):
            frame.to_parquet(path, row_group_size=170, index=False)
        elif "." in name:
            frame.to_csv(path, index=False, sep=";", decimal=",")
        else:
            path.mkdir()
            for start in range(0, len(frame), 900):
                save(frame[start : start + 900], f"{name}/{start:05}.parquet")
        return name

    return save


def flawed():
    frame = policies(range(3), rows=900, factor=1.4).sample(frac=1, random_state=0)
    frame.loc[[5, 1000], "frequency"], frame.loc[7, "day"] = -1, None
    frame.loc[800, "id"] = frame.loc[3, "id"]
    return frame


@pytest.mark.parametrize("name", ["rows.parquet", "rows.csv", "rows.csv.gz", "folder"])
def test_the_yearly_tables(twice, save, name):
    frame = blurred(YEARS)
    frame.loc[[3, 1600], "prediction"] = 7
    found = same_json(twice("ecb", save(frame, name), *FLAGS, "--year", 2021, "--json"))
    assert found["migration"]
    assert "Rows of the file that were set aside, which `check` lists: 2." in found["notes"]


@pytest.mark.parametrize("decimals", [1, 3])
def test_the_generalised_auc(twice, save, decimals):
    rng = np.random.default_rng(0)
    estimate = rng.uniform(0.1, 0.9, 2000).round(decimals)
    frame = pd.DataFrame({"prediction": estimate, "outcome": rng.beta(estimate, 1 - estimate)})
    found = same_json(twice("ecb", save(frame), "--family", "bounded", "--json"))
    assert found["auc"]["value"] > 0.6


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        (),
        ("--id", "id", "--time", "day", "--segment", "region", "--seasons", "1.1,0.9,1,1"),
        ("--time", "day", "--start", "2020-02-01", "--as-of", "2020-03-20"),
        ("--time", "day", "--version", "region"),
    ],
)
def test_check(twice, save, flags):
    whole, blocks = twice("check", save(flawed()), *CHECK, *flags)
    assert json.loads(blocks.stdout)["set_aside"]
    same_json((whole, blocks), whole.exit_code)
    assert whole.exit_code in (0, 3)


def test_remarks_on_columns_that_no_flag_names(twice, save):
    frame = policies([0], rows=1500).assign(version=np.arange(1500) // 1400)
    frame.loc[1400:1402, "id"] = frame.loc[:2, "id"].to_numpy()
    notes = " ".join(same_json(twice("check", save(frame), *CHECK))["notes"])
    assert "repeat an earlier id: 3." in notes
    assert "The versions in version" in notes


def held_files():
    book = blurred(snapshots(["2020-01-01"], rows=3000)).drop(columns="day")
    months = np.repeat([f"2020-{month:02}-01" for month in range(1, 13)], 250)
    young = book.assign(date=months, outcome=book["outcome"] * (months < "2020-09"))
    again = pd.concat([book.assign(day=day) for day in ("2020-01-01", "2020-02-01")])
    return {
        "Bad rows: 3,000 of 3,000": (book.assign(prediction=-1.0), ()),
        "look like a sample": (book.assign(weight=10 - 9 * book["outcome"]), ()),
        "Rows seem to be repeated": (pd.concat([book] * 2), ()),
        "look immature": (young, ()),
        "windows overlap": (again, ("--time", "day")),
    }


@pytest.mark.parametrize("cause", held_files())
def test_it_is_held_for_the_same_causes(twice, save, cause, monkeypatch):
    monkeypatch.setattr(witnesses, "WITNESSES", 5)  # A quarter of so small a block shows nothing.
    frame, flags = held_files()[cause]
    for result in twice("check", save(frame), "--family", "bernoulli", *flags):
        assert result.exit_code == 4
        assert cause in " ".join(result.stdout.split())


def test_a_missing_column_names_its_flag(twice, save):
    whole, blocks = twice("ecb", save(YEARS), "--family", "bernoulli", "--grade", "rating")
    assert blocks.stderr == whole.stderr
    assert "--grade: rows.parquet has no column 'rating'" in blocks.stderr


@pytest.mark.parametrize(
    ("name", "out"),
    [("rows.csv", "out.csv.gz"), ("rows.csv", "out.parquet"), ("folder", "out.parquet")],
)
def test_the_corrected_rows(twice, save, name, out):
    frame, written = flawed().assign(late=lambda x: x["years"].where(x.index == x.index[-1])), []
    if name == "rows.csv":
        frame["claims"] = frame["claims"].astype(str).mask(frame.index == frame.index[-2], "open")

    def read():
        written.append((pd.read_parquet if "parquet" in out else pd.read_csv)(out))
        Path(out).unlink()

    options = (*MOTOR, "--outcome", "claims", "--id", "id", "--apply", out)
    whole, blocks = twice("recalibrate", save(frame, name), *options, between=read)
    read()
    assert (blocks.stdout, blocks.stderr) == (whole.stdout, whole.stderr)
    assert len(written[1]) == len(frame)
    pd.testing.assert_frame_equal(*(pd.read_csv(io.StringIO(x.to_csv())) for x in written))


@pytest.mark.parametrize("times", [[], ["day"]])
def test_a_plan_needs_no_outcomes(twice, save, times, monkeypatch):
    found = []
    monkeypatch.setattr(plan, "make_plan", lambda volumes, _: found.append(volumes.typical) or {})
    name = save(policies(range(14), rows=300).drop(columns="claims"), "rows.csv")
    flags = [part for time in times for part in ("--time", time)]
    condense = partial(monkeypatch.setattr, volumes, "MOST_ROWS", 500)
    twice("plan", name, *MOTOR, *flags, "--json", between=condense)
    whole, blocks = found
    assert blocks.rows == whole.rows == (300 if times else 350)
    assert blocks.cells.expected == pytest.approx(whole.cells.expected)


@pytest.mark.parametrize("name", ["rows.csv", "folder"])
def test_init_guesses_from_some_rows(twice, save, name, monkeypatch):
    configs, name = [], save(policies(range(3), rows=900), name)

    def between():
        configs.append(Path("calibwatch.yaml").read_text())
        monkeypatch.setattr(limits, "FILE_ROWS", 1000)

    _, blocks = twice("init", name, "--force", between=between)
    assert "the columns were guessed from" in " ".join(blocks.stderr.split())
    assert Path("calibwatch.yaml").read_text() == configs[0]


def test_bags_take_a_sample_and_say_so(twice, save, monkeypatch):
    options = ("recalibrate", save(flawed()), *MOTOR, "--outcome", "claims", "--bags", 3)
    whole, blocks = twice(*options, between=lambda: monkeypatch.setattr(limits, "AUDIT_ROWS", 800))
    assert "Of the 2,698 rows, the correction was learnt from a sample of 800" in blocks.stdout
    assert "sample" not in whole.stdout
