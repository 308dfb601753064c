import math

import pytest

from calib_monitor.detectors.stability.indices import shift, stability_sentence
from calib_monitor.queries.monitor_page import read_monitor_page
from calib_monitor.sources import batches
from calib_monitor.sources.sql import SqlSource
from calib_monitor.store import open_store
from tests.pipeline import Book, policies


def found(book):
    with open_store(book.config) as store, store.reading() as connection:
        return read_monitor_page(connection, book.config, "motor").stability


def test_open_periods_have_an_index_that_follows_the_source(any_book):
    book, rows = any_book, policies(range(3), rows=1000)
    last = rows.day >= "2020-03"
    rows.loc[last, "claims"] = None
    rows.loc[last, "region"] = ["north"] * 900 + ["south"] * 100
    book.configure(segments="region", maturity="6 months").load(rows).run(3)
    stability = found(book)
    assert stability.reference == ("2020-01",)
    assert [(x.period, x.segment, shift(x)) for x in stability.indices] == [
        ("2020-02", None, ""),
        ("2020-02", "region", ""),
        ("2020-03", None, ""),
        ("2020-03", "region", "large"),
    ]
    assert stability.indices[-1].psi == pytest.approx(0.4 * math.log(9))
    assert "region has shifted" in stability_sentence(stability)
    book.sql("UPDATE policies SET frequency = frequency * 1.5 WHERE day LIKE '2020-02%'")
    book.run(3)
    assert [shift(x) for x in found(book).indices] == ["large", "", "", "large"]
    book.sql("UPDATE policies SET frequency = frequency * 1.5 WHERE day LIKE '2020-01%'")
    book.run(3)
    assert [shift(x) for x in found(book).indices] == ["", "", "large", "large"]
    assert not book.stored("alerts")


@pytest.mark.parametrize("batch_rows", [400, 10_000])
def test_a_backfill_equals_many_runs_and_reads_each_period_once(tmp_path, monkeypatch, batch_rows):
    rows = policies(range(6), rows=400)
    stepwise, at_once = (
        Book(tmp_path / name).configure(segments="region", maturity="2 months").load(rows)
        for name in ("stepwise", "at_once")
    )
    for month in range(1, 7):
        stepwise.run(month)
    surveys, read, survey, fetch = [], [], SqlSource.survey, SqlSource.read
    monkeypatch.setattr(batches, "BATCH_ROWS", batch_rows)
    monkeypatch.setattr(SqlSource, "survey", lambda s, at: surveys.append(at) or survey(s, at))
    monkeypatch.setattr(
        SqlSource, "read", lambda s, batch, **_: read.extend(batch) or fetch(s, batch)
    )
    assert at_once.run(6).periods == 4
    assert len(surveys) == 1
    assert [period.label for period in read] == [f"2020-0{month}" for month in range(1, 7)]
    assert found(at_once).reference == ("2020-01", "2020-02", "2020-03")
    assert len(found(at_once).indices) == 6
    assert found(at_once) == found(stepwise)
