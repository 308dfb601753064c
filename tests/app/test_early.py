"""The early warning, as people and programs meet it."""

import json

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient

from calib_app.dashboard import create_app
from tests.developing import PATTERN, claims_of, developing
from tests.pipeline import policies


def said(result):
    return " ".join(result.output.split())


@pytest.fixture
def warned(book):
    """Before any period has closed."""
    book.load(developing(book, 3, worse_from="2020-01", factor=3), "claims").run(3)
    return book


def test_every_view_shows_it(warned, cli, tmp_path):
    config = ["-c", warned.path]
    [status] = json.loads(cli("status", *config, "--json").stdout)
    assert (status["state"], status["periods"], status["early"]["periods"]) == ("early", 0, 3)
    assert "Early warning in 2020-0" in said(cli("status", *config))
    assert cli("export", *config, "-o", tmp_path / "out").exit_code == 0
    assert len(pd.read_csv(tmp_path / "out" / "early_periods.csv")) == 3
    assert cli("report", "motor", *config, "-o", tmp_path / "report.html").exit_code == 0
    with TestClient(create_app(warned.config), base_url="http://127.0.0.1") as client:
        assert 'calibwatch_early{monitor="motor"} 1.0' in client.get("/metrics").text
        record = client.get("/api/monitors/motor/early").json()
        pages = client.get("/monitors/motor").text, (tmp_path / "report.html").read_text()
    assert [vintage["age"] for vintage in record["vintages"]] == [2, 1, 0]
    expected = policies([0], rows=800).eval("frequency * years").sum() * PATTERN[2]
    assert record["vintages"][0]["expected"] == pytest.approx(expected)
    assert all("Events so far by cohort" in page and "speed of reporting" in page for page in pages)


def test_run_exits_3_until_it_is_resolved(warned, cli, prefect_server):
    run = ["run", "-c", warned.path, "--as-of", "2020-04-02"]
    assert cli(*run).exit_code == 3
    assert cli("alerts", "resolve", 1, "-c", warned.path).exit_code == 0
    assert cli(*run).exit_code == 0


def test_validate_shows_the_pattern_and_the_years_outside_it(book, cli):
    claims = developing(book, 30, early={"pattern": PATTERN, "margin": 0.2}, rows=300)
    second_year = claims.id.str.split("-").str[0].astype(int).between(12, 23)
    written = policies(range(30), rows=300).set_index("id").day
    claims.loc[second_year & (claims.index % 2 == 0), "reported"] = claims.id.map(written)
    book.load(claims, "claims")
    text = said(cli("validate", "-c", book.path, "--as-of", "2022-07-02"))
    for words in ("25.0%", "inside", "cohorts of 2021 became known", "day of the accident"):
        assert words in text


def test_calendar_seasons_are_learned_with_the_pattern(book, cli):
    claims = developing(book, 60, early={}, rows=1000)
    summer = claims.reported.str[5:7].between("04", "09")
    book.load(claims[~summer | (claims.index % 3 > 0)], "claims").configure(start="2023-07-01")
    book.sql("update policies set frequency = frequency * 5 / 6")
    arguments = ["validate", "-c", book.path, "--as-of", "2025-01-02", "--json"]
    book.configure(**json.loads(cli(*arguments, "--last=42").stdout)[0]["suggestions"]["settings"])
    found = json.loads(cli(*arguments).stdout)[0]["early"]
    assert np.ptp(found["development"]["seasons"]) > 0.1
    assert found["alarm"] is None
    book.configure(early={"seasons": []})
    assert "seasons: [" in json.loads(cli(*arguments).stdout)[0]["early"]["cautions"][0]


@pytest.fixture
def check(tmp_path):
    """The command for ten months of loans, whose defaults rise in the ninth."""
    rows = policies(range(10), rows=1500).assign(years=1.0, frequency=0.05)
    first = claims_of(rows, worse_from="2020-09", factor=2.5).groupby("id").reported.min()
    rows = rows.assign(known=rows.id.map(first), outcome=rows.id.isin(first.index).astype(int))
    rows.to_csv(path := tmp_path / "loans.csv", index=False)
    check = ["check", path, "--family=bernoulli", "--prediction=frequency", "--time=day"]
    return [*check, "--outcome-time=known", "--splits=5", "--as-of=2020-10-01"]


def test_check_replays_it(cli, tmp_path, check):
    assert "needs --time and --maturity" in said(cli(*check))
    check += ["--maturity=3 months", "--pattern", ",".join(map(str, PATTERN))]
    result = cli(*check, "--report", tmp_path / "report.html")
    assert (result.exit_code, "an early warning in 2020-09" in said(result)) == (3, True)
    assert "Events so far by cohort" in (tmp_path / "report.html").read_text()
    assert len(json.loads(cli(*check, "--json").stdout)["early"]["history"]) == 9


def test_check_replays_a_file_with_no_closed_period(cli, tmp_path, check):
    check.append("--maturity=11 months")
    pattern = ["--pattern", ",".join(map(str, [*PATTERN, *[1] * 8]))]
    for refused in (cli(*check), cli(*check, *pattern, "--report", tmp_path / "report.html")):
        assert (refused.exit_code, "give --pattern and no --report" in said(refused)) == (2, True)
    result = cli(*check, *pattern)
    assert (result.exit_code, "an early warning in 2020-09" in said(result)) == (3, True)
    result = cli(*check, *pattern, "--as-of=2020-09-01", "--json")
    found = json.loads(result.stdout)
    assert (result.exit_code, found["rejects"], len(found["early"]["history"])) == (0, None, 8)
    loans = pd.read_csv(check[1])
    loans.assign(frequency=loans.frequency.mask(loans.day > "2020-03", -1)).to_csv(check[1])
    result = cli(*check, *pattern)
    assert (result.exit_code, "waits for the open cohort 2020-03" in said(result)) == (4, True)


@pytest.mark.parametrize(("learned", "by"), [(False, "2011-08"), (True, "2012-09")])
def test_real_loans_warn_long_before_august_2013(
    book, cli, prefect_server, reference_folder, learned, by
):
    """A learned pattern has only the few loans of 2007-08 that had closed by 2011."""
    path = reference_folder / "data" / "lendingclub_dated.csv.gz"
    loans = pd.read_csv(path).query("date < '2010' and outcome == 1")
    months = [pd.to_datetime(loans[name]).dt.to_period("M") for name in ("default_date", "date")]
    ages = np.bincount(months[0].astype(int) - months[1].astype(int), minlength=42)
    roles = {"id": "id", "time": "date", "prediction": "prediction", "outcome": "outcome"}
    book.configure(
        source={"file": str(path)},
        columns=roles | {"outcome_time": "default_date"},
        family="bernoulli",
        maturity="41 months",
        start="2010-01-01",
        early={"pattern": "learn" if learned else (ages.cumsum() / ages.sum()).tolist()},
    )
    result = cli("run", "-c", book.path, "--as-of", f"{pd.Period(by) + 1}-01")
    assert result.exit_code == 3
    [alert] = book.stored("alerts", kind="early")
    assert (alert.period <= by, "too high" in alert.body) == (True, True)
