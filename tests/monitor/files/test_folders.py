from datetime import date

import numpy as np
import pandas as pd
import pytest

from calib_core.errors import InputError
from calib_monitor import limits
from calib_monitor.config import Monitor
from calib_monitor.errors import ConfigError
from calib_monitor.files import read_table
from calib_monitor.periods import Period
from calib_monitor.quality.gate import inspect_periods
from calib_monitor.sources import file_chunks, open_source
from tests.pipeline import Book, policies

MONTHS = [Period(date(2020, month, 1), "month") for month in (1, 2, 3)]


@pytest.fixture(autouse=True)
def _each_file_is_a_chunk(monkeypatch):
    monkeypatch.setattr(file_chunks, "CHUNK_BYTES", 1)


def write(folder, **files):
    for name, text in files.items():
        path = folder / f"{name}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return folder


def source(path, columns=(), **settings):
    own = {} if "outcomes" in settings else {"outcome": "n"}
    columns = {"time": "day", "prediction": "mean", **own, **dict(columns)}
    monitor = Monitor(
        family="poisson", period="month", source={"file": path}, columns=columns, **settings
    )
    return monitor, open_source(monitor, path)


@pytest.mark.parametrize("place", ["parts", "parts/**/*.parquet"])
def test_a_monitor_finds_in_a_partitioned_folder_what_it_finds_in_a_table(book, tmp_path, place):
    rows = policies(range(3), factor=1.5)
    rows.loc[5, "years"] = -1
    book.load(rows).configure(segments="region").run(3)
    other = Book(tmp_path / "other").configure(segments="region", source={"file": place})
    for half in (rows[::2], rows[1::2]):
        half.to_parquet(other.folder / "parts", partition_cols=["region"], index=False)
    (other.folder / "parts" / "_SUCCESS").write_text("done")
    other.run(3)
    found, expected = other.findings(), book.findings()
    for table in ("periods", "segments"):
        assert found.pop(table) == [pytest.approx(row) for row in expected.pop(table)]
    assert found == expected


def test_a_path_gives_the_date_and_other_files_get_a_remark(tmp_path):
    write(tmp_path, **{"year=2020/month=3/a": "n\n1\n", "year=2020/month=11/b": "N,x\n2,3\n"})
    write(tmp_path, **{"_temporary/c": "n\n9\n", "empty": ""})
    (tmp_path / "notes.docx").write_text("words")
    table = read_table(tmp_path, ["n"])
    assert table.numbers("n").tolist() == [2, 1]
    assert table.days("date", None).astype(str).tolist() == ["2020-11-01", "2020-03-01"]
    assert "notes.docx" in table.notes[0]


def test_bad_rows_are_named_by_their_file(tmp_path):
    head = "day,mean,n\n"
    write(tmp_path, a=f"{head}2020-01-01,1,1\nsoon,1,1\n", b=f"{head}2020-01-02,1,x\n")
    monitor, opened = source(tmp_path)
    with opened as rows:
        assert [row.id for row in rows.survey(None).undated_rows] == ["a.csv, row 3"]
        (found,) = inspect_periods(rows.read(MONTHS[:1]), MONTHS[:1], monitor)
        assert len(rows.read(MONTHS[1:]).numbers) == 0
    assert [(row.id, row.reason) for row in found.set_aside] == [
        ("b.csv, row 2", "outcome is 'x'; it must be a number")
    ]


def test_other_files_settle_the_order_of_a_date(tmp_path):
    write(tmp_path, a="day,mean,n\n01/02/2020,1,1\n")
    with pytest.raises(InputError, match=r"a\.csv, row 2.*--date-order"), source(tmp_path)[1]:
        pass
    write(tmp_path, b="day,mean,n\n13/03/2020,1,1\n")
    with source(tmp_path)[1] as rows:
        assert list(rows.survey(None).totals) == MONTHS[1:]


def test_outcomes_and_their_times_are_joined_across_files(tmp_path):
    head = "id,day,mean\n"
    write(tmp_path / "book", a=f"{head}1,2020-01-05,1\n", b=f"{head}2,2020-01-09,1\n")
    write(tmp_path, claims="id,on\n2,2020-03-01\n2,2020-03-02\n1,2020-02-01\n")
    outcomes = {"file": tmp_path / "claims.csv", "key": "id", "aggregate": "count", "time": "on"}
    with source(tmp_path / "book", {"id": "id"}, outcomes=outcomes)[1] as rows:
        found = rows.read(MONTHS[:1], events=True)
        assert rows.triangle(None) == {(MONTHS[0], MONTHS[1]): 1, (MONTHS[0], MONTHS[2]): 2}
    assert found.numbers["outcome"].tolist() == [1, 2]
    assert found.events.row.tolist() == [0, 1, 1]
    write(tmp_path / "book", c=f"{head}1,2020-02-09,1\n")
    with (
        pytest.raises(ConfigError, match="id 1 is in both 2020-01 and 2020-02"),
        source(tmp_path / "book", {"id": "id"}, outcomes=outcomes)[1],
    ):
        pass


def test_files_of_two_kinds_and_types_are_one_table(tmp_path):
    write(tmp_path, a="n;mean\n1;0,5\n")
    pd.DataFrame({"mean": np.float32([0.1]), "n": [2]}).to_parquet(tmp_path / "b.parquet")
    assert read_table(tmp_path, ["mean"]).numbers("mean").tolist() == [0.5, 0.1]


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"a": "n\n1\n", "b": "m\n1\n"}, r"b\.csv has no column 'n', which a\.csv has"),
        ({"a": "n,m\n1.5,1\n", "b": "n;m\n1,5;1\n"}, "decimal commas"),
        ({"a": "n\n1\n", "_delta_log/0": "{}"}, "Delta Lake"),
    ],
)
def test_a_folder_that_is_not_one_table_is_refused(tmp_path, files, words):
    with pytest.raises(InputError, match=words):
        read_table(write(tmp_path, **files), ["n"])


@pytest.mark.parametrize(
    ("limit", "value", "words"),
    [
        ("FOLDER_FILES", 2, "more files"),
        ("FILE_ROWS", 2, "more rows"),
        ("FILE_BYTES", 60, "larger"),
    ],
)
def test_limits_hold_for_a_folder_that_is_read_whole(tmp_path, monkeypatch, limit, value, words):
    write(tmp_path, **{f"f{n}": f"day,mean,n\n2020-0{n}-01,1,1\n" for n in (1, 2, 3)})
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=words):
        read_table(tmp_path)
    if limit != "FOLDER_FILES":
        with source(tmp_path)[1] as rows:
            assert list(rows.survey(None).totals) == MONTHS
