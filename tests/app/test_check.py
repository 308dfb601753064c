import json
import math
import os
import pty
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import calib_core as cc
from calib_monitor.backtest.check import CheckResult
from calib_monitor.config import Model
from calib_monitor.findings import Step
from tests.pipeline import policies

POISSON = ["--family=poisson", "--prediction=frequency", "--outcome=claims", "--exposure=years"]


@pytest.fixture
def check(cli, tmp_path):
    def check(content, *options, base=POISSON):
        path = tmp_path / "motor.csv"
        path.write_text(content if isinstance(content, str) else content.to_csv(index=False))
        return cli("check", path, "--splits", 20, *base, *options)

    return check


def document(result):
    return json.loads(result.stdout)


def sample_of(frame):
    return cc.Sample("poisson", frame["frequency"], frame["claims"], exposure=frame["years"])


def test_the_json_holds_the_librarys_test(check):
    frame = policies(range(3))
    result = check(frame, "--json", "--seed", 7)
    found = document(result)
    assert (result.exit_code, found["rows"], found["rejects"]) == (0, 1200, False)
    assert found["actual"] == pytest.approx(frame["claims"].sum())
    assert found["expected"] == pytest.approx(frame["frequency"] @ frame["years"])
    direct = cc.calibration_test(sample_of(frame), splits=20, seed=7)
    assert found["log_e"] == pytest.approx(direct.log_e)
    assert sum(group["actual"] for group in found["groups"]) == pytest.approx(found["actual"])


def test_no_evidence_is_not_called_calibrated(check):
    text = check(policies(range(3))).stdout
    assert text.startswith("No evidence of miscalibration in motor.csv.")
    assert "calibrated" not in text


@pytest.mark.parametrize(
    ("options", "status"),
    [([], 3), (["--direction", "over"], 0), (["--tolerance", 0.6], 0), (["--alpha", 1e-30], 0)],
)
def test_the_models_options_bear_on_the_verdict(check, options, status):
    result = check(policies(range(3), factor=1.5), *options)
    assert result.exit_code == status
    assert result.stdout.startswith("Evidence of" if status else "No evidence of")


def test_a_european_export_gives_the_same_result(check):
    frame = policies(range(3))
    clean = document(check(frame, "--time", "day", "--json"))
    frame["day"] = pd.to_datetime(frame["day"]).dt.strftime("%d.%m.%Y")
    messy = "Motor book\n\n" + frame.rename(columns=str.upper).to_csv(sep=";", decimal=",")
    assert document(check(messy, "--time", "day", "--json")) == clean


def test_the_replay_is_the_e_process_in_order_of_time(check):
    frame = policies(range(4))
    found = document(check(frame.sample(frac=1, random_state=0), "--time", "day", "--json"))
    process, direct = cc.EProcess("poisson"), []
    for _, month in frame.groupby(frame["day"].str[:7]):
        process.update(sample_of(month))
        direct.append(process.log_e)
    assert [step["log_e"] for step in found["replay"]["history"]] == pytest.approx(direct)
    mean = (math.exp(found["audit"]["log_e"]) + math.exp(direct[-1])) / 2
    assert found["log_e"] == pytest.approx(math.log(mean))


def test_the_replay_finds_drifts_that_cancel_in_the_whole(check):
    frame = pd.concat([policies(range(3), factor=1.5), policies(range(3, 6), factor=0.5)])
    assert check(frame).exit_code == 0
    result = check(frame, "--time", "day", "--period", "quarter")
    assert result.exit_code == 3
    assert "a drift alert in 2020-Q1" in result.stdout


@pytest.mark.parametrize(
    ("audit", "path", "mean"),
    [(21, [1, 1], 11), (1, [25, 3], 2), (1, [41, 900, 0.1], 21), (25, [17], 21)],
)
def test_two_looks_share_one_chance_of_a_false_verdict(audit, path, mean):
    steps = tuple(Step("", 1, 1, 1, None, math.log(e), 0, None) for e in path)
    whole = SimpleNamespace(log_e=math.log(audit))
    result = CheckResult("f", Model(family="poisson"), whole, steps=steps)
    assert (math.exp(result.log_e), result.rejects) == (pytest.approx(mean), mean >= 20)


def test_a_segment_is_named_without_deciding_the_verdict(check):
    frame = policies(range(6))
    frame["region"] = np.where(frame.index < 60, "NA", frame["region"])
    frame.loc[:59, "claims"] += 1
    found = document(check(frame, "--segment", "region", "--json"))
    assert [level["level"] for level in found["segments"] if level["alarmed"]] == ["NA"]
    assert found["log_e"] == document(check(frame, "--json"))["log_e"]
    assert "region = NA" in check(frame, "--segment", "region").stdout


def test_a_name_typed_under_an_ascii_locale_is_found(check):
    typed = "région".encode().decode("ascii", "surrogateescape")
    frame = policies([0]).rename(columns={"region": "région"})
    assert "région = north" in check(frame, "--segment", typed).stdout


