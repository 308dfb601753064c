"""Rows that break an assumption get no verdict, and sound rows that resemble them do."""

import json
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from sqlalchemy import update

from benchmarks.dependent_books import snapshots
from calib_monitor.backtest.history import History
from calib_monitor.config import Model
from calib_monitor.store import open_store, schema
from tests.pipeline import FIRST, policies


def loans(rows=1200, months=24, seed=0):
    rng = np.random.default_rng(seed)
    chance = rng.uniform(0.03, 0.4, rows).round(5)
    days = [f"{FIRST.shifted(row * months // rows)}-15" for row in range(rows)]
    frame = {"id": np.arange(rows), "date": days, "prediction": chance}
    return pd.DataFrame(frame | {"outcome": (rng.random(rows) < chance).astype(int)})


def recurring(window, months=8, rows=400, grades=None):
    """The same risks in each month, with whether an event falls in the next `window`."""
    rng = np.random.default_rng(1)
    chance = rng.choice(grades, rows) if grades else rng.uniform(0.03, 0.3, rows).round(5)
    events = rng.random((months + window, rows)) < 1 - (1 - chance) ** (1 / window)
    return pd.concat(
        pd.DataFrame(
            {
                "id": np.arange(rows),
                "date": f"{FIRST.shifted(month)}-28",
                "prediction": chance,
                "outcome": events[month : month + window].any(axis=0).astype(int),
            }
        )
        for month in range(months)
    )


def immature():
    frame = loans()
    return frame.assign(outcome=frame.outcome.where(frame.date < "2021-05", 0))


def rounded():
    frame = loans().round({"prediction": 2})
    frame.loc[[3, 4], ["prediction", "outcome"]] = [0, 1], [0.01, 0]
    return frame


def by_grade():
    rows = recurring(1, months=24, grades=[0.01, 0.03, 0.1, 0.3]).groupby(["date", "prediction"])
    return rows.outcome.agg(outcome="sum", loans="size").reset_index()


@pytest.fixture
def check(cli, tmp_path):
    def check(frame, *options, family="bernoulli"):
        frame.to_csv(path := tmp_path / "loans.csv", index=False)
        return cli("check", path, "--family", family, "--time", "date", "--splits", 5, *options)

    return check


@pytest.mark.parametrize(
    ("frame", "named", "cure"),
    [
        (lambda: recurring(12), "--overlap 12", ["--overlap", 12]),
        (immature, "--maturity", ["--maturity", "8 months", "--as-of", "2022-01-01"]),
        (rounded, "--precision 0.01", ["--precision", 0.01]),
    ],
)
def test_a_failed_assumption_is_held_until_its_setting_is_given(check, frame, named, cure):
    held = check(frame())
    assert (held.exit_code, named in held.stdout) == (4, True)
    assert check(frame(), *cure).exit_code == 0
    neutral = [cure[0], int(cure[0] == "--overlap")]
    assert check(frame(), *neutral).exit_code in (0, 3)


def test_rows_repeated_by_a_join_are_named(check):
    held = check(pd.concat([loans()] * 2))
    assert (held.exit_code, "repeated, as by a join" in held.stdout) == (4, True)


@pytest.mark.parametrize(
    ("frame", "options", "family"),
    [
        (lambda: recurring(1), [], "bernoulli"),
        (lambda: recurring(1), [], "poisson"),
        (lambda: recurring(1, grades=[0.01, 0.03, 0.1]).drop(columns="id"), [], "bernoulli"),
        (by_grade, ["--exposure", "loans"], "binomial"),
        (lambda: loans(40), [], "bernoulli"),
    ],
)
def test_sound_files_are_not_held(check, frame, options, family):
    assert check(frame(), *options, family=family).exit_code == 0


def test_the_chance_of_no_default_proves_no_prudence(check):
    result = check(loans().assign(prediction=lambda rows: 1 - rows.prediction))
    assert "The ranking is reversed" in result.output
    assert "are proven prudent" not in result.output


@pytest.mark.parametrize(("unit", "length"), [("days", 365), ("months", 12)])
def test_exposure_in_another_unit_is_remarked_on(check, unit, length):
    result = check(loans().assign(exposure=length), "--exposure", "exposure", family="poisson")
    assert f"The exposure looks like {unit}" in result.output


@pytest.mark.parametrize(
    ("options", "doubt"),
    [([], None), (["--precision", 0.001], "rounding"), (["--correlation", 0.1], "dependence")],
)
def test_a_band_that_cannot_hold_its_level_is_marked(check, options, doubt):
    assert json.loads(check(loans(), "--json", *options).stdout)["audit"]["band_doubt"] == doubt


