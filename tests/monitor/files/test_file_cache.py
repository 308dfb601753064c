"""What a run keeps of files for the next one."""

import gzip
import os

import pytest

from calib_monitor import limits
from calib_monitor.errors import SourceChangedError
from calib_monitor.files.parquet import ParquetFile
from calib_monitor.sources import file_cache, file_chunks, open_source
from calib_monitor.sources.file import FileSource
from tests.pipeline import policies


@pytest.fixture
def kept(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(file_cache, "SMALLEST_BYTES", 0)
    monkeypatch.setattr(file_cache, "SETTLING_SECONDS", 0)
    monkeypatch.setattr(file_chunks, "CHUNK_BYTES", 1)
    return lambda: list((tmp_path / "cache").rglob("*.gz"))


@pytest.fixture
def read(monkeypatch):
    names, original = [], file_chunks.read_file

    def reading(path, name, *others):
        names.append(name)
        return original(path, name, *others)

    monkeypatch.setattr(file_chunks, "read_file", reading)
    return names


@pytest.fixture
def months(book, kept):
    (folder := book.folder / "months").mkdir()
    for month in range(3):
        policies([month]).to_csv(folder / f"{month}.csv", index=False)
    book.configure(source={"file": "months"}, audit=True)
    return folder


def remembering(book):
    return FileSource(book.config.monitor("motor"), remember=True)


@pytest.mark.slow
def test_a_run_reads_only_what_is_new_and_validate_keeps_nothing(book, months, kept, read, cli):
    assert cli("validate", "-c", book.path).exit_code == 0
    assert kept() == []
    book.run(3)
    read.clear()
    book.run(3)
    assert read == []
    assert sorted(x.name for x in months.iterdir()) == ["0.csv", "1.csv", "2.csv"]
    assert b"1-17" not in gzip.decompress(kept()[0].read_bytes())
    policies([3]).to_csv(months / "3.csv", index=False)
    assert book.run(4).periods == 1
    assert read[0] == "3.csv"


@pytest.mark.slow
@pytest.mark.parametrize("change", ["rewritten with its size and time", "removed"])
def test_a_change_is_still_a_revision(book, months, change):
    book.configure(audit=False).run(3)
    path = months / "1.csv"
    before = path.stat()
    if change == "removed":
        path.unlink()
    else:
        path.write_text(path.read_text().replace(",0\n", ",1\n"))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert path.stat().st_size == before.st_size
    book.run(3)
    assert book.column("alerts", "kind") == ["revision"]


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_what_is_recalled_is_what_was_surveyed(book, kept, read, monkeypatch, kind):
    rows = policies(range(3), rows=40).assign(known="2020-06-01")
    rows = rows.assign(claims=rows.claims.map({0: "good"}).fillna("bad"))
    rows.loc[3, "day"] = rows.loc[4, "region"] = rows.loc[rows.index[::2], "known"] = None
    getattr(rows, f"to_{kind}")(book.folder / "rows", index=False)
    book.monitor["columns"] |= {"outcome_time": "known"}
    book.configure(source={"file": "rows"}, each="region", event="bad")
    monkeypatch.setattr(limits, "BLOCK_ROWS", 50)
    first = remembering(book)
    with monkeypatch.context() as patch:
        patch.setattr(file_chunks.Chunks, "_large", None)
        patch.setattr(ParquetFile, "__init__", None)
        second = remembering(book)
    assert second.surveys(None) == first.surveys(None)
    assert second.triangles(None) == first.triangles(None) != {}
    totals = first.survey(None).totals
    assert second.read([*totals]).totals(3) == [*totals.values()]


def test_new_outcomes_and_other_settings_are_surveyed_afresh(book, months, read):
    def outcomes():
        return sum(x.outcome for x in remembering(book).survey(None).totals.values())

    book.monitor["columns"].pop("outcome")
    (claims := book.folder / "claims.csv").write_text("id\n0-1\n0-1\n")
    book.configure(outcomes={"file": "claims.csv", "key": "id", "aggregate": "count"})
    assert [outcomes(), outcomes(), len(read)] == [2, 2, 3]
    claims.write_text("id\n0-1\n0-1\n2-5\n")
    assert outcomes() == 3
    book.configure(outcomes=book.monitor["outcomes"] | {"aggregate": "any"})
    assert outcomes() == 2


@pytest.mark.parametrize(
    "damage", [b"", b"words", gzip.compress(b"[1]"), gzip.compress(b"{}")[:-3]]
)
def test_damage_costs_only_time(book, months, kept, read, damage):
    survey = remembering(book).survey(None)
    kept()[0].write_bytes(damage)
    assert remembering(book).survey(None) == remembering(book).survey(None) == survey
    assert len(read) == 6


def test_nothing_is_kept_where_it_cannot_or_must_not_be(book, months, monkeypatch):
    for home in (book.path / "a file is no folder", months / "cache"):
        monkeypatch.setenv("XDG_CACHE_HOME", str(home))
        assert len(remembering(book).survey(None).totals) == 3
        assert not home.exists()


def test_a_file_that_was_just_written_is_read_again(book, months, read, monkeypatch):
    monkeypatch.setattr(file_cache, "SETTLING_SECONDS", 60)
    remembering(book), remembering(book)
    assert len(read) == 6


def test_a_survey_goes_if_rows_contradict_it_or_nobody_uses_it(book, months, kept):
    remembering(book)
    os.utime(old := kept()[0], (0, 0))
    monitor = book.configure(period="year").config.monitor("motor")
    with pytest.raises(SourceChangedError), open_source(monitor, book.folder, remember=True):  # noqa: PT012
        assert len(kept()) == 1
        assert not old.exists()
        raise SourceChangedError("other rows")
    assert kept() == []
