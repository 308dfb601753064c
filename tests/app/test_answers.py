"""The correction from a monitor's rows, workbooks, and figures for notebooks."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import openpyxl
import pandas as pd
import psycopg
import pytest

from calib_app.plots import evidence_curve, reliability_diagram
from calib_core import InputError, Sample, calibration_band
from calib_monitor.backtest.expression import dialect_of, expression
from calib_monitor.backtest.learning import FeaturedRows
from calib_monitor.backtest.refit import fit, held_out
from calib_monitor.config import Monitor
from calib_monitor.files import spreadsheet
from tests.pipeline import policies

LABELS = ["=1+1", "007", "<r>&</r>", "https://example.com"]


@pytest.fixture
def drifted(book, monkeypatch):
    monkeypatch.chdir(book.folder)
    rows = pd.concat([policies(range(3)), policies(range(3, 8), factor=1.6)])
    book.load(rows.assign(region=np.resize(LABELS, len(rows))))
    book.configure(segments="region", audit={"splits": 5}).run(6)
    return book


def test_a_monitors_correction_becomes_a_challenger_that_wins(drifted, cli):
    result = cli("recalibrate", "--monitor", "motor", "--sql", "new.sql")
    assert "Learnt from 2020-04 to 2020-06" in result.stdout
    assert "does best on held-out periods" in result.stdout
    mapping = pd.read_csv("recalibration.csv")
    assert (mapping.recalibrated / mapping.prediction).median() == pytest.approx(1.6, rel=0.1)
    query = f"SELECT *, {(drifted.folder / 'new.sql').read_text()} AS new FROM policies"
    source = {"url": "sqlite:///source.db", "query": query}
    columns = drifted.monitor["columns"] | {"challenger": "new"}
    drifted.configure(source=source, columns=columns).run(8)
    assert drifted.column("alerts", "subject", kind="challenger") == ["from 2020-07"]
    assert "the challenger new is better" in cli("status").stdout
    assert "not compared" in cli("recalibrate", "--monitor", "motor", "--since", "2020-08").stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "either a FILE"),
        (["a.csv"], "needs --family"),
        (["--monitor", "motor", "--exposure", "x"], "from the config"),
        (["--monitor", "motor"], "no period yet"),
    ],
)
def test_recalibrate_says_what_it_needs(book, cli, arguments, words):
    result = cli("recalibrate", *arguments, "-c", book.path)
    assert (result.exit_code, words in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("truth", "best"),
    [(lambda p: 1.3 * p, "factor"), (np.sqrt, "line"), (lambda p: 1 + 2 * (p > 2), "isotonic")],
)
def test_the_right_kind_of_correction_does_best_on_other_periods(truth, best):
    predictions = np.random.default_rng(0).uniform(1, 3, (4, 200))
    assert held_out([bare(Sample("gamma", x, truth(x))) for x in predictions], told()).best == best


def bare(sample):
    return FeaturedRows(sample, pd.DataFrame(index=range(len(sample))))


def told(**settings):
    return Monitor.model_construct(family="gamma", **settings)


def test_periods_that_share_events_are_not_held_out_against_each_other():
    same = Sample("gamma", np.arange(1, 51), np.arange(1, 51) + 20 * (np.arange(50) > 25))
    assert held_out([bare(same)] * 4, told()).best == "isotonic"
    assert held_out([bare(same)] * 4, told(overlap=4)) is None
    assert held_out([bare(same)] * 5, told(overlap=4)) is not None


@pytest.mark.parametrize("engine", ["sqlite", "postgres"])
def test_the_database_computes_what_python_does(engine, request):
    rng, name = np.random.default_rng(0), 'a "b'
    chance, tried = rng.uniform(0.1, 0.9, 300), [0.0, 0.05, 0.3, 0.777, 1.0]
    url = engine == "postgres" and request.getfixturevalue("postgres")
    with closing(psycopg.connect(url) if url else sqlite3.connect(":memory:")) as connection:
        connection.execute('CREATE TEMP TABLE scores ("a ""b" DOUBLE PRECISION)')
        connection.execute(
            f"INSERT INTO scores VALUES {', '.join(f'({x})' for x in tried)}, (NULL)"
        )
        for family in ("bernoulli", "poisson", "normal"):
            sample = Sample(family, chance, rng.random(300) < chance**2)
            for correction in (
                fit(bare(sample), x, told()) for x in ("factor", "line", "isotonic")
            ):
                query = f"SELECT {expression(correction, name, dialect_of())} FROM scores"
                found = [value for (value,) in connection.execute(query)]
                assert found == pytest.approx([*correction.apply(tried), None])


def test_the_interval_is_in_the_alert_the_status_and_the_history(drifted, cli):
    (status,), history = (
        json.loads(cli(x, "motor", "--json").stdout) for x in ("status", "history")
    )
    assert 1 < status["ae_low"] == history[-1]["ae_low"] < 1.3 < status["ae_high"]
    assert "the true actual / expected is" in drifted.column("alerts", "body", kind="drift")[0]


def test_only_an_interval_inside_the_tolerance_is_said_to_be(book, cli):
    book.load(policies(range(3)))
    for tolerance, shown in ((0.05, False), (0.5, True)):
        (book.folder / "calibwatch.db").unlink(missing_ok=True)
        book.configure(tolerance=tolerance).run(3)
        assert ("shown to be within" in cli("status", "-c", book.path).stdout) == shown


def test_workbooks_hold_numbers_as_numbers_and_labels_as_text(drifted, cli, monkeypatch):
    assert cli("report", "motor", "--format", "xlsx").exit_code == 0
    monkeypatch.setattr(spreadsheet, "SHEET_ROWS", 4)
    assert cli("export", "-o", "all.xlsx").exit_code == 0
    for path, sheet in (("motor-report.xlsx", "Segments"), ("all.xlsx", "segments")):
        head, *rows = openpyxl.load_workbook(path)[sheet].rows
        cells = {title.value: [row[at] for row in rows] for at, title in enumerate(head)}
        assert {(c.value, c.data_type) for c in cells["level"]} == {(x, "s") for x in LABELS}
        assert {cell.data_type for cell in cells["actual"] + cells["rows"]} == {"n"}
    sheets = pd.read_excel("all.xlsx", sheet_name=None, engine="calamine")
    periods = pd.concat([sheets["periods"], sheets["periods 2"]])
    assert periods.log_e.tolist() == pytest.approx(drifted.column("periods", "log_e"))
    assert periods.start.iloc[0] == pd.Timestamp("2020-01-01")


def test_notebook_figures_show_the_band_and_the_alert():
    samples = [
        Sample("poisson", rows.frequency, rows.claims, exposure=rows.years)
        for rows in (policies([0]), policies([1], factor=3))
    ]
    diagram = reliability_diagram(samples[1], alpha=0.1)
    assert np.isclose(diagram.data[0].y, calibration_band(samples[1], alpha=0.1).lower[-1]).any()
    curve = evidence_curve(samples, tolerance=0.1)
    assert curve.data[-1].name == "Alert: 2"
    assert "var(--" not in diagram.to_json() + curve.to_json()
    with pytest.raises(InputError, match="one for each period"):
        evidence_curve(samples[0])
