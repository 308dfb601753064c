"""Who decided what."""

import json

import pytest
from fastapi.testclient import TestClient

from calib_app.dashboard import create_app
from tests.pipeline import policies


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
