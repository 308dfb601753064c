"""Outcomes as they are: each kind of file is held with its cure, and right with it."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import yaml
from fastapi.testclient import TestClient
from scipy.special import expit

from calib_app.dashboard import create_app

ROWS = 1200


def said(result):
    return " ".join(result.output.split())


def scored(prediction, outcome, **more):
    days = np.datetime64("2020-01-01") + np.arange(len(prediction)) * 360 // len(prediction)
    columns = {"id": np.arange(len(days)), "date": days.astype(str), "prediction": prediction}
    return pd.DataFrame(columns | {"outcome": outcome} | more)


def lgd(rng):
    mean = rng.uniform(0.3, 0.6, ROWS).round(3)
    loss = rng.beta(2 * mean, 2 - 2 * mean) + rng.normal(0, 0.05, ROWS)
    frame = scored(mean, loss.round(3))
    return frame, frame.outcome.sum(), mean.sum()


def recoveries(rng):
    mean = rng.uniform(1000, 3000, ROWS).round()
    paid = (mean * (rng.gamma(2, 0.55, ROWS) - 0.1)).round() + 0.5
    return scored(mean, paid), paid.sum(), mean.sum()


def lives(rng, until):
    chance, planned = rng.uniform(0.1, 0.5, ROWS).round(3), rng.choice([0.25, 0.5, 1], ROWS)
    time = rng.exponential(-1 / np.log1p(-chance))
    years = planned if until == "end" else np.minimum(time, planned)
    expected = 1 - (1 - chance) ** years if until == "end" else -years * np.log1p(-chance)
    return scored(chance, 1 * (time < planned), exposure=years), sum(time < planned), expected.sum()


def sampled(rng):
    chance = expit(rng.normal(-3, 0.8, 8 * ROWS)).round(4)
    bad = rng.random(len(chance)) < chance
    kept = bad | (rng.random(len(chance)) < 0.1)
    chance, bad = chance[kept], bad[kept]
    frame = scored(chance, 1 * bad, weight=np.where(bad, 1, 10))
    return frame, bad.sum(), np.sum(chance / (chance + 0.1 * (1 - chance)))


def in_default(rng):
    chance = rng.uniform(0.1, 0.4, ROWS).round(4)
    bad = 1 * (rng.random(ROWS) < chance)
    totals = bad[30:].sum(), chance[30:].sum()
    chance[:30], bad[:30] = 1, np.arange(30) >= 3
    return scored(chance, bad), *totals


PART_YEAR = ["bernoulli", "--exposure", "exposure"]
KINDS = {
    "lgd": (lgd, ["bounded"], "outcome_range", "any"),
    "recoveries": (recoveries, ["gamma"], "outcome_range", "any"),
    "end": (lambda rng: lives(rng, "end"), PART_YEAR, "exposure_until", "end"),
    "event": (lambda rng: lives(rng, "event"), PART_YEAR, "exposure_until", "event"),
    "sampled": (sampled, ["bernoulli"], "sampled", 0.1),
    "in_default": (in_default, ["bernoulli"], "in_default", "omit"),
}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def check(cli, tmp_path):
    def run(frame, *flags):
        frame.to_csv(tmp_path / "rows.csv", index=False)
        return cli("check", tmp_path / "rows.csv", "--splits", 10, "--family", *flags)

    return run


def totals(result):
    document = json.loads(result.stdout)
    assert result.exit_code == 0, document
    return document["actual"], document["expected"]


@pytest.mark.parametrize("kind", KINDS)
def test_the_hold_names_the_setting_with_which_the_totals_are_right(kind, check, rng, tmp_path):
    draw, family, key, value = KINDS[kind]
    (frame, *right), flag = draw(rng), f"--{key.replace('_', '-')}"
    held = check(frame, *family, "--max-bad-share", 1)
    assert held.exit_code == 4
    assert f"set {flag} {value}" in said(held).lower()
    assert "percentages" not in said(held)
    frame = frame.assign(zone=np.resize(["a", "b"], len(frame)), rival=frame.prediction * 0.9)
    everything = ["--time", "date", "--segment", "zone", "--challenger", "rival", "--json"]
    result = check(frame, *family, flag, value, *everything, "--report", tmp_path / "report.html")
    assert totals(result) == pytest.approx(right)
    assert json.loads(result.stdout)["groups"][0]["low"] <= frame.prediction.min() + 1e-9


@pytest.mark.parametrize("kind", KINDS)
def test_init_proposes_it_and_the_monitor_runs_and_is_planned(kind, cli, rng, book):
    draw, _, key, value = KINDS[kind]
    frame, *right = draw(rng)
    frame.to_csv(book.folder / "rows.csv", index=False)
    assert (
        cli(
            "init", book.folder / "rows.csv", "-c", book.path, "--force", "--name", "motor"
        ).exit_code
        == 0
    )
    assert yaml.safe_load(book.path.read_text())["monitors"]["motor"][key] == value
    book.run(12)
    assert [sum(book.column("periods", x)) for x in ("actual", "expected")] == pytest.approx(right)
    assert not book.stored("alerts")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["lgd", "event"])
def test_plan_takes_it(kind, cli, rng, tmp_path):
    draw, family, key, value = KINDS[kind]
    draw(rng)[0].to_csv(tmp_path / "rows.csv")
    flags = [f"--{key.replace('_', '-')}", value, "--json"]
    cases = json.loads(cli("plan", tmp_path / "rows.csv", "--family", *family, *flags).stdout)[
        "cases"
    ]
    assert next(case for case in cases if case["level"] == 1.5)["closed"]["median"] < 12


def test_a_correction_of_sampled_rows_is_on_the_models_own_scale(cli, rng, tmp_path):
    frame = sampled(rng)[0]
    frame.assign(prediction=frame.prediction / 2).to_csv(tmp_path / "rows.csv", index=False)
    flags = ["--family", "bernoulli", "-o", tmp_path / "map.csv", "--apply", tmp_path / "new.csv"]
    for method in ("line", "isotonic"):
        cli("recalibrate", tmp_path / "rows.csv", *flags, "--sampled", 0.1, "--method", method)
        new = pd.read_csv(tmp_path / "new.csv").recalibrated
        assert new.sum() / frame.prediction.sum() == pytest.approx(1, abs=0.12)
    refused = cli(
        "recalibrate", tmp_path / "rows.csv", *flags, *PART_YEAR[1:], "--exposure-until", "end"
    )
    assert (refused.exit_code, "does not take exposure_until" in said(refused)) == (2, True)


def test_nil_claims_are_named_before_the_finding(check, rng, book, cli):
    mean = np.full(3000, 1000.0)
    frame = scored(mean, (rng.random(3000) < 0.7) * rng.gamma(3, mean / 2.1).round())
    text = said(check(frame, "gamma"))
    assert text.index("Counting the outcomes of 0 would explain") < text.index("Over ")
    found = totals(check(frame, "gamma", "--outcome-range", "any", "--json"))
    assert found == pytest.approx((frame.outcome.sum(), 3e6))
    book.configure(columns=COLUMNS, family="gamma").load(frame)
    assert "set `outcome_range: any`" in said(cli("validate", "-c", book.path))


def test_heavy_tails_get_caps_in_place_of_an_interval(check, rng):
    text = said(
        check(
            scored(np.full(ROWS, 1000.0), rng.lognormal(5.3, 1.8, ROWS)), "gamma", "--time", "date"
        )
    )
    assert "too few to tell" in text
    assert "of the noise" in text


def test_cancellations_are_netted_in_files_and_monitors(check, rng, book, cli, tmp_path):
    frame = scored(np.full(ROWS, 0.3), rng.poisson(0.27, ROWS), exposure=1.0)
    frame = pd.concat([frame, frame[::4].assign(exposure=-0.4, outcome=0)])
    assert "same id" in said(check(frame, "poisson", "--exposure", "exposure"))
    result = check(frame, "poisson", "--exposure", "exposure", "--id", "id", "--json")
    right = frame.outcome.sum(), 0.3 * frame.exposure.sum()
    assert totals(result) == pytest.approx(right)
    assert "id id" in said(cli("init", tmp_path / "rows.csv", "-c", tmp_path / "guessed.yaml"))
    assert "netted" in json.loads(result.stdout)["notes"][0]
    columns = {"id": "id", "time": "date", "prediction": "prediction", "exposure": "exposure"}
    claims = frame.loc[frame.index.repeat(frame.outcome), ["id", "outcome"]].query("outcome > 0")
    outcomes = {"table": "claims", "key": "id", "aggregate": "count"}
    book.configure(columns=columns, outcomes=outcomes).load(frame).load(claims, "claims").run(12)
    assert [sum(book.column("periods", x)) for x in ("actual", "expected")] == pytest.approx(right)
    book.run(12)
    assert not book.stored("alerts")


@pytest.mark.parametrize(
    ("scale", "words"),
    [
        (lambda chance: 1e4 * chance, "basis points"),
        (lambda chance: 1e3 * chance, "per mille"),
        (lambda chance: np.log(chance / (1 - chance)), "logits"),
        (lambda chance: 600 - 30 * np.log(chance / (1 - chance)), "scorecard points"),
    ],
)
def test_other_scales_are_named(scale, words, check, rng):
    chance = rng.uniform(0.02, 0.4, ROWS)
    assert words in said(check(scored(scale(chance), 1 * (rng.random(ROWS) < chance)), "bernoulli"))


def test_the_power_is_proposed(check, rng):
    mean = rng.lognormal(5, 0.5, 4000)
    paid = rng.gamma(rng.poisson(mean**0.7 / 70) * 7 / 3, 30 * mean**0.3)
    refused = check(scored(mean, paid), "tweedie")
    assert refused.exit_code == 2
    assert float(said(refused).split("--power ")[1][:4]) == pytest.approx(1.3, abs=0.03)
    assert "--power 1." in said(
        check(scored(mean, paid), "tweedie", "--power", 1.7, "--time", "date")
    )


def test_times_in_two_columns_fiscal_years_and_spark(check, cli, rng, tmp_path):
    frame = scored(np.full(ROWS, 0.3), 1 * (rng.random(ROWS) < 0.3))
    day = pd.to_datetime(frame.date)

    def sizes(result):
        return {x["period"]: x["rows"] for x in json.loads(result.stdout)["replay"]["history"]}

    months = frame.date.str[:7].value_counts().to_dict()
    parts = frame.assign(year=day.dt.year, month=day.dt.strftime("%b"))
    assert sizes(check(parts, "bernoulli", "--time", "year", "--time", "month", "--json")) == months
    fiscal = frame.assign(date=np.where(day.dt.month < 4, "FY2020", "2020/21"))
    yearly = ["bernoulli", "--time", "date", "--period", "year", "--json"]
    assert "--year-starts 4" in said(check(fiscal, *yearly))
    years = {"FY2020": sum(day.dt.month < 4), "FY2021": sum(day.dt.month >= 4)}
    for spelled in (fiscal, frame):
        assert sizes(check(spelled, *yearly, "--year-starts", 4)) == years
    firsts = day.dt.to_period("M").dt.start_time.dt.tz_localize("Europe/Paris")
    table = pa.Table.from_pandas(frame.assign(date=firsts.dt.tz_convert(None)))
    pyarrow.parquet.write_table(
        table, tmp_path / "spark.parquet", flavor="spark", store_schema=False
    )
    flags = ["--family", "bernoulli", "--time", "date", "--timezone", "Europe/Paris", "--json"]
    assert sizes(cli("check", tmp_path / "spark.parquet", "--splits", 10, *flags)) == months


COLUMNS = {"id": "id", "time": "date", "prediction": "prediction", "outcome": "outcome"}


def test_accepting_outcomes_out_of_range_withholds_good_news(book, cli, rng):
    frame = scored(np.full(ROWS, 0.5), rng.uniform(0, 0.8, ROWS))
    frame.loc[:4, "outcome"] = 1.09
    book.configure(
        columns=COLUMNS, family="bounded", tolerance=0.5, maturity=0, audit={"splits": 10}
    )
    book.load(frame).run(12)
    assert book.column("holds", "cause") == ["out_of_range"]
    assert "would move actual / expected from" in said(
        cli("accept", "motor", "-c", book.path, "-y")
    )
    book.run(12)
    assert book.column("periods", "ae_low") == [None] * 12
    assert [(x.verdict, x.prudence_doubt) for x in book.stored("audits")] == [(None, "range")]


def test_the_excess_over_a_cap_is_on_the_page_and_in_the_report(book, cli, rng, tmp_path):
    frame = scored(np.full(ROWS, 950.0), rng.exponential(1000, ROWS).round() + 1)
    book.configure(columns=COLUMNS, family="gamma", cap=3000).load(frame).run(6)
    book.run(12)
    excess = (frame.outcome - 3000).clip(0)
    assert sum(book.column("periods", "actual")) == pytest.approx((frame.outcome - excess).sum())
    assert not book.stored("alerts")
    cli("report", "motor", "-c", book.path, "-o", tmp_path / "report.html")
    with TestClient(create_app(book.config), base_url="http://127.0.0.1") as client:
        pages = client.get("/monitors/motor").text, (tmp_path / "report.html").read_text()
    words = f"cut {sum(excess > 0)} outcomes, by {excess.sum():,.0f} in all"
    assert all(words in page for page in pages)


def test_payments_are_held_until_their_claim_is_named(book, rng):
    frame = scored(np.full(ROWS, 900.0), 0).drop(columns="outcome")
    payments = pd.DataFrame({"id": np.arange(ROWS).repeat(3), "claim_id": 1})
    outcomes = {"table": "payments", "key": "id", "aggregate": "sum", "value": "paid"}
    columns = {role: name for role, name in COLUMNS.items() if role != "outcome"}
    book.configure(columns=columns, family="gamma", outcomes=outcomes).load(frame)
    book.load(payments.assign(paid=rng.exponential(300, 3 * ROWS)), "payments").run(12)
    assert "`outcomes.claim: claim_id`" in book.column("holds", "message")[0]
    book.configure(outcomes=outcomes | {"claim": "claim_id"}).run(12)
    assert sum(book.column("periods", "expected")) == 900 * ROWS
