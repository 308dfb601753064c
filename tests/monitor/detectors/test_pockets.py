import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient

from calib_app.dashboard import create_app
from calib_monitor.errors import ConfigError
from tests.pipeline import Book, policies

FEATURES = ["age", "fuel", "region"]
RULE = "age up to 30 and fuel = d'<i>"
COLUMNS = ["--prediction", "frequency", "--outcome", "claims", "--exposure", "years"]


def young(frame):
    return np.where((frame.age <= 30) & (frame.fuel != "petrol"), 2.5, 1)


def cars(months, ratio=lambda frame: 1.0, level=1.0):
    """The book's total is `level` times the prediction, whatever its pockets do."""
    frames = []
    for month in months:
        rng, frame = np.random.default_rng([1, month]), policies([month], rows=1200)
        frame["age"] = rng.choice([20, 25, 30, 40, 50, 60, 70, 80], 1200)
        frame["fuel"] = rng.choice(["d'<i>", "petrol", "petrol"], 1200)
        frame["region"] = rng.choice(list("ABCDE"), 1200)
        mean = frame.frequency * frame.years
        true = mean * ratio(frame)
        frames.append(frame.assign(claims=rng.poisson(level * true * mean.sum() / true.sum())))
    return pd.concat(frames, ignore_index=True)


def alerts(book):
    return [(row.kind, row.subject) for row in book.stored("alerts")]


@pytest.fixture
def found(book):
    book.configure(features=FEATURES).load(cars(range(4))).load(cars(range(4, 8), young)).run(8)
    return book


def test_a_pocket_raises_one_alert_that_says_where_since_when_and_how_much(any_book):
    any_book.configure(features=FEATURES).load(cars(range(4))).load(cars(range(4, 8), young)).run(8)
    (alert,) = any_book.stored("alerts")
    assert (alert.kind, alert.subject) == ("pocket", RULE)
    assert f"too low where {RULE} since about 2020-05" in alert.body
    assert "times the whole book's" in alert.body
    assert "more events" in alert.body
    assert any_book.status().state == "pocket"
    assert any_book.run(8).pocket


def test_a_later_different_pocket_is_told_too(found):
    found.load(cars(range(8, 14), lambda f: young(f) * np.where(f.region == "C", 0.4, 1))).run(14)
    assert alerts(found) == [("pocket", RULE), ("pocket", "region = C")]


def test_a_pocket_whose_evidence_has_fallen_back_stays_on_record(book):
    book.configure(features=FEATURES, direction="under").load(cars(range(1), young))
    book.load(cars(range(1, 2), lambda frame: young(frame) ** -4.0)).load(cars(range(2, 6))).run(6)
    (search,) = book.stored("pocket_searches")
    assert search.log_e < 3
    assert ([one["rule"] for one in search.pockets[:1]], search.heat_map) == ([RULE], None)


def test_amounts_price_a_pocket_in_money(book):
    columns = book.monitor["columns"] | {"amount": "ead"}
    book.configure(features=FEATURES, columns=columns).load(cars(range(2), young).assign(ead=100))
    book.run(2)
    (pocket,) = book.stored("pocket_searches")[0].pockets
    assert pocket["money"] == pytest.approx(100 * pocket["excess"], rel=1e-4)
    assert "in money" in book.stored("alerts")[0].body


def test_many_runs_and_features_added_later_equal_one_backfill(found, tmp_path):
    other = Book(tmp_path / "other").load(cars(range(4))).load(cars(range(4, 8), young))
    other.run(6)
    other.configure(features=FEATURES).run(6)
    assert alerts(other) == [("pocket", RULE)]
    other.run(7)
    other.run(8)
    assert other.findings() == found.findings()
    assert other.column("pocket_searches", "state") == found.column("pocket_searches", "state")


def test_other_features_do_not_tell_the_same_pocket_again(found):
    found.configure(features=["fuel", "age"]).run(8)
    assert found.column("pocket_searches", "features") == [["fuel", "age"]]
    assert alerts(found) == [("pocket", RULE)]


def test_the_page_the_api_and_the_workbook_show_it(found, cli, tmp_path):
    client = TestClient(create_app(found.config), "http://127.0.0.1")
    page = client.get("/monitors/motor").text
    assert 'class="heat"' in page
    assert "d'<i>" not in page
    search = client.get("/api/monitors/motor/pockets").json()
    assert [(one["rule"], one["shown"]) for one in search["pockets"]] == [(RULE, True)]
    assert search["heat_map"]["down"]["inside"] == [False, True]
    assert cli("report", "motor", "-c", found.path, "-o", tmp_path / "r.xlsx").exit_code == 0
    assert pd.read_excel(tmp_path / "r.xlsx", "Pockets", engine="calamine").rule.tolist() == [RULE]