def test_impossible_outcomes_are_named_and_prudence_is_judged(check):
    text = "id,prediction,outcome\nA7,0,1\n" + "".join(f"{n},0.1,{n % 2}\n" for n in range(99))
    result = check(text, base=["--family", "bernoulli"])
    assert result.exit_code == 3
    for words in ("is infinite", "impossible: row 2 (id A7)", "aggressive"):
        assert words in result.stdout
    assert document(check(text, "--json", base=["--family", "bernoulli"]))["rejects"]


def test_a_few_bad_rows_are_set_aside_by_number(check):
    frame = policies(range(3))
    frame.loc[10, "years"], frame.loc[20, "day"] = -0.5, "soon"
    result = check(frame, "--time", "day")
    assert result.exit_code == 0
    assert "row 12: exposure is -0.5; it must be positive" in result.stdout
    assert "row 22: day is 'soon'" in result.stdout
    assert "Over 1,198 rows" in result.stdout


def test_totals_without_a_label_are_no_policy(check):
    frame = policies([0])[["frequency", "claims", "years"]]
    frame.loc[len(frame)] = frame.sum()
    [row] = document(check(frame, "--json"))["set_aside"]
    assert row == {"id": "row 402", "reason": "the row is the sum of the others"}


def test_too_many_bad_rows_hold_the_file(check):
    text = "prediction,outcome\n" + "12.5,0\n0.5,1\n3,0\n" * 30
    bernoulli = ["--family", "bernoulli"]
    result = check(text, base=bernoulli)
    assert result.exit_code == 4
    for words in ("60 of 90", "row 2: prediction is 12.5", "percent", "--max-bad-share"):
        assert words in result.stdout
    held = document(check(text, "--json", base=bernoulli))
    assert (held["rejects"], len(held["set_aside"])) == (None, 60)
    assert document(check(text, "--json", "--max-bad-share", 0.7, base=bernoulli))["rows"] == 30


def test_likely_oversights_are_remarked_on(check):
    text = "id,prediction,outcome,exposure\n" + "1,100,1,0.5\n" * 3
    remarks = check(text, base=["--family", "poisson"]).stderr
    for words in ("--exposure exposure", "repeat an earlier id: 2", "in percent"):
        assert words in remarks
    assert check(text, "--id", "id", base=["--family", "poisson"]).exit_code == 4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--family", "poison"], "did you mean 'poisson'"),
        (["--family", "bernoulli"], "goes in amount"),
        (["--family", "tweedie"], "needs a power"),
        (["--weight", "years"], "not both"),
        (["--outcome", "claim"], "--outcome: motor.csv has no column 'claim'; did you mean"),
        (["--outcome", "Frequency"], "must differ"),
        (["--alpha", 5], "--alpha: "),
        (["--dispersion", "wide"], "--dispersion: "),
        (["--max-bad-share", 5], "--max-bad-share: "),
        (["--decimal", ";"], "--decimal: "),
        (["--period", "week"], "--time"),
        (["--time", "region"], "row 2: region is 'north'; it must be a date"),
        (["--time", "day", "--timezone", "Paris"], "--timezone: "),
        (["--feature", "age"], "--feature: "),
        (["--cross", "region"], "two columns"),
        (["--report", "nowhere/r.html"], "no folder"),
    ],
)
def test_unusable_input_exits_2_with_its_cause(check, options, cause):
    result = check(policies([0]), *options, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


def test_the_report_is_written_but_never_over_the_file(check, tmp_path):
    frame = policies(range(2))
    assert check(frame, "--time", "day", "--report", tmp_path / "r.html").exit_code == 0
    assert "motor.csv" in (tmp_path / "r.html").read_text()
    assert "would overwrite" in check(frame, "--report", tmp_path / "motor.csv").stderr


def test_a_real_run_shows_progress_and_loads_no_prefect(tmp_path):
    program = (
        "import atexit, sys; from calib_app.cli import main\n"
        "atexit.register(lambda: print('prefect' in sys.modules)); main()"
    )
    policies([0]).to_csv(tmp_path / "motor.csv")
    screen, terminal = pty.openpty()
    command = [sys.executable, "-c", program, "check", "motor.csv", *POISSON]
    options = {"cwd": tmp_path, "env": os.environ | {"TERM": "xterm"}, "text": True}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, **options) as run:
        os.close(terminal)
        shown = b""
        with os.fdopen(screen, "rb", buffering=0) as stream, suppress(OSError):
            while chunk := stream.read(4096):
                shown += chunk
        lines = run.stdout.read().splitlines()
    assert (run.returncode, lines[0][:11], lines[-1]) == (0, "No evidence", "False")
    assert b"Testing" in shown
    assert [path.name for path in tmp_path.iterdir()] == ["motor.csv"]


@pytest.mark.parametrize(
    ("name", "family", "rows", "status"),
    [("lendingclub_pd", "bernoulli", 34_258, 3), ("lime_gamma", "gamma", 385, 0)],
)
def test_real_portfolios(cli, reference_folder, name, family, rows, status):
    path = reference_folder / "data" / f"{name}.csv.gz"
    result = cli("check", path, "--family", family, "--splits", 20, "--json")
    assert (result.exit_code, document(result)["rows"]) == (status, rows)
