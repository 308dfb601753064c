"""Refitted models: an epoch that finishes its rows, and an epoch for each version."""

import json
from datetime import date

import pandas as pd
import pytest

from calib_monitor.config.yaml_file import load_config
from calib_monitor.errors import ConfigError
from calib_monitor.run.decisions.epochs import new_epoch
from tests.developing import PATTERN, claims_of
from tests.pipeline import Book, policies

DECIDED = {"by": "tester", "note": None, "confirm": lambda plan: None}


def versioned(book, **settings):
    return book.configure(columns=book.monitor["columns"] | {"version": "model"}, **settings)


def evidence(book, **where):
    epoch = book.stored("epochs", **where)[-1]
    return [(row.period, row.log_e) for row in book.stored("periods", epoch_id=epoch.id)]


@pytest.fixture
def refitted(book):
    """A model that is 60% off for six months, a right one after it, and four months of maturity."""
    old, new = (
        policies(range(6), factor=1.6).assign(model="v1"),
        policies(range(6, 14)).assign(model="v2"),
    )
    return book.configure(maturity="4 months").load(pd.concat([old, new]))


def test_an_epoch_finishes_its_rows_beside_the_new_one(refitted, cli, webhook):
    book = refitted.configure({"notify": webhook.url})
    book.run(4)
    said = cli(
        "reset", "motor", "-c", book.configure(alpha=0.01).path, "--from", "2020-07-01", "-y"
    ).stdout
    assert "epoch 1 will go on with 2020-01 to 2020-06 until 2020-11-01" in said
    assert not book.run(8).drift
    assert webhook.titles == ["motor: drift found in 2020-01 (no longer live)"]
    assert "calibwatch reset" not in webhook.received[0]["message"]
    assert book.column("epochs", "ended_at") == [None, None]
    book.run(13)
    assert [period for period, _ in evidence(book, number=1)] == [f"2020-0{x}" for x in range(1, 7)]
    assert [period for period, _ in evidence(book, number=2)] == ["2020-07", "2020-08", "2020-09"]
    assert book.stored("epochs")[0].ended_at
    status = book.status()
    assert (status.epoch, [x.state for x in status.conditions]) == (2, ["no_evidence", "retired"])


def test_it_finishes_under_its_own_settings_or_says_how_to_give_up(refitted, cli, tmp_path):
    book = refitted
    book.sql("ALTER TABLE policies ADD COLUMN doubled")
    book.sql("UPDATE policies SET doubled = 2 * frequency")
    book.run(5)
    book.configure(columns=book.monitor["columns"] | {"prediction": "doubled"})
    new_epoch(book.config, "motor", "reset", first_day=date(2020, 7, 1), **DECIDED)
    book.run(7)
    plain = Book(tmp_path / "plain").load(policies(range(3), factor=1.6))
    plain.run(3)
    assert evidence(book, number=1) == evidence(plain)
    book.sql("ALTER TABLE policies DROP COLUMN frequency")
    with pytest.raises(ConfigError, match="`calibwatch retire motor --epoch 1`"):
        book.run(8)
    assert cli("retire", "motor", "--epoch", 1, "-y", "-c", book.path).exit_code == 0
    assert book.run(11).periods == 1


def test_a_flag_abandons_the_open_periods(refitted, cli):
    refitted.run(4)
    cli("reset", "motor", "-c", refitted.path, "--from", "2020-07-01", "--abandon", "-y")
    refitted.run(13)
    assert (evidence(refitted, number=1), refitted.stored("alerts")) == ([], [])


def test_each_version_is_the_monitor_of_its_own_rows(any_book, tmp_path):
    """Two share some periods, one has no name, and the first comes back."""
    rows = policies(range(9), factor=1.1)
    month, odd = rows.index // 400, rows.index % 4 == 1
    rows["model"] = (
        pd.Series("v1", rows.index).mask((month >= 2) & odd, "v2").mask(month.isin([4, 5]), "v2")
    )
    rows.loc[(month == 6) & ~odd, "model"] = None
    book = versioned(any_book).load(rows)
    for months in (1, 3, 4, 6, 9):
        assert book.run(months).held is None
    assert book.column("epochs", "version") == ["v1", "v2", "(blank)"]
    for version, own in rows.groupby(rows.model.fillna("(blank)")):
        alone = Book(tmp_path / version).load(pd.concat([own, policies([9])]))
        alone.run(9)
        assert evidence(book, version=version) == [pytest.approx(x) for x in evidence(alone)]
    assert [(x.version, x.live) for x in book.status().versions] == [
        ("v1", True),
        ("v2", True),
        ("(blank)", False),
    ]


