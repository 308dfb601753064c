import csv
import io

import pandas as pd
import pytest

from calib_core.errors import InputError
from calib_monitor.errors import OperationalError
from calib_monitor.files import csv_text, replacing, write_table


def cells(text, separator=","):
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=separator))


@pytest.mark.parametrize("dtype", ["str", "object", "category"])
@pytest.mark.parametrize("label", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "  =1", "\tx", "＝1"])
def test_text_cannot_become_a_formula(label, dtype):
    frame = pd.DataFrame({label: pd.Series([label, None], dtype=dtype), "n": [-1.5, 2]})
    assert cells(csv_text(frame)) == [[f"'{label}", "n"], [f"'{label}", "-1.5"], ["", "2.0"]]
    assert frame.iloc[0, 0] == label


def test_nor_in_a_spreadsheet_that_splits_at_semicolons():
    text = csv_text(pd.DataFrame({"id": [1], "label": ["a;=1+1"]}))
    assert cells(text, ";")[1] == ["1,a", "'=1+1"]


def test_ordinary_text_and_signed_numbers_stay():
    labels = ["-0.5", "+1e-3", "007", "a-b", "NA"]
    assert [row[0] for row in cells(csv_text(pd.DataFrame({"x": labels})))[1:]] == labels


@pytest.mark.parametrize("name", ["t.csv", "t.TSV", "t.csv.gz", "t.parquet"])
def test_the_name_decides_the_format(tmp_path, name):
    frame, path = pd.DataFrame({"label": ["é", "b"], "value": [0.1, 2.0]}), tmp_path / name
    write_table(frame, path)
    separator = "\t" if "TSV" in name else ","
    back = pd.read_parquet(path) if "parquet" in name else pd.read_csv(path, sep=separator)
    pd.testing.assert_frame_equal(back, frame)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("name", "cause"), [("t.doc", "must end in"), ("no/t.csv", "no folder")])
def test_an_unusable_name_is_refused(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        write_table(pd.DataFrame({"a": [1]}), tmp_path / name)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("old")

    def fail():
        with replacing(path) as draft:
            draft.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(OperationalError, match="No space"):
        fail()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("t.csv", "old")]
