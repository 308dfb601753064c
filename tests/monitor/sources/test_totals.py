"""Rows add up to their survey, and events to their triangle, unless the source has changed."""

import math
import shutil
from collections import Counter
from datetime import date

import numpy as np
import pytest

from calib_core.errors import InputError
from calib_monitor.errors import TransientError
from calib_monitor.periods import Period
from calib_monitor.sources import file_chunks, sql

DOUBLE = "DOUBLE PRECISION"
DAYS = [date(2024, 1, 5), date(2024, 3, 9), date(2024, 3, 31)]
CLAIMS = {"table": "claims", "key": "policy", "time": "seen"}
TEXTS = ["0.5", " 2 ", "3\t", "1\r", "1e-120", "1e2", "٣", "YES", "no\t", "ýes", "n/a", "", "inf"]
COLUMNS = {
    "text": ("VARCHAR(20)", [*TEXTS, "nan", "0x10", "1_0", "-0", None]),
    "huge": (DOUBLE, [0.5, 1e100, 3.0, 1.7e308, None, math.inf, -math.inf, math.nan]),
    "cancelling": (DOUBLE, [1e15, 0.1, 0.7, -1e15, 0.3, 1e-3, 3e14, -3e14]),
    "single": ("FLOAT", [0.1, 0.7, 1234.567, None]),
    "decimal": ("NUMERIC(12, 4)", [0.1, 12345.6789, None]),
    "whole": ("BIGINT", [2**53 + 1, 3, 0, None]),
    "boolean": ("BOOLEAN", [True, False, None]),
}
files = pytest.mark.parametrize("anywhere", ["csv", "parquet", "folder"], indirect=True)


def column(anywhere, name):
    kind, values = COLUMNS[name]
    if name == "huge" and (anywhere.mysql or anywhere.kind == "firebird"):
        values = values[:5]
    if name == "text" and anywhere.kind == "firebird":
        values = [text for text in values if text != "1\r"]
    return kind, values


def by_period(rows, periods):
    events, cells = rows.events, Counter()
    for row, count, day in zip(events.row, events.count, events.known_on.tolist(), strict=True):
        cells[periods[rows.period[row]], day and Period.containing(day, "month")] += np.nan_to_num(
            count
        )
    return cells


def assert_consistent(anywhere, monkeypatch, slack=0, **settings):
    with anywhere.open(**settings) as source:
        surveyed, triangle = source.survey(None).totals, source.triangle(None)
        periods = min(surveyed).through(max(surveyed))
        for size in (10**9, 1):
            monkeypatch.setattr(sql, "ARROW_ROWS", size)
            for events in (False, True):
                rows = source.read(periods, events=events)
                first, empty, last = rows.totals(3)
                assert ([first, last], empty.rows) == (list(surveyed.values()), 0)
            for cells in (by_period(r, periods) for r in (rows, source.read_eventful(periods))):
                for cell in {*cells, *triangle}:
                    assert cells[cell] == pytest.approx(triangle.get(cell, 0), 1e-12, slack)


@pytest.mark.parametrize("name", COLUMNS)
def test_awkward_values(anywhere, monkeypatch, name):
    kind, values = column(anywhere, name)
    rows = [(i, day, v, v, v, DAYS[2]) for day in DAYS for i, v in enumerate(values)]
    anywhere.scored(rows, p=kind, y=kind, e=kind, seen="DATE")
    columns = {"exposure": "e", "outcome_time": "seen"}
    assert_consistent(anywhere, monkeypatch, name == "cancelling", columns=columns)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["text", "huge", "cancelling"])
def test_joined_outcomes(anywhere, monkeypatch, name):
    kind, values = column(anywhere, name)
    policies = [(i, DAYS[i % 3], 0.1, 0) for i in range(30)]
    twins = [policies[1], (2, DAYS[1], 0.7, 0), (None, DAYS[0], 0.1, 0), (3, None, 0.1, 0)]
    anywhere.scored(policies + twins)
    claims = [(i, [*DAYS, None][i % 4], value) for i, value in enumerate(values)]
    claims += [(25, DAYS[i % 2], value) for i, value in enumerate(values)] + claims[:2]
    anywhere.create("claims", {"policy": "INTEGER", "seen": "DATE", "paid": kind}, claims)
    paid = CLAIMS | {"aggregate": "sum", "value": "paid"}
    for outcomes in (paid, CLAIMS | {"aggregate": "count"}, CLAIMS | {"aggregate": "any"}):
        assert_consistent(anywhere, monkeypatch, name == "cancelling", outcomes=outcomes)
    assert_consistent(anywhere, monkeypatch, name == "cancelling", outcomes=paid, family="gamma")


def test_labels(anywhere, monkeypatch):
    labels = ["Bad", "bad ", "BAD\t", "bád", "good", "2.0", "2", " ", None]
    rows = [(i, day, 0.1, y, DAYS[2]) for day in DAYS for i, y in enumerate(labels)]
    anywhere.scored(rows, y="VARCHAR(9)", seen="DATE")
    told = {"event": ["bad", "2"], "family": "bernoulli", "columns": {"outcome_time": "seen"}}
    assert_consistent(anywhere, monkeypatch, **told)


def book(anywhere, claims):
    anywhere.scored([(i, DAYS[0], 0.1, 0) for i in range(9)])
    anywhere.create("claims", {"policy": "INTEGER", "seen": "DATE"}, claims)
    return {"outcomes": CLAIMS | {"aggregate": "count"}}


def remove(path):
    shutil.rmtree(path) if path.is_dir() else path.unlink()


def test_a_reload_after_the_survey_shows_in_the_totals(anywhere):
    claims = [(i, DAYS[1]) for i in range(9)]
    with anywhere.open(**book(anywhere, claims)) as source:
        [(period, surveyed)] = source.survey(None).totals.items()
        if anywhere.url:
            anywhere.sql("DELETE FROM claims WHERE policy > 5")
        else:
            remove(anywhere.path("claims"))
            anywhere.create("claims", {"policy": "INTEGER", "seen": "DATE"}, claims[:6])
        for events in (False, True):
            [read] = source.read([period], events=events).totals(1)
            assert (read.differences(surveyed), read.outcome) == (["outcome"], 6)


@files
def test_files_that_vanish_after_the_survey_may_come_back(anywhere):
    with anywhere.open(**book(anywhere, [(1, DAYS[1])] * 2)) as source:
        periods = list(source.survey(None).totals)
        anywhere.path("scored").rename(away := anywhere.folder / "away")
        with pytest.raises(TransientError, match="changed while they were read"):
            source.read(periods)
        away.rename(anywhere.path("scored"))
        assert len(source.read(periods).period) == 9
    remove(anywhere.path("scored"))
    with pytest.raises(InputError, match="there is no file"), anywhere.open():
        pass


@files
@pytest.mark.parametrize("change", ["vanishes", "is cut short"])
def test_a_file_that_changes_while_it_is_read(anywhere, monkeypatch, change):
    settings, read = book(anywhere, [(1, DAYS[1])] * 2), file_chunks.read_file

    def spoiling(path, *arguments):
        if change == "vanishes":
            path.unlink()
        else:
            path.write_bytes(path.read_bytes()[:-12])
        return read(path, *arguments)

    monkeypatch.setattr(file_chunks, "read_file", spoiling)
    with pytest.raises(TransientError, match="changed while"), anywhere.open(**settings):
        pass