def test_a_retired_version_is_reported_and_keeps_nothing_red(refitted, cli, webhook):
    book = versioned(refitted).configure({"notify": webhook.url, "remind": "1 minute"})
    outcome = book.run(14)
    assert (outcome.drift, outcome.held) == (False, None)
    assert webhook.titles == ["motor: drift found in 2020-01 (version v1, no longer live)"]
    (status,) = json.loads(cli("status", "--json", "-c", book.path).stdout)
    assert (status["state"], status["version"]) == ("no_evidence", "v2")
    assert [(x["version"], x["state"], x["rows"]) for x in status["versions"]] == [
        ("v2", "no_evidence", 1600),
        ("v1", "drift", 2400),
    ]
    assert [x["version"] for x in json.loads(cli("alerts", "--json", "-c", book.path).stdout)] == [
        "v1"
    ]
    history = json.loads(
        cli("history", "motor", "--version", "v1", "--json", "-c", book.path).stdout
    )
    assert history[-1]["period"] == "2020-06"
    book.run(21)
    assert [(x.title, x.epoch_id) for x in book.stored("alerts", kind="stale")] == [
        ("no data for 2021-03 (version v2)", 2)
    ]


def test_a_live_version_with_few_rows_leads_once_it_has_drifted(book):
    small = policies(range(3), rows=200, factor=2.5).assign(model="test")
    assert (
        versioned(book).load(pd.concat([policies(range(3)).assign(model="v1"), small])).run(3).drift
    )
    assert (book.status().state, book.status().version) == ("drift", "test")


def test_the_column_joins_a_running_monitor_through_rebuild(refitted):
    refitted.run(12)
    with pytest.raises(ConfigError, match=r"columns\.version from none to model.*rebuild"):
        versioned(refitted).run(12)
    new_epoch(refitted.config, "motor", "rebuild", **DECIDED)
    assert not refitted.run(12).drift
    assert [(x.version, x.periods) for x in refitted.stored("epochs")] == [
        (None, 8),
        ("v1", 6),
        ("v2", 2),
    ]


def test_a_timestamp_is_refused(book):
    versioned(book).load(policies([0]).assign(model=lambda rows: rows.id))
    with pytest.raises(ConfigError, match="model has 400 values, above the limit of 100"):
        book.run(1)
    assert book.stored("epochs") == []


def test_the_early_warning_follows_each_version_with_the_pattern_of_all(book):
    rows = policies(range(10), rows=800).assign(
        model=lambda x: x.day.ge("2020-07").map({False: "v1", True: "v2"})
    )
    claims = pd.concat(
        [
            claims_of(rows[rows.model == "v1"]),
            claims_of(rows[rows.model == "v2"], worse_from="2020-07", factor=2.5),
        ]
    )
    book.monitor["columns"].pop("outcome")
    joined = {"table": "claims", "key": "id", "aggregate": "count", "time": "reported"}
    versioned(book, outcomes=joined, maturity="3 months", early=True).load(rows).load(
        claims, "claims"
    )
    outcome = book.run(9)
    assert (outcome.early, outcome.held) == (True, None)
    assert [x.title.partition(" (")[2] for x in book.stored("alerts")] == ["version v2)"]
    learned = book.stored("early_warnings", epoch_id=2)[0].development
    assert (learned["learned_from"][0], learned["first"]) == ("2020-01", "2020-07-01")
    assert learned["pattern"] == pytest.approx(PATTERN, abs=0.06)


def test_check_and_init_know_the_column(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    old, new = (
        policies(range(3), factor=1.6).assign(version="v1"),
        policies(range(3, 6)).assign(version="v2"),
    )
    pd.concat([old, new]).to_csv("rows.csv", index=False)
    flags = "--family poisson --prediction frequency --outcome claims --exposure years --time day"
    assert "--version version" in cli("check", "rows.csv", *flags.split()).stderr
    result = cli("check", "rows.csv", *flags.split(), "--version", "version", "--json")
    found = [(x["version"], x["state"], x["live"]) for x in json.loads(result.stdout)["versions"]]
    assert (result.exit_code, found) == (0, [("v1", "drift", False), ("v2", "no_evidence", True)])
    cli("init", "rows.csv")
    assert load_config("calibwatch.yaml").monitor("rows").columns.version == "version"
    assert "rows (version v2)" in cli("validate").stdout
