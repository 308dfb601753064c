"""Who decided what."""

import json
import re

import pandas as pd
import pytest
from fastapi.testclient import TestClient

from calib_app.dashboard import create_app
from tests.pipeline import policies
from tests.stored import filling, write_config


@pytest.fixture
def drifted(book):
    book.load(policies(range(4), factor=1.8)).run(3)
    return book


def entries(cli, book, *names):
    result = cli("decisions", *names, "-c", book.path, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_the_command_the_route_and_the_page_list_the_same_decisions(cli, drifted):
    config = ("-c", drifted.path)
    assert "No decision" in cli("decisions", *config).stdout
    cli("alerts", "ack", 1, "--by", "pricing", "--note", "<b>Seen</b>", *config)
    cli("reset", "motor", "--by", "committee", "--note", "Refitted", "--yes", *config)
    found = entries(cli, drifted)
    assert [(x["by"], x["monitor"], x["action"], x["note"]) for x in found] == [
        ("committee", "motor", "reset", "Refitted"),
        ("pricing", "motor", "acknowledge", "<b>Seen</b>"),
    ]
    client = TestClient(create_app(drifted.config), "http://127.0.0.1")
    assert client.get("/api/decisions?monitor=motor").json() == found
    assert "&lt;b&gt;Seen" in client.get("/decisions").text
    assert "Refitted" in cli("decisions", "motor", *config).stdout
    assert cli("decisions", "moter", *config).exit_code == 2


def test_a_monitor_that_has_left_the_config_keeps_its_record(cli, drifted):
    cli("alerts", "resolve", 1, "-c", drifted.path)
    drifted.path.write_text(drifted.path.read_text().replace("motor:", "fleet:"))
    assert len(entries(cli, drifted, "motor")) == 1
    assert entries(cli, drifted, "fleet") == []


@pytest.mark.parametrize(
    "command",
    [
        ("alerts", "ack", 1),
        ("alerts", "resolve", 1, "--note", " "),
        *((name, "motor", "--yes") for name in ("accept", "reset", "rebuild", "retire")),
    ],
)
def test_a_compulsory_note_stops_every_decision_that_has_none(cli, drifted, command):
    before = drifted.configure({"require_notes": True}).everything()
    result = cli(*command, "-c", drifted.path)
    assert (result.exit_code, "require_notes" in result.stderr) == (2, True)
    assert drifted.everything() == before


def test_the_next_run_records_each_edited_setting_without_secrets(cli, drifted):
    query = {"url": "sqlite:///source.db", "query": "select * from policies where id != 'hush'"}
    drifted.configure(materiality=0.2, changed={"by": "committee", "note": "A small book"}).run(3)
    drifted.configure(source=query).run(3)
    drifted.run(4)
    found = entries(cli, drifted)
    assert {x["action"] for x in found} == {"setting"}
    assert [x["subject"].split()[0] for x in found] == [
        "source.table",
        "source.query",
        "materiality",
    ]
    assert found[-1]["subject"] == "materiality from the default to 0.2"
    assert [(x["by"], x["note"]) for x in found][-1] == ("committee", "A small book")
    assert found[0]["note"] is None
    assert "hush" not in str(drifted.everything())


def test_reports_hold_all_that_an_epoch_found_and_who_did_what(cli, book, tmp_path):
    frame = policies(range(4), rows=4000)
    frame.loc[frame.index % 50 == 0, "region"] = "island"
    frame.loc[frame.region == "island", "claims"] *= 2
    book.configure(segments=["region"]).load(frame).run(4)
    cli("reset", "motor", "--by", "committee", "--note", "Repriced", "--yes", "-c", book.path)
    client = TestClient(create_app(book.config), "http://127.0.0.1")
    for path in ("/monitors/motor?epoch=1", "/reports/motor?epoch=1"):
        page = client.get(path).text
        assert "with no drift alert" not in page
        assert ("It found: " in page, "Repriced" in page, "committee" in page) == (True,) * 3
    cli("report", "motor", "--epoch", 1, "-o", tmp_path / "r.xlsx", "-c", book.path)
    assert pd.read_excel(tmp_path / "r.xlsx", "Decisions", engine="openpyxl").note.tolist() == [
        "Repriced"
    ]


def test_the_drift_alert_leads_and_none_is_cut(tmp_path):
    config = write_config(tmp_path, {"m": {}})
    with filling(config, "m") as one:
        one.drifted()
        for number in range(61):
            one.alert("segment", subject=str(number), title=f"level {number} is off")
    client = TestClient(create_app(config), "http://127.0.0.1")
    for path in ("/monitors/m", "/reports/m"):
        page = client.get(path).text
        assert 0 < page.index("A drift alert") < page.rindex("Level 0 is off")
        assert len(set(re.findall(r"Level \d+ is off", page))) == 61


def test_a_checked_file_gives_a_workbook_under_that_name(cli, tmp_path):
    policies(range(3)).to_csv(tmp_path / "f.csv", index=False)
    columns = "--prediction frequency --outcome claims --exposure years --time day --segment region"
    flags = f"{columns} --family poisson --splits 10".split()
    result = cli("check", tmp_path / "f.csv", *flags, "--report", tmp_path / "x.xlsx")
    assert result.exit_code == 0, result.output
    sheets = pd.read_excel(tmp_path / "x.xlsx", None, engine="openpyxl")
    assert (sheets["Periods"].rows.tolist(), len(sheets["Segments"])) == ([400] * 3, 2)
