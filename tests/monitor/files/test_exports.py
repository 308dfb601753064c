"""What R, SAS, pandas and spreadsheets write."""

import os
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from calib_core.errors import InputError
from calib_monitor import limits
from calib_monitor.config import FileFormat
from calib_monitor.files import read_table
from calib_monitor.sources.file_rows import reading_remarks, rows_of

UTC = ZoneInfo("UTC")
ROLES = {"prediction": "p", "outcome": "y"}


@pytest.fixture
def read(tmp_path):
    def read(text, **format):
        (tmp_path / "book.txt").write_text(text)
        return read_table(tmp_path / "book.txt", ["p", "y"], FileFormat(**format))

    return read


@pytest.mark.parametrize(
    "text",
    [
        'p y place\n0.1 1 "New York"\n0.25 0 Bern\n',
        '  p     y   place\n  0.1   1   "New York"  \n  0.25  0   Bern\n',
        '"p" "y" "place"\n"1" 0.1 1 "New York"\n"2" 0.25 0 "Bern"\n',
        '"p"\t"y"\t"place"\n"a"\t0.1\t1\t"New York"\n"b"\t0.25\t0\t"Bern"\n',
        "p;y;place\n1;0,1;1;New York\n2;0,25;0;Bern\n",
    ],
)
def test_spaces_and_row_names(read, text):
    table = read(text)
    assert table.numbers("p").tolist() == [0.1, 0.25]
    assert table.labels("place").tolist() == ["New York", "Bern"]


def test_values_that_may_have_slipped_are_not_taken_for_row_names_or_blanks(read):
    with pytest.raises(InputError, match="more fields"):
        read("p,y\n0,25,1\n0,5,0\n")
    assert list(read("p x y\n0.1 a 1\n0.2 0\n0.3 b 1\n").slipped) == [1]


@pytest.mark.parametrize("dash", ["-", " -   ", "€ -", "–"])
def test_an_accountants_dash_is_zero_but_never_a_prediction(read, dash):
    table = read(f"p;y\n0.5;{dash}\n{dash};1\n")
    rows = rows_of(table, [], ROLES)
    np.testing.assert_array_equal(rows.numbers, [[0.5, 0], [np.nan, 1]])
    assert reading_remarks(table, rows, ROLES, None, "month") == ["The dashes in y were read as 0."]
    assert np.isnan(read(f"p;y\n1;{dash}\n1;0\n").numbers("y")[0])


@pytest.mark.parametrize(
    ("text", "order", "day"),
    [
        ("22-Feb", "ymd", date(2022, 2, 1)),
        ("22-Feb-03", "ymd", date(2022, 2, 3)),
        ("02/22", "mdy", date(2022, 2, 1)),
        ("2022H2", None, date(2022, 7, 1)),
        ("S1 2022", None, date(2022, 1, 1)),
        ("3Q22", None, date(2022, 7, 1)),
        ("2022H3", None, None),
    ],
)
def test_parts_of_a_year(read, text, order, day):
    assert read(f"p,y,t\n1,1,{text}\n", date_order=order).days("t", UTC).tolist() == [day]


def test_a_day_or_a_year_is_not_guessed(read):
    with pytest.raises(InputError, match=r"'22-Feb'.*--date-order"):
        read("p,y,t\n1,1,22-Feb\n").days("t", UTC)


@pytest.mark.parametrize(
    ("time", "period", "cure"),
    [
        ("2022", "month", "year"),
        ("2022H2", "quarter", "year"),
        ("Q3 2022", "month", "quarter"),
        ("2022", "year", None),
        ("2022-01-01", "month", None),
    ],
)
def test_times_that_are_coarser_than_the_period_get_a_remark(read, time, period, cure):
    table = read(f"p,y,t\n1,1,{time}\n")
    remarks = reading_remarks(table, rows_of(table, [], ROLES), ROLES, "t", period)
    assert [f"--period {cure}" in remark for remark in remarks] == [True] * bool(cure)


@pytest.mark.parametrize(("unit", "first"), [("M", 8), ("Q", 7), ("Y", 1)])
def test_a_pandas_period_is_its_first_day(tmp_path, unit, first):
    pd.DataFrame({"t": pd.PeriodIndex(["2022-08", None], freq=unit)}).to_parquet(tmp_path / "p")
    assert read_table(tmp_path / "p").days("t", UTC).tolist() == [date(2022, first, 1), None]


def test_a_sas_transport_file_and_its_limits(tmp_path, monkeypatch):
    path = tmp_path / "book.xpt"
    frame = pd.DataFrame({"P": [0.25, None], "DAY": [21915.0, 21946.0], "GRADE": ["A", ""]})
    pyreadstat.write_xport(frame, path, variable_format={"DAY": "DATE9."})
    table = read_table(path)
    np.testing.assert_array_equal(table.numbers("p"), [0.25, np.nan])
    assert table.days("day", UTC).tolist() == [date(2020, 1, 1), date(2020, 2, 1)]
    assert table.labels("grade").isna().tolist() == [False, True]
    with monkeypatch.context() as patch:
        patch.setattr(limits, "FILE_ROWS", 1)
        with pytest.raises(InputError, match="more rows"):
            read_table(path)
    path.write_bytes(path.read_bytes()[:-7])
    with pytest.raises(InputError, match="damaged"):
        read_table(path)


@pytest.mark.parametrize("name", ["sample.sas7bdat", "sample_bincompressed.sas7bdat", "sample.xpt"])
def test_files_that_sas_wrote(name):
    folder = Path(os.environ.get("CALIBWATCH_REFERENCE", "nowhere"), "inputs", "sas")
    if not folder.is_dir():
        pytest.skip("CALIBWATCH_REFERENCE names no folder with SAS's own files")
    table, text = read_table(folder / name), read_table(folder / "sample.csv")
    np.testing.assert_allclose(table.numbers("mynum"), text.numbers("mynum"))
    assert table.labels("mychar").tolist() == text.labels("mychar").tolist()
    for column in ("mydate", "dtime"):
        assert table.days(column, UTC).tolist() == text.days(column, UTC).tolist()
