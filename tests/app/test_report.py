from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from calib_app.pages.rendering import asset
from calib_app.report import file_name, write_check_report
from calib_core import Sample
from calib_monitor.backtest.check import CheckResult
from calib_monitor.config import AuditConfig, Model
from calib_monitor.detectors.audit.battery import run_audit
from calib_monitor.detectors.audit.results import PrudenceTest
from calib_monitor.totals import BadRow
from tests.pipeline import policies
from tests.stored import write_config


def content(path):
    """The report less the library that draws its charts, on one line."""
    return " ".join(path.read_text(encoding="utf-8").replace(asset("plotly.min.js"), "").split())


def result_of(rows):
    """A calibrated file, with one bad row for each hundred."""
    rng = np.random.default_rng(0)
    prediction = rng.uniform(0.1, 2, rows)
    model, sample = Model(family="poisson"), Sample("poisson", prediction, rng.poisson(prediction))
    bad = tuple(BadRow(f"<i>{row}", "outcome is missing") for row in range(rows // 100))
    audit = run_audit(sample, model, AuditConfig(splits=2))
    return CheckResult("<b>.csv", model, audit, set_aside=bad)


def test_a_monitors_report_has_all_that_a_committee_needs(book, cli, monkeypatch):
    book.configure(segments=["region"], tolerance=0.05, audit={"splits": 10, "seed": 4711})
    book.load(policies(range(7), factor=1.6)).run(6)
    cli("alerts", "ack", 1, "--note", "Refit planned", "-c", book.path)
    monkeypatch.chdir(book.folder)
    assert cli("report", "motor").stdout == "Wrote motor-report.html\n"
    text = content(book.folder / "motor-report.html")
    for expected in (
        "Drift found in 2020-0",
        "6 months, 2020-01 to 2020-06, from the table policies",
        "region = north",
        "Refit planned",
        "within a factor of 1.05",
        "<dt>audit.seed</dt><dd>4711</dd>",
        f"numpy {np.__version__}",
    ):
        assert expected in text
    assert text.count('class="chart') == 3


def test_a_monitor_without_evidence_has_no_report(book, cli):
    result = cli("report", "motor", "-c", book.path, "-o", book.folder / "report.html")
    assert (result.exit_code, "calibwatch run" in result.stderr) == (2, True)
    assert list(book.folder.iterdir()) == [book.path]


@pytest.mark.parametrize(
    ("factor", "options", "verdict", "charts"),
    [
        (1.0, [], "There is no evidence of miscalibration.", 1),
        (1.6, ["--time", "day", "--segment", "region"], "A monitor would have raised an alert", 3),
    ],
)
def test_check_writes_a_report(cli, tmp_path, factor, options, verdict, charts):
    file, report = tmp_path / "scored.csv", tmp_path / "report.html"
    policies(range(4), factor=factor).to_csv(file, index=False)
    columns = ["--prediction", "frequency", "--outcome", "claims", "--exposure", "years"]
    cli("check", file, "--family", "poisson", "--splits", 5, "--report", report, *columns, *options)
    assert verdict in content(report)
    assert content(report).count('class="chart') == charts


def test_a_report_says_when_its_guarantee_is_approximate(cli, tmp_path):
    file, report = tmp_path / "scored.csv", tmp_path / "report.html"
    outcome = np.random.default_rng(0).gamma(2, 500, 300)
    pd.DataFrame({"prediction": 1000.0, "outcome": outcome}).to_csv(file, index=False)
    cli("check", file, "--family", "gamma", "--splits", 5, "--report", report)
    assert "the guarantee is approximate" in content(report)
    assert "not on its whole distribution" in content(report)


def test_its_size_does_not_grow_with_the_rows_and_their_text_stays_text(tmp_path):
    sizes = []
    for rows in (20_000, 200_000):
        write_check_report(result_of(rows), tmp_path / "report.html")
        text = content(tmp_path / "report.html")
        sizes.append(len(text))
    # Only the curve gains steps, up to a fixed number.
    assert sizes[1] - sizes[0] < 15_000
    assert "<h1>&lt;b&gt;.csv</h1>" in text
    assert "<td>&lt;i&gt;0</td>" in text


def test_prudence_tests_that_are_undefined_leave_gaps(tmp_path):
    result = result_of(100)
    tests = (PrudenceTest("t", "equal", 1e-5, None), PrudenceTest("basic", "amount", 0.5, 0.5))
    audit = replace(result.audit, prudence=tests, verdict="undecided", gini=None)
    write_check_report(replace(result, audit=audit), tmp_path / "report.html")
    table = content(tmp_path / "report.html").partition("t-test")[2].partition("</table>")[0]
    assert (table.count("–"), table.count("<b>&lt; 0.001</b>"), table.count("0.500")) == (5, 1, 2)


@pytest.mark.parametrize(("name", "stem"), [("../a b/ü", "a-b-ü"), ("???", "monitor")])
def test_any_monitor_gives_a_safe_file_name(tmp_path, name, stem):
    assert file_name(write_config(tmp_path, {name: {}}), name) == f"{stem}-report.html"
