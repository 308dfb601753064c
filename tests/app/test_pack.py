"""The committee's pack."""

import math
import re
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from fastapi.testclient import TestClient
from sqlalchemy import update

from calib_app.dashboard import create_app
from calib_monitor.queries.pack import read_pack
from calib_monitor.store import open_store, schema
from tests.pipeline import policies
from tests.stored import filling, write_config

TODAY = datetime.now(UTC).date()


def pack_of(config, **days):
    with open_store(config, create=False) as store, store.reading() as connection:
        return read_pack(connection, config, **days)


def let_pass(book, days):
    """Moves all that is stored so far into the past."""
    with open_store(book.config) as store, store.writing() as connection:
        for table in schema.metadata.tables.values():
            times = [column for column in table.c if isinstance(column.type, schema.Moment)]
            for row in connection.execute(table.select()).mappings().all() if times else ():
                moved = {x.name: row[x.name] and row[x.name] - timedelta(days) for x in times}
                connection.execute(update(table).filter_by(id=row["id"]).values(moved))


def gist(pack):
    (sheet,) = pack.sheets
    status = sheet.status
    figures = status.periods, status.actual, status.log_e, status.open_alerts, status.epoch
    return status.light, status.light_reason, status.conditions, status.estimates, figures


def test_as_of_gives_the_pack_that_was_written_on_that_day(any_book, cli):
    book = any_book.configure(segments=["region"], audit={"splits": 10}, materiality=0.25)
    book.load(policies(range(6))).load(policies(range(6, 14), factor=1.8))
    steps = [
        lambda: book.run(6),
        lambda: book.run(9),
        lambda: book.run(11),
        lambda: cli("alerts", "resolve", 1, "-c", book.path),
        lambda: cli("reset", "motor", "--from", "2021-01-01", "--yes", "-c", book.path),
        lambda: book.run(14),
    ]
    written = []
    for step in steps:
        step()
        written.append(gist(pack_of(book.config)))
        let_pass(book, 10)
    assert [light for light, *_ in written[:2]] == ["green", "red"]
    assert len({str(one) for one in written}) == len(steps)
    for age, then in enumerate(reversed(written), 1):
        assert gist(pack_of(book.config, as_of=TODAY - timedelta(10 * age))) == then
    changes = pack_of(book.config, as_of=TODAY - timedelta(30), since=TODAY - timedelta(60))
    (sheet,) = changes.sheets
    assert (sheet.before, [x.action for x in sheet.decisions]) == ("green", ["resolve"])
    assert not pack_of(book.config, as_of=TODAY - timedelta(61)).sheets[0].periods


@pytest.fixture
def inventory(tmp_path):
    config = write_config(tmp_path, {name: {} for name in ("<b>weak", "=strong", "calm", "new")})
    for name, log_e in (("<b>weak", math.log(79)), ("=strong", math.log(81))):
        with filling(config, name) as one:
            one.drifted((0.0, 1.0, log_e)).run()
    with filling(config, "calm") as one:
        one.epoch([0.0]).audit("2015-01", 0.0).run()
    return config


def test_findings_are_marked_once_they_pass_k_over_alpha(inventory):
    pack = pack_of(inventory)
    assert pack.tests == 4
    assert "at most 0.2 false alerts" in pack.chance_sentence
    marks = {sheet.status.name: pack.stands_out(sheet, x) for sheet, x in pack.errors}
    assert marks == {"<b>weak": False, "=strong": True}
    assert {sheet.cost(x) for sheet, x in pack.errors} == {"30 more events"}
    assert [sheet.status.name for sheet, _ in pack.due] == ["=strong", "<b>weak"]


def test_the_page_and_the_workbook_hold_every_model_and_keep_text_as_text(inventory, cli, tmp_path):
    for name in ("pack.html", "pack.xlsx"):
        assert cli("pack", "-c", inventory.path, "-o", tmp_path / name).exit_code == 0
    html = (tmp_path / "pack.html").read_text()
    assert ("<script" in html, "<b>weak" in html, html.count("<h2>Methods")) == (False, False, 1)
    assert len(re.findall('<section id="model-', html)) == 4
    lights = pd.read_excel(tmp_path / "pack.xlsx", "Lights", engine="openpyxl")
    assert dict(zip(lights.monitor, lights.light, strict=True)) == {
        "=strong": "red",
        "<b>weak": "red",
        "calm": "grey",
        "new": "grey",
    }
    client = TestClient(create_app(inventory), "http://127.0.0.1")
    assert 'href="/pack"' in client.get("/").text
    assert "4 models on" in client.get("/pack").text
    cli("pack", "calm", "-c", inventory.path, "-o", tmp_path / "one.html")
    assert "weak" not in (tmp_path / "one.html").read_text()


@pytest.mark.parametrize(
    "flags",
    [
        ("-o", "pack.pdf"),
        ("--as-of", "2999-01-01"),
        ("--as-of", "2020-01-01", "--since", "2020-01-02"),
        ("nobody",),
    ],
)
def test_a_pack_that_cannot_be_is_refused(inventory, cli, flags, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert cli("pack", "-c", inventory.path, *flags).exit_code == 2
    assert not list(tmp_path.glob("pack.*"))
