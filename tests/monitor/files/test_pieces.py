"""However rows are cut into files, row groups and pieces, a monitor finds the same."""

import gzip
import math
import tempfile
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from calib_core.errors import InputError
from calib_monitor import limits
from calib_monitor.config import Monitor
from calib_monitor.errors import ConfigError, TransientError
from calib_monitor.files import read_table
from calib_monitor.files.large_text import LargeText
from calib_monitor.files.parquet import ParquetFile
from calib_monitor.periods import Period
from calib_monitor.shelf import Shelf
from calib_monitor.sources import file_chunks, file_periods
from calib_monitor.sources.file import FileSource
from calib_monitor.sources.file_contents import _sum

MONTHS = [Period(date(2020, month, 1), "month") for month in range(1, 13)]
COLUMNS = {"id": "id", "time": "day", "prediction": "mean", "outcome": "n"}
#: Each is what most cells of a column hold, and what a few hold that decide how those are read.
SPELLINGS = {
    "day": [
        (["2020-01-31", "2020-03-02"], ["", "soon", "2020-02-29T23:30:00-02:00"]),
        (["01/02/2020", "03/02/2020"], ["13/02/2020", "02/13/2020"]),
        (["01/20", "02/20"], ["2020-03-01"]),
    ],
    "mean": [(["1.250", "2"], ["0.5", "0,5", "inf", "n/a"]), (["1,250", "3"], ["0,5", "0.5", ""])],
    "n": [(["-", "1"], ["0", "yes"])],
    "note": [(["7", "1.5"], ["007", "12%", "a\nb", 'say "a;b"', "Köln", "Total"])],
}
NOTE = {"type": "expect_column_values_to_not_be_null", "kwargs": {"column": "note"}}
#: Shrinking would read files for minutes.
unshrunk = settings(max_examples=30, phases=[Phase.generate])


def monitor_of(path, columns=(), **keys):
    columns = {role: name for role, name in (COLUMNS | dict(columns)).items() if name}
    return Monitor(family="poisson", period="month", source={"file": path}, columns=columns, **keys)


@contextmanager
def blocks_of(rows):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "BLOCK_ROWS", rows)
        yield


def lines(rows, *, placed=True):
    """All that is known of each row."""
    events = rows.events
    frame = pd.concat([rows.ids.astype("str"), rows.numbers, rows.labels, rows.extra], axis=1)
    return sorted(
        repr(
            (
                values,
                rows.places[row] if placed else None,
                rows.broken.get(row),
                sorted((role, text[row]) for role, text in rows.unreadable.items() if row in text),
                events and [x[events.row == row].tolist() for x in (events.count, events.known_on)],
            )
        )
        for row, values in enumerate(frame.to_numpy(object).tolist())
    )


def findings(monitor, *, whole=False, placed=True):
    try:
        table = read_table(monitor.source.file, [*COLUMNS.values()]) if whole else None
        source = FileSource(monitor, table)
    except (InputError, ConfigError) as error:
        return str(error)
    survey, found = source.survey(None), []
    for period in survey.totals:
        pieces = source.stream(period, "events", list)
        assert max(len(rows.period) for rows in pieces) <= limits.BLOCK_ROWS
        found.append(lines(read := source.read([period], events=True), placed=placed))
        assert lines(file_periods.joined(pieces), placed=placed) == found[-1]
        assert read.totals(1) == [survey.totals[period]]
    sums = [f"{x:.12g}" for totals in survey.totals.values() for x in vars(totals).values()]
    named = survey.undated_rows, sorted(survey.notes)
    return [*survey.totals], sums, survey.undated, named, source.triangle(None), found


@st.composite
def spelled_books(draw):
    size = draw(st.integers(12, 30))
    book = {"id": [str(row) for row in range(size)]}
    for name, choices in SPELLINGS.items():
        usual, rare = draw(st.sampled_from(choices))
        book[name] = [usual[row % len(usual)] for row in range(size)]
        for _ in range(draw(st.integers(0, 2))):
            book[name][draw(st.integers(0, size - 1))] = draw(st.sampled_from(rare))
    return pd.DataFrame(book)


@pytest.mark.slow
@unshrunk
@given(
    spelled_books(),
    st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16", "gzip", "parquet"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "Total;;9;9;", "id;day;mean;n;note", ";;;;", "1;2;3;4;5;6", '8;"open']),
    st.integers(2, 12),
)
def test_a_spelling_is_guessed_from_the_whole_file(book, kind, end, last, block):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "book")
        text = f"A title{end}{book.to_csv(sep=';', index=False, lineterminator=end)}{last}"
        if kind == "parquet":
            book.to_parquet(path, row_group_size=7)
        else:
            path.write_bytes(gzip.compress(text.encode()) if kind == "gzip" else text.encode(kind))
        monitor = monitor_of(path, features=["note"], quality={"expectations": [NOTE]})
        expected = findings(monitor, whole=True)
        with blocks_of(block):
            assert findings(monitor) == expected


