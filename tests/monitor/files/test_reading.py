import gzip
import io
import zipfile
from datetime import date
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_core.errors import InputError
from calib_monitor import limits
from calib_monitor.config import FileFormat
from calib_monitor.files import read_table

CLEAN = "prediction,outcome,date,region\n0.125,1,2024-01-31,Zürich\n0.5,0,2024-02-01,NA\n"
WANTED = ["prediction", "outcome"]


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=WANTED, **format):
        path = tmp_path / "book.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, wanted, FileFormat(**format))

    return read


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def zipped(**members):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return saved.getvalue()


def parquet(**columns):
    saved = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(columns), saved)
    return saved.getvalue()


HEADER, *LINES = CLEAN.splitlines(keepends=True)
SHEET = [
    ["prediction", "outcome", "date", "region"],
    [0.125, True, date(2024, 1, 31), "Zürich"],
    ["0,5", 0, "2024-02-01", "NA"],
]
SAME = {
    "clean": CLEAN,
    **{codec: CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "zip": zipped(book=CLEAN),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "padded": CLEAN.replace("NA", "NA\0"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaced quotes": CLEAN.replace(",Zürich", ', "Zürich"'),
    "header spelling": " Prediction ,OUT COME,Date,Region\n" + "".join(LINES),
    "title": "Motor book, 2024\nprediction,by model 3\n\n" + CLEAN,
    "title of two lines": '"Motor\nbook"\n' + CLEAN,
    "empty rows": HEADER + "\n" + LINES[0] + "  \n,,,\n" + LINES[1] + "\n\n",
    "trailing separators": HEADER + "".join(LINES).replace("\n", ",\n"),
    "units": HEADER + "(p.a.),-,,\n" + "".join(LINES),
    "totals": CLEAN + "Total,1,,\n",
    "joined files": HEADER + LINES[0] + "\ufeff" + HEADER + LINES[1],
    "console": HEADER + "----,---,---,---\n" + "".join(LINES) + "\n(2 rows affected)\n",
    "xlsx": workbook(notes=[["Read me"]], data=[["Title"], [], *[[None, *row] for row in SHEET]]),
    "parquet": parquet(
        prediction=[Decimal("0.125"), Decimal("0.5")],
        outcome=[True, False],
        date=[date(2024, 1, 31), date(2024, 2, 1)],
        region=pa.array(["Zürich", "NA"]).dictionary_encode(),
        nested=[[1], [2]],
        raw=[b"\xff", b"\xfe"],
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_table(read, form):
    table = read(SAME[form])
    assert table.numbers("prediction").tolist() == [0.125, 0.5]
    assert table.numbers("outcome").tolist() == [1, 0]
    assert table.days("date", ZoneInfo("UTC")).tolist() == [date(2024, 1, 31), date(2024, 2, 1)]
    assert table.labels("region").tolist() == ["Zürich", "NA"]


@pytest.mark.parametrize("form", ["title", "decimal commas", "tabs", "xlsx"])
def test_the_header_is_found_without_names_to_look_for(read, form):
    assert read(SAME[form], []).names == ["prediction", "outcome", "date", "region"]


@pytest.mark.parametrize(
    ("form", "places"), [("clean", [2, 3]), ("empty rows", [3, 6]), ("xlsx", [4, 5])]
)
def test_rows_keep_the_numbers_that_a_spreadsheet_shows(read, form, places):
    assert read(SAME[form]).places.tolist() == places


@pytest.mark.parametrize(
    ("form", "note"), [("totals", "row 4"), ("units", "row 2"), ("code page", "cp1252")]
)
def test_what_is_left_out_or_guessed_is_noted(read, form, note):
    assert note in " ".join(read(SAME[form]).notes)
    assert read(CLEAN).notes == ()


def test_a_total_loss_is_no_row_of_totals(read):
    assert len(read("loss,prediction,outcome\nTotal,1,1\npart,1,0\nTotal,1,1\n")) == 3


def test_labels_stay_as_typed(read):
    labels = read("prediction,x\n1,007\n1,NA\n1,null\n1,1.0\n1,\n").labels("x")
    assert labels.fillna("missing").tolist() == ["007", "NA", "null", "1.0", "missing"]


@pytest.mark.parametrize(
    ("codec", "labels"),
    [
        ("cp1252", ["Île-de-France", "Côte d’Azur", "São João", "£ book"]),
        ("cp1250", ["Łódź", "Małopolskie", "Śląskie", "Dolnośląskie"]),
        ("cp1251", ["Москва", "Санкт-Петербург", "Новосибирская область"]),
    ],
)
def test_code_pages_are_recognised_or_named(read, codec, labels):
    content = "\n".join(["prediction;x", *(f"1;{label}" for label in labels)]).encode(codec)
    assert read(content).labels("x").tolist() == labels
    assert read(content, encoding=codec).notes == ()


def test_a_stray_byte_or_nul_spoils_only_its_own_cell(read):
    table = read("région,n\nZürich,1\nÎle,2\n".encode() + b"Gen\xe8ve,3\na\0b\0,4\n", ["région"])
    assert table.labels("région").tolist() == ["Zürich", "Île", "Genève", "a\ufffdb"]
    assert "UTF-8 with some cp1252" in table.notes[0]


def test_a_wanted_name_tells_the_code_page(read):
    assert read("četnost,b\n1,2\n".encode("cp1250"), ["četnost"]).names == ["četnost", "b"]


@given(st.lists(st.text('ab,;"\n\t é', min_size=1).filter(lambda x: x == x.strip()), min_size=1))
def test_any_quoted_text_comes_back(tmp_path_factory, labels):
    path = tmp_path_factory.mktemp("quoted") / "t.csv"
    pd.DataFrame({"prediction": 0.5, "label": labels}).to_csv(path, index=False)
    assert read_table(path, ["prediction", "label"]).labels("label").tolist() == labels


def test_a_row_with_too_many_fields_is_reported(read):
    table = read(CLEAN + "0,5,1,2024-01-01,x\n0.5,1\n")
    assert table.slipped == {2: "the row has 5 fields, but the header has 4"}
    assert len(table) == 4


def test_a_number_cell_is_never_taken_for_thousands(read):
    table = read(workbook(s=[["prediction"], [1.234], ["1.234,5"], ["2.500"]]))
    assert table.numbers("prediction").tolist() == [1.234, 1234.5, 2500]


def test_like_sheets_need_a_choice(read):
    content = workbook(Motor=SHEET, Home=SHEET[:2])
    with pytest.raises(InputError, match=r"--sheet .* 'Motor' or 'Home'"):
        read(content)
    assert len(read(content, sheet="home")) == 1
    with pytest.raises(InputError, match="did you mean 'Motor'"):
        read(content, sheet="Motr")


def test_columns_are_named_in_errors(read):
    with pytest.raises(InputError, match="no column 'regoin'; did you mean 'region'"):
        read(CLEAN).labels("regoin")
    with pytest.raises(InputError, match="'outcome' and 'outcome', which differ"):
        read("outcome,outcome\n1,0\n").numbers("outcome")


def test_what_is_no_number_is_quoted(read):
    table = read("prediction,x\nabout 3,a\n,b\n1,c\n")
    numbers = table.numbers("prediction")
    assert np.isnan(numbers).tolist() == [True, True, False]
    assert table.unreadable("prediction", numbers).to_dict() == {0: "about 3"}


@pytest.mark.parametrize(
    ("content", "format", "cause"),
    [
        ("", {}, "is empty"),
        ("0.1,0\n0.2,1\n", {}, "no header"),
        (bytes(range(256)), {}, "not a table"),
        ('[{"prediction": 1}]', {}, "JSON"),
        (SAME["gzip"][:-20], {}, "damaged"),
        (SAME["xlsx"][:-200], {}, "damaged"),
        (SAME["parquet"][:-20], {}, "damaged"),
        (gzip.compress(bytes(2**23)), {}, "first line does not end"),
        (zipped(a=CLEAN, b=CLEAN), {}, "2 files"),
        (CLEAN.replace("Zürich", '"Zürich'), {}, "line 2: a quote is never closed"),
        (CLEAN.replace("Zürich", '"Zürich').replace("NA", '"NA'), {}, "line 2: a quote"),
        (CLEAN.replace(".", ","), {}, "row 2: like most rows, it has more fields"),
        (SAME["code page"], {"encoding": "utf-8"}, "line 2: the text is not utf-8"),
        (CLEAN, {"encoding": "hex"}, "no text encoding 'hex'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_an_unusable_file_is_refused_with_its_cause(read, content, format, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **format)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "motor.csv").touch()
    with pytest.raises(InputError, match=r"did you mean 'motor\.csv'"):
        read_table(tmp_path / "motr.csv")
    with pytest.raises(InputError, match="holds no CSV or Parquet file"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    ("limit", "size", "forms"),
    [
        ("FILE_BYTES", 20, ["clean"]),
        ("UNPACKED_BYTES", 20, ["gzip", "zip", "xlsx", "parquet"]),
        ("FILE_ROWS", 1, ["clean", "cr", "gzip", "parquet"]),
    ],
)
def test_limits(read, monkeypatch, limit, size, forms):
    monkeypatch.setattr(limits, limit, size)
    for form in forms:
        with pytest.raises(InputError, match="the limit of"):
            read(SAME[form])


def test_a_cell_in_the_far_corner_is_refused_before_it_takes_all_memory(read):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "prediction", "stray"
    book.save(saved)
    with pytest.raises(InputError, match="as far as XFD1048576"):
        read(saved.getvalue())