def snapshot_book(book):
    columns = {"id": "id", "time": "date", "prediction": "prediction", "outcome": "outcome"}
    return book.configure(family="bernoulli", columns=columns).load(recurring(12))


def test_a_monitor_holds_snapshots_in_one_run_or_many(book):
    snapshot_book(book).run(1)
    assert book.run(8).held == "2020-02"
    [alert] = book.stored("alerts")
    assert "`overlap: 12`" in alert.body
    assert book.configure(overlap=1).run(8).held is None


def test_an_older_epoch_goes_on_with_one_alert(book):
    snapshot_book(book).run(1)
    [epoch] = book.stored("epochs")
    older = {key: value for key, value in epoch.settings.items() if key != "overlap"}
    with open_store(book.config) as store, store.writing() as connection:
        connection.execute(update(schema.epochs).values(settings=older))
    book.run(4)
    assert book.run(8).held is None
    [alert] = book.stored("alerts", kind="quality")
    assert "`overlap: 12`" in alert.body
    assert len(book.stored("periods")) == 8


def scaled(factors):
    """Months of rows that stand for 100 policies each, with these true levels."""
    frame = policies(range(len(factors)), rows=40).assign(years=100.0)
    mean = frame.frequency * frame.years * np.repeat(factors, 40)
    return frame.assign(claims=np.random.default_rng(0).poisson(mean))


SEASONS = 1 + 0.15 * np.sin(np.arange(12) * np.pi / 6)
SWINGS = np.random.default_rng(5).gamma(100, 0.01, 48)


def suggested(book, cli):
    return json.loads(cli("validate", "-c", book.path, "--json").stdout)[0]["suggestions"]


def test_validate_finds_seasons_and_a_monitor_applies_them(book, cli):
    found = suggested(book.load(scaled(np.tile(SEASONS, 4))), cli)
    assert list(found["settings"]) == ["seasons"]
    assert found["settings"]["seasons"] == pytest.approx(SEASONS, abs=0.02)
    assert "periods that are then tested" in found["sentences"][-1]
    assert not book.configure(**found["settings"]).run(48).drift


def test_validate_prefers_the_periods_before_the_start(book, cli):
    found = suggested(book.load(scaled(SWINGS)).configure(start="2023-01-01"), cli)
    assert SWINGS[:36].std() < found["settings"]["shock"] < 0.15
    assert "2020-01 to 2022-12, before the start" in found["sentences"][-1]


@pytest.mark.parametrize("levels", [np.repeat([1, 1.2], 24), 1.005 ** np.arange(48)])
def test_a_lasting_drift_is_no_shock(book, cli, levels):
    found = suggested(book.load(scaled(levels)), cli)
    assert found["settings"] == {}
    assert any("it is drift, and no shock" in sentence for sentence in found["sentences"])


def test_a_lasting_drift_in_snapshots_is_no_correlation():
    def suggested(rho, factor):
        history = History(Model(family="bernoulli", overlap=12))
        drift = lambda month, chance: chance * (factor if month >= 36 else 1)  # noqa: E731
        samples = snapshots(np.random.default_rng(0), 4000, drift, rho)
        for month, sample in enumerate(islice(samples, 72)):
            history.add(FIRST.shifted(month), sample)
        return list(history.suggestions(tested=True).settings)

    assert (suggested(0, 1.6), suggested(0.15, 1)) == ([], ["correlation"])


@pytest.mark.parametrize(
    ("levels", "words"),
    [([1.0] * 12 + [1.5], "last period alone"), ([1.0] * 12 + [1.05] * 12, None)],
)
def test_a_drift_alert_says_what_else_it_could_be_and_what_it_assumes(book, levels, words):
    book.load(scaled(levels)).run(len(levels))
    [alert] = book.stored("alerts", kind="drift")
    assert "Assumed: rows are independent" in alert.body
    assert words in alert.body if words else "lasting change" not in alert.body


def test_init_writes_what_the_history_shows(cli, tmp_path):
    frame = scaled(SWINGS).rename(columns={"day": "date", "frequency": "prediction"})
    frame.rename(columns={"claims": "outcome", "years": "exposure"}).to_csv(
        path := tmp_path / "motor.csv", index=False
    )
    config = tmp_path / "calibwatch.yaml"
    assert cli("init", path, "-c", config).exit_code == 0
    assert "\n    shock: 0.1" in config.read_text()