def typed_book(size, months=3, seed=0):
    rng = np.random.default_rng(seed)
    days = [MONTHS[months * row // size].start for row in range(size)]
    return pd.DataFrame(
        {"id": np.arange(size), "day": days, "mean": rng.random(size), "n": rng.poisson(1, size)}
    ).assign(region=rng.choice([" north", "south", ""], size), unused=1.5)


@pytest.mark.slow
@unshrunk
@given(
    st.lists(st.integers(0, 40), max_size=4),
    st.integers(1, 40),
    st.integers(4, 60),
    st.sampled_from(["sorted", "shuffled", "with blanks"]),
    st.sampled_from([None, "{}", "{:03}"]),
)
def test_files_row_groups_and_pieces_make_no_difference(ends, group, block, order, key):
    book = typed_book(40).astype({"id": "Int64"})
    book = book if order == "sorted" else book.sample(frac=1, random_state=0)
    if order == "with blanks":
        book.loc[5, "id"] = book.loc[9, "day"] = book.loc[11, "mean"] = None
    with tempfile.TemporaryDirectory() as folder:
        keys = {"segments": "region"}
        if key:
            claims = "".join(f"{key.format(n * n % 50)},2020-0{n % 5 + 4}-01\n" for n in range(30))
            (path := Path(folder, "claims.csv")).write_text("id,on\n" + claims)
            outcomes = {"file": path, "key": "id", "aggregate": "count", "time": "on"}
            keys |= {"outcomes": outcomes, "columns": {"outcome": None}}
        book.to_parquet(one := Path(folder, "one.parquet"), index=False)
        expected = findings(monitor_of(one, **keys), whole=True, placed=False)
        (many := Path(folder, "many")).mkdir()
        for at, rows in enumerate(np.split(np.arange(40), sorted(ends))):
            book.iloc[rows].to_parquet(many / f"{at}.parquet", index=False, row_group_size=group)
        with blocks_of(block):
            assert findings(monitor_of(many, **keys), placed=False) == expected


@pytest.mark.parametrize(
    ("first", "last", "notes"),
    [
        ("-,-,(%),-", "Total,,1,1", ["row 2, which holds units", "row 43, which holds totals"]),
        ("Total,2020-01-01,1,1", "Total,2020-01-01,1,1", []),
        ("a,2020-01-01,1,1", "z,2020-01-01,41,41", []),
    ],
)
def test_only_the_ends_of_the_file_may_be_units_and_totals(tmp_path, first, last, notes):
    rows = [first, *(f"{row},2020-01-01,1,1" for row in range(40)), last, *[",,,"] * 90]
    (path := tmp_path / "book.csv").write_text("\n".join(["id,day,mean,n", *rows]))
    expected = findings(monitor_of(path), whole=True)
    with blocks_of(4):
        assert findings(monitor_of(path)) == expected
    assert expected[3][1] == [f"Left out {note}." for note in notes]
    assert ("sum of the others" in str(expected)) == last.startswith("z")


@pytest.mark.parametrize(("other", "claims"), [("099", 1), ("07", 0)])
def test_ids_in_two_pieces_do_not_become_one(tmp_path, other, claims):
    ids = ["7", *map(str, range(100, 120)), other]
    typed_book(22, 1).assign(id=ids).to_parquet(path := tmp_path / "book.parquet")
    (tmp_path / "claims.csv").write_text("id\n99\n" if claims else "id\n7\n")
    outcomes = {"file": tmp_path / "claims.csv", "key": "id", "aggregate": "count"}
    with blocks_of(8):
        rows = FileSource(monitor_of(path, {"outcome": None}, outcomes=outcomes)).read(MONTHS[:1])
    assert rows.numbers["outcome"].tolist() == [1 - claims, *[0] * 20, claims]


def test_outcomes_may_not_count_in_two_pieces_of_other_periods(tmp_path):
    typed_book(30).assign(id=np.arange(30) % 25).to_parquet(path := tmp_path / "book.parquet")
    (tmp_path / "claims.csv").write_text("id\n2\n")
    outcomes = {"file": tmp_path / "claims.csv", "key": "id", "aggregate": "count"}
    with blocks_of(8), pytest.raises(ConfigError, match="id 2 is in both 2020-01 and 2020-03"):
        FileSource(monitor_of(path, {"outcome": None}, outcomes=outcomes))


@pytest.fixture
def work(monkeypatch):
    """Which files and row groups are read, how many rows are unpacked, and how many shelved."""
    done = {"read": [], "rows": 0, "shelved": 0}
    small, batches, put = file_chunks.read_file, ParquetFile.batches, Shelf.put

    def reading(path, name, *others):
        done["read"].append(name)
        return small(path, name, *others)

    def unpacking(file, groups, rows):
        done["read"] += groups
        for batch in batches(file, groups, rows):
            done["rows"] += len(batch)
            yield batch

    def shelving(shelf, rows):
        done["shelved"] += len(rows.period)
        return put(shelf, rows)

    monkeypatch.setattr(file_chunks, "read_file", reading)
    monkeypatch.setattr(ParquetFile, "batches", unpacking)
    monkeypatch.setattr(Shelf, "put", shelving)
    return done


def test_a_period_is_read_from_its_own_files_and_row_groups(tmp_path, work):
    book = typed_book(120, 12)
    (folder := tmp_path / "months").mkdir()
    for month in range(12):
        book[10 * month : 10 * month + 10].to_parquet(folder / f"{month}.parquet")
    book.to_parquet(path := tmp_path / "book.parquet", row_group_size=8)
    for place, block, read in ((folder, 1000, ["4.parquet"]), (path, 20, [5, 6])):
        with blocks_of(block):
            source = FileSource(monitor_of(place))
            work["read"].clear()
            assert source.read([MONTHS[4]]).ids["id"].tolist() == [*range(40, 50)]
        assert work["read"] == read


@pytest.mark.parametrize(
    ("order", "group", "passes"),
    [("sorted", 16, 1), ("sorted", 240, 1), ("reversed", 240, 4), ("shuffled", 16, 4)],
)
def test_a_backfill_reads_each_row_a_few_times_at_most(tmp_path, work, order, group, passes):
    book = typed_book(240, 12)
    book = {"sorted": book, "reversed": book[::-1], "shuffled": book.sample(frac=1, random_state=0)}
    book[order].to_parquet(path := tmp_path / "book.parquet", row_group_size=group)
    with blocks_of(32):
        source = FileSource(monitor_of(path))
        work["rows"] = 0
        ids = [sorted(source.read([month]).ids["id"]) for month in MONTHS]
    assert ids == np.arange(240).reshape(12, 20).tolist()
    assert work["rows"] <= 240 * passes
    assert work["shelved"] == (0 if order == "sorted" else 240)


def test_a_gzipped_file_is_not_unpacked_anew_for_each_period(tmp_path, monkeypatch):
    typed_book(240, 12)[::-1].to_csv(path := tmp_path / "book.csv.gz", index=False)
    with blocks_of(32):
        source, offsets, piece = FileSource(monitor_of(path)), [], LargeText.piece
        monkeypatch.setattr(
            LargeText, "piece", lambda x, cut: offsets.append(cut[0]) or piece(x, cut)
        )
        assert [len(source.read([month]).period) for month in MONTHS] == [20] * 12
    assert np.count_nonzero(np.diff(offsets) < 0) <= 3


@pytest.mark.parametrize("name", ["book.parquet", "book.csv", "book.csv.gz"])
def test_pieces_have_limits_of_their_own(tmp_path, monkeypatch, name):
    book, path = typed_book(100), tmp_path / name
    book.to_parquet(path) if "parquet" in name else book.to_csv(path, index=False)
    for limit, value in (("FILE_ROWS", 50), ("FILE_BYTES", 500), ("BLOCK_ROWS", 20)):
        monkeypatch.setattr(limits, limit, value)
    assert sum(x.rows for x in FileSource(monitor_of(path)).survey(None).totals.values()) == 100
    for limit, words in (("STREAMED_ROWS", "more rows than"), ("STREAMED_BYTES", "holds more")):
        with monkeypatch.context() as patch:
            patch.setattr(limits, limit, 99)
            with pytest.raises(InputError, match=f"{words}.* the limit"):
                FileSource(monitor_of(path))


@pytest.mark.parametrize("name", ["book.parquet", "book.csv", "book.csv.gz"])
@pytest.mark.parametrize("rows", [10, 400])
def test_a_file_that_is_rewritten_while_it_streams(tmp_path, name, rows):
    def write(book):
        book.to_parquet(path, row_group_size=9) if "parquet" in name else book.to_csv(path)

    def consume(pieces):
        next(pieces)
        write(typed_book(rows, 1, seed=1))
        return list(pieces)

    path = tmp_path / name
    write(typed_book(100, 1))
    with blocks_of(20), pytest.raises(TransientError, match="changed while they were read"):
        FileSource(monitor_of(path)).stream(MONTHS[0], "rows", consume)


def test_columns_that_are_not_wanted_still_show_the_decimal_mark(tmp_path):
    book = typed_book(30, 1).assign(mean="1,250", unused="0,5")
    pq.write_table(pa.Table.from_pandas(book), path := tmp_path / "book.parquet")
    for block in (8, 100):
        with blocks_of(block):
            assert FileSource(monitor_of(path)).survey(None).totals[MONTHS[0]].prediction == 37.5


@given(st.integers(0, 99), st.sampled_from([[], [np.nan], [1e300], [1e18, -1e18], [-0.5]]))
def test_the_quick_sum_is_the_exact_one(seed, odd):
    values = np.append(np.random.default_rng(seed).lognormal(0, 3, 2000), odd)
    assert _sum(values) == math.fsum(x for x in values if abs(x) < 1e100)
