"""Deciding from the page, with forms sent as a browser would send them."""

import html
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from calib_monitor.alerts.lifecycle import AlertBook
from calib_monitor.notices import AllClear
from tests.app.dashboard.test_pages import words
from tests.pipeline import policies
from tests.stored import filling, write_config


def filled(response, **typed):
    """The hidden fields of the page's first form that posts, and what is typed into it."""
    form = re.search(r'(?s)<form[^>]*method="post".*?</form>', response.text)[0]
    hidden = re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', form)
    return {name: html.unescape(value) for name, value in hidden} | typed


def record(client):
    found = client.get("/api/decisions").json()
    return [(x["action"], x["by"], x["note"]) for x in reversed(found) if x["action"] != "setting"]


def state(client):
    return client.get("/api/alerts?kind=drift").json()[0]["state"]


@pytest.fixture
def held(any_book, client_for):
    frame = policies(range(4))
    frame.loc[400:500, "years"] = -1
    any_book.configure().load(frame).run(3)
    return client_for(any_book.config)


def test_resolving_asks_first_counts_once_and_can_be_undone(client):
    card = filled(client.get("/alerts"), note="Refitted", by="kim", ask="yes")
    asked = client.post("/alerts/1/resolve", data=card)
    assert "Resolve alert 1? motor: a drift alert It will be closed" in words(asked)
    assert 'value="Refitted"' in asked.text
    assert record(client) == []
    form = filled(asked, note="Refitted", by="kim")
    for _ in range(2):
        client.post("/alerts/1/resolve", data=form).raise_for_status()
    asked = client.post("/alerts/1/reopen", data={"ask": "yes"})
    for _ in range(2):
        page = client.post("/alerts/1/reopen", data=filled(asked, note="Not live", by="lee"))
    assert re.search("Resolved by kim .* Reopened by lee .* Not live", words(page))
    client.post("/alerts/1/resolve", data=form)
    assert "no longer what you were shown" in words(
        client.post("/alerts/1/resolve", data=form | {"by": "max"}), 409
    )
    assert record(client) == [("resolve", "kim", "Refitted"), ("reopen", "lee", "Not live")]
    assert state(client) == "open"
    assert client.get("/api/monitors/motor/status").json()["state"] == "drift"


@pytest.mark.parametrize("action", ["acknowledge", "resolve"])
def test_a_note_that_comes_after_a_colleague_has_resolved_is_kept(client, action):
    form = filled(client.get("/alerts"), note="It is the north", by="lee")
    client.post("/api/alerts/1/resolve", json={"by": "kim"})
    page = words(client.post(f"/alerts/1/{action}", data=form))
    assert re.search("Someone else .* Resolved by kim .* Note by lee .* It is the north", page)
    client.post(f"/alerts/1/{action}", data=form)
    assert record(client) == [("resolve", "kim", None), ("note", "lee", "It is the north")]
    assert state(client) == "resolved"


def test_a_note_that_cannot_be_kept_is_handed_back(client):
    assert "A long thought" in words(
        client.post("/alerts/9/resolve", data={"note": "A long thought"}), 404
    )


def test_an_empty_note_records_nothing(client):
    for _ in range(2):
        client.post("/alerts/1/acknowledge", data={"note": " ", "by": "kim"}).raise_for_status()
    client.post("/api/alerts/1/acknowledge", json={"note": " "}).raise_for_status()
    assert record(client) == [("acknowledge", "kim", None)]


def test_a_typed_name_stays_until_someone_else_signs_in(client):
    page = client.post("/alerts/1/acknowledge", data={"by": "Zoë; K"})
    assert 'value="Zoë; K"' in page.text
    client.post("/alerts/1/resolve")
    assert [by for _, by, _ in record(client)] == ["Zoë; K"] * 2
    asked = client.post("/alerts/1/reopen", data={"ask": "yes"}, auth=("lee", ""))
    assert 'value="lee"' in asked.text


def test_required_notes_are_marked_and_enforced_on_every_action(held, any_book):
    path = any_book.config.path
    path.write_text(path.read_text() + "\nrequire_notes: true\n")
    assert re.search('name="note"[^>]* required>', held.get("/alerts").text)
    for path in ("/decide/accept/motor", "/decide/skip/motor", "/decide/reset/motor"):
        asked = held.get(path)
        assert "Note (required)" in words(asked)
        assert "Say why in a note" in words(held.post(path, data=filled(asked, note=" ")), 400)
    for path in ("/alerts/1/acknowledge", "/alerts/1/resolve", "/api/alerts/1/reopen"):
        assert "why in a note" in words(held.post(path), 400)
    assert record(held) == []


@pytest.mark.parametrize("action", ["accept", "skip", "reset"])
def test_a_decision_shows_its_plan_and_is_made_once(held, action):
    path = f"/decide/{action}/motor"
    assert f'href="{path}"' in held.get("/monitors/motor").text
    asked = held.get(path)
    plans = {"accept": "good rows will become", "skip": "left out", "reset": "Epoch 2 will test"}
    assert plans[action] in words(asked)
    assert held.post(path, data={"note": "Unseen"}).status_code == 409
    assert record(held) == []
    form = filled(asked, note="Test policies", by="kim")
    with ThreadPoolExecutor(2) as pool:
        pages = list(pool.map(lambda _: words(held.post(path, data=form)), range(2)))
    assert sum("counted once" in page for page in pages) == 1
    assert held.post(path, data=form | {"by": "lee"}).status_code in (400, 409)
    assert record(held) == [(action, "kim", "Test policies")]
    assert "/decide/accept" not in held.get("/monitors/motor").text
    assert "cannot be reopened" in words(held.post("/api/alerts/1/reopen"), 400)
    assert "Reopen" not in words(held.get("/alerts"))


def test_a_reset_is_shown_again_when_its_plan_has_changed(book, client_for):
    book.configure().load(policies(range(6))).run(2)
    client, path = client_for(book.config), "/decide/reset/motor"
    form = filled(client.get(path), note="Tariff")
    book.run(4)
    again = client.post(path, data=form)
    assert "from 2020-05-01 on" in words(again, 409)
    assert 'value="Tariff"' in again.text
    again = client.post(path, data=filled(again, first_day="2020-06-01"))
    assert "from 2020-06-01 on" in words(again, 409)
    assert record(client) == []
    client.post(path, data=filled(again, first_day="2020-06-01")).raise_for_status()
    assert client.get("/api/monitors/motor/epochs").json()[0]["first_day"] == "2020-06-01"


def test_the_command_reopens_only_what_would_still_be_true(tmp_path, cli):
    config = write_config(tmp_path, {"m": {}})
    with filling(config, "m") as one:
        one.drifted(state="resolved").alert("stale").alert("member", state="resolved")
        one.alert("member")
        AlertBook(one.connection, one.monitor_id, one.epoch_id).take(AllClear("stale", "Loaded"))

    def reopen(alert):
        return cli("alerts", "reopen", alert, "--by", "kim", "-c", config.path).output

    assert "Alert 1 is open." in reopen(1)
    assert "open already" in reopen(1)
    assert "its cause gone" in reopen(2)
    assert "a newer alert" in reopen(3)
    assert cli("decisions", "-c", config.path).output.lower().count("reopen") == 1
