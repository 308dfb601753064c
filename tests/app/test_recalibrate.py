import numpy as np
import pandas as pd
import pytest

from tests.pipeline import policies

LOANS = "id;prediction;outcome;note\n007;0,1;no;=1+1\n8;0,2;yes;NA\n9;0,3;no;\n10;0,4;yes;x\n"


@pytest.fixture
def recalibrate(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def recalibrate(*options, content=LOANS):
        (tmp_path / "loans.csv").write_text(content)
        return cli("recalibrate", "loans.csv", "--family", "bernoulli", *options)

    return recalibrate


def test_the_plain_fit_pools_adjacent_violators(recalibrate):
    assert recalibrate("--bags", 0, "--no-smooth").exit_code == 0
    mapping = pd.read_csv("recalibration.csv").to_dict("list")
    assert mapping == {"prediction": [0.1, 0.2, 0.3, 0.4], "recalibrated": [0, 0.5, 0.5, 1]}


def test_by_default_no_outcome_becomes_impossible(recalibrate):
    recalibrate("-o", "m.parquet")
    corrected = pd.read_parquet("m.parquet")["recalibrated"]
    assert corrected.between(0, 1, inclusive="neither").all()
    assert corrected.is_monotonic_increasing


def test_applying_keeps_every_row_and_label(recalibrate, tmp_path):
    options = ["--bags", 0, "--no-smooth", "--apply", "rows.csv", "--max-bad-share", 0.5]
    result = recalibrate(*options, content=LOANS + "11;0,25;;\n12;7;no;\n")
    assert "row 6: outcome is missing" in result.stderr
    assert (tmp_path / "rows.csv").read_text().splitlines() == [
        "id,prediction,outcome,note,recalibrated",
        "007,0.1,0,'=1+1,0.0",
        "8,0.2,1,NA,0.5",
        "9,0.3,0,,0.5",
        "10,0.4,1,x,1.0",
        "11,0.25,,,0.5",
        "12,7.0,0,,",
    ]


@pytest.mark.parametrize("name", ["book.parquet", "book.xlsx"])
def test_the_corrected_rows_pass_the_check_that_the_file_failed(cli, tmp_path, name):
    frame, source, rows = policies(range(3), factor=1.5), tmp_path / name, tmp_path / "r.parquet"
    (frame.to_parquet if "parquet" in name else frame.to_excel)(source, index=False)
    model = ["--family", "poisson", "--outcome", "claims", "--exposure", "years", "--prediction"]
    cli("recalibrate", source, *model, "frequency", "-o", tmp_path / "m.csv", "--apply", rows)
    for column, status in (("frequency", 3), ("recalibrated", 0)):
        assert cli("check", rows, "--splits", 20, *model, column).exit_code == status
    written, mapping = pd.read_parquet(rows), pd.read_csv(tmp_path / "m.csv")
    assert written[list(frame)].to_dict("list") == frame.to_dict("list")
    assert np.allclose(written["recalibrated"], np.interp(frame["frequency"], *mapping.T.values))


@pytest.mark.parametrize(
    "options",
    [["-o", "loans.csv"], ["--apply", "link.csv"], ["--apply", "./recalibration.csv"]],
)
def test_nothing_is_written_over_the_input_or_another_output(recalibrate, tmp_path, options):
    (tmp_path / "link.csv").symlink_to("loans.csv")
    result = recalibrate(*options)
    assert result.exit_code == 2
    assert "would overwrite" in result.stderr
    assert (tmp_path / "loans.csv").read_text() == LOANS


def test_a_held_file_gives_no_mapping(recalibrate, tmp_path):
    assert recalibrate(content=LOANS + "11;7;no;\n").exit_code == 4
    assert not (tmp_path / "recalibration.csv").exists()
