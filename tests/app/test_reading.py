"""The commands that read the store, and those that act on alerts."""

import json

import pandas as pd
import pytest

from calib_monitor.store import schema
from tests.pipeline import policies
from tests.stored import FINDING, filling, write_config


@pytest.fixture
def run(tmp_path, cli):
    """Runs a command on a store in which motor has drifted and is overdue."""
    config = write_config(tmp_path, {"[red]motor": {"schedule": "0 6 * * *"}, "home": {}})
    with filling(config, "[red]motor") as motor:
        motor.drifted(title="\x1b[2Jdrift", sendings=[{"state": "sent"}]).level("=1+1").run()
    with filling(config, "home") as home:
        home.epoch([0.0])

    def run(*arguments, status=0):
        result = cli(*arguments, "-c", config.path)
        assert result.exit_code == status, result.output
        return result.stderr if status else result.stdout

    return run


def test_status_gives_the_verdict_the_reason_and_the_cure(run):
    lines = run("status").splitlines()
    assert " ".join(lines[1].split()) == "[red]motor red drift, overdue 54.6 20 1.10 - 3 2015-03 1"
    assert lines[2].startswith("home")
    assert FINDING.sentence in lines[5]
    assert lines[6] == "  The run due at 2025-03-04 06:00 UTC is missing."
    assert "calibwatch reset" in lines[7]
    assert "\nNo evidence of miscalibration.\n\nhome is grey. " in run("status", "home")


def test_history_is_oldest_first_and_marks_the_alert(run):
    assert run("history", "[red]motor").splitlines()[-1].split()[-3:] == ["54.6", "drift", "alert"]
    first, *_ = json.loads(run("history", "[red]motor", "--json"))
    wanted = {"period": "2015-01", "rows": 1000, "actual": 110, "expected": 100, "log_e": 0}
    assert wanted.items() <= first.items()


def test_alerts_are_listed_acknowledged_and_resolved(run):
    assert "\x1b" not in run("alerts")
    run("alerts", "ack", 1, "--note", "Seen", "--by", "kim")
    (alert,) = json.loads(run("alerts", "--json"))
    wanted = {"id": 1, "monitor": "[red]motor", "kind": "drift", "delivered": True}
    assert (wanted | {"state": "acknowledged"}).items() <= alert.items()
    assert [(one["changed_by"], one["note"]) for one in alert["changes"]] == [("kim", "Seen")]
    run("alerts", "resolve", 1)
    assert run("alerts", "--state", "unresolved") == "No alerts match.\n"
    assert "alert resolved" in run("status")


def test_the_config_may_be_named_before_the_subcommand(run, cli, tmp_path):
    result = cli("alerts", "-c", tmp_path / "calibwatch.yaml", "ack", 1)
    assert result.stdout == "Alert 1 is acknowledged.\n"


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["status", "hmoe"], "did you mean 'home'?"),
        (["history", "hmoe"], "did you mean 'home'?"),
        (["history", "home", "--epoch", 4], "its latest is 1"),
        (["alerts", "--monitor", "hmoe"], "did you mean 'home'?"),
        (["alerts", "ack", 9], "there is no alert 9"),
        (["alerts", "test"], "names no channel"),
        (["export", "--table", "period"], "did you mean 'periods'?"),
        (["report", "hmoe"], "did you mean 'home'?"),
    ],
)
def test_mistakes_get_a_cure(run, arguments, cure):
    assert cure in run(*arguments, status=2)


def test_reading_before_the_first_run_creates_nothing(tmp_path, cli):
    config = write_config(tmp_path, {"home": {}})
    assert "has not run yet" in cli("status", "-c", config.path).stdout
    for command in (["history", "home"], ["alerts"]):
        assert json.loads(cli(*command, "-c", config.path, "--json").stdout) == []
    assert list(tmp_path.iterdir()) == [config.path]


def test_a_trial_reaches_each_channel_and_names_the_dead_one(tmp_path, cli, webhooks):
    good, dead = webhooks(), webhooks()
    dead.status = 500
    channels = [{"name": "good", "url": good.url}, {"name": "dead", "url": dead.url}]
    result = cli("alerts", "test", "-c", write_config(tmp_path, {"m": {}}, notify=channels).path)
    assert result.exit_code == 1
    outcomes = [line.split()[:2] for line in result.stdout.splitlines()[1:]]
    assert outcomes == [["good", "sent"], ["dead", "failed:"]]
    assert len(good.received) == 1


def test_exported_csv_holds_no_formula_and_only_the_monitors_named(run, tmp_path):
    run("export", "[red]motor", "--out", tmp_path / "tables")
    assert pd.read_csv(tmp_path / "tables/segments.csv")["level"].tolist() == ["'=1+1"]
    periods = pd.read_csv(tmp_path / "tables/periods.csv")
    assert periods[["monitor", "epoch", "log_e"]].to_numpy().tolist() == [
        ["[red]motor", 1, log_e] for log_e in (0, 1, 4)
    ]


def test_parquet_holds_every_stored_row_with_its_type(any_book, cli, tmp_path):
    any_book.configure(audit={"splits": 5}).load(policies(range(4), factor=2)).run(3)
    result = cli("export", "-c", any_book.path, "--format", "parquet", "-o", tmp_path)
    assert result.exit_code == 0, result.output
    frames = {
        name: pd.read_parquet(tmp_path / f"{name}.parquet") for name in schema.metadata.tables
    }
    for name, frame in frames.items():
        assert frame["id"].tolist() == any_book.column(name, "id")
    assert frames["periods"]["log_e"].tolist() == any_book.column("periods", "log_e")
    assert frames["periods"]["start"].tolist() == any_book.column("periods", "start")
    assert frames["runs"]["as_of"].tolist() == any_book.column("runs", "as_of")
    assert json.loads(frames["epochs"]["settings"][0])["family"] == "poisson"
    assert frames["holds"]["held_at"].dtype == "datetime64[us, UTC]"