def test_the_correction_wins_held_out_and_its_sql_wins_as_the_challenger(found, cli, tmp_path):
    sql, out = tmp_path / "c.sql", tmp_path / "c.csv"
    result = cli("recalibrate", "--monitor", "motor", "-c", found.path, "--sql", sql, "-o", out)
    assert "a factor for each pocket does best" in " ".join(result.output.split())
    assert pd.read_csv(out).set_index("pocket").factor[RULE] == pytest.approx(2.5, abs=0.3)
    source = {
        "url": "sqlite:///source.db",
        "query": f"SELECT *, {sql.read_text()} AS new FROM policies",
    }
    found.configure(source=source, columns=found.monitor["columns"] | {"challenger": "new"})
    found.load(cars(range(8, 11), young)).run(11)
    assert [kind for kind, _ in alerts(found)] == ["pocket", "challenger"]


@pytest.mark.parametrize("family", ["bernoulli", "normal"])
def test_a_files_corrected_rows_equal_its_sql(family, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = cars(range(5), young).assign(outcome=lambda f: (f.claims > 0) * 1, prediction=0.2)
    frame.to_csv("cars.csv", index=False)
    options = ["--feature", "age", "--feature", "fuel", "--sql", "c.sql", "--apply", "rows.csv"]
    assert cli("recalibrate", "cars.csv", "--family", family, *options).exit_code == 0
    with closing(sqlite3.connect(":memory:")) as connection:
        frame.to_sql("cars", connection)
        by_sql = pd.read_sql(f"SELECT {Path('c.sql').read_text()} AS x FROM cars", connection).x
    assert by_sql.nunique() == 2
    assert pd.read_csv("rows.csv").recalibrated.to_numpy() == pytest.approx(by_sql)
    assert by_sql.sum() == pytest.approx(frame.outcome.sum())


@pytest.mark.parametrize("timed", [[], ["--time", "day"]])
def test_check_searches_a_file_with_or_without_times(timed, cli, tmp_path):
    frame = cars(range(3), young).assign(age=lambda f: f.age / 100)
    frame.to_csv(path := tmp_path / "cars.csv", sep=";", decimal=",")
    options = [path, "--family", "poisson", *COLUMNS, "--splits", 5, "--feature", "age", *timed]
    result = cli("check", *options, "--feature", "fuel", "--json", "--report", tmp_path / "r.html")
    (pocket,) = json.loads(result.stdout)["pockets"]
    assert result.exit_code == 3
    assert (pocket["rule"], bool(pocket["since"])) == (RULE.replace("30", "0.3"), bool(timed))
    assert "miscalibrated where age up to 0.3" in (tmp_path / "r.html").read_text()


def test_the_outcome_is_refused_as_a_feature(book):
    with pytest.raises(ConfigError, match="features names claims"):
        _ = book.configure(features=["claims"]).config


def test_init_proposes_no_id_date_or_sequel_of_the_outcome(cli, tmp_path):
    frame = cars(range(3))
    frame["serial"], frame["renewal"] = np.arange(len(frame)), frame.day
    frame["vintage"], frame["paid_total"] = np.resize([202001, 202002], len(frame)), frame.age
    frame["x7"] = frame.claims * 1234.5
    frame.to_csv(tmp_path / "cars.csv", index=False)
    cli("init", tmp_path / "cars.csv", "-c", tmp_path / "c.yaml")
    assert "    features: [region, age, fuel]" in (tmp_path / "c.yaml").read_text()


def test_levels_that_move_with_the_book_are_part_of_the_drift_alert(book):
    frame = cars(range(6), level=2.5).assign(broker=lambda f: [f"b{n % 60}" for n in f.index])
    book.configure(segments=["broker"]).load(frame).run(6)
    assert sum(book.column("segments", "alarmed")) > 50
    assert alerts(book) == [("drift", "")]


def test_a_level_that_later_stands_out_from_the_drift_is_told(book):
    book.configure(segments=["age", ["fuel", "region"]]).load(cars(range(3), level=2)).run(3)
    book.load(cars(range(3, 7), lambda f: np.where(f.age == 40, 2, 1), level=2)).run(7)
    assert alerts(book) == [("drift", ""), ("segment", "age = 40")]
    assert "petrol × A" in book.column("segments", "level", segment="fuel × region")


def test_the_headline_of_check_names_a_level_and_its_status_stays(cli, tmp_path):
    frame = cars(range(3), lambda f: np.where(f.region == "C", 2, 1))
    frame["ltv"] = np.random.default_rng(0).random(len(frame))
    frame.to_csv(path := tmp_path / "cars.csv")
    segments = ["--segment", "region", "--segment", "ltv", "--segment", "id", "--cross", "age,fuel"]
    result = cli("check", path, "--family", "poisson", *COLUMNS, "--splits", 5, *segments)
    assert result.exit_code == 0
    assert result.stdout.startswith("Miscalibration in cars.csv where region = C")
    assert f"of {5 + 10 + 200 + 16}." in result.stdout
