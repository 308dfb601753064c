import html
import re
from urllib.parse import quote

import pytest

from calib_app.dashboard import views
from calib_monitor.notices import State
from calib_monitor.numbers import INFINITE_LOG_E
from calib_monitor.run.decisions import new_epoch
from tests.monitor.test_queries import HISTORIES
from tests.pipeline import policies
from tests.stored import FINDING, filling, statements, write_config

MARKUP = '<img src=x onerror="alert(1)">'


def words(response, status=200):
    """What a reader sees of a page."""
    bare = re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", response.text)
    text = " ".join(html.unescape(bare).split())
    assert response.status_code == status, text
    return text


def listed(response):
    return re.findall(r'<a href="/monitors/([^"]+)"', response.text)


def test_the_overview_puts_the_worst_first_and_says_why(client):
    response = client.get("/")
    assert listed(response) == ["motor", "fleet", "home"]
    for expected in ("1 of 3 monitors needs attention", FINDING.sentence, "+ overdue", "1.10"):
        assert expected in words(response)


@pytest.mark.parametrize(
    ("query", "names"),
    [("q=OT", ["motor"]), ("state=overdue", ["motor"]), ("q=poisson+e&state=waiting", ["fleet"])],
)
def test_the_overview_is_searched_and_filtered(client, query, names):
    assert listed(client.get(f"/?{query}")) == names


def test_a_long_overview_is_paged(client, monkeypatch):
    monkeypatch.setattr(views, "MONITORS_A_PAGE", 2)
    assert 'rel="next" href="/?q=poisson&amp;page=2"' in client.get("/?q=poisson").text
    assert listed(client.get("/?page=2")) == listed(client.get("/?page=99")) == ["home"]


@pytest.mark.parametrize("path", ["/", "/api/monitors", "/metrics", "/alerts"])
def test_the_number_of_queries_does_not_grow_with_the_monitors(tmp_path, client_for, path):
    config = write_config(tmp_path, {f"m{number}": {} for number in range(25)})
    client, counts = client_for(config), []
    for names in (list(config.monitors)[:5], list(config.monitors)[5:]):
        for name in names:
            with filling(config, name) as one:
                one.drifted(sendings=[{"state": "sent"}]).hold().run()
        with statements() as made:
            client.get(path).raise_for_status()
        counts.append(len(made))
    assert 0 < counts[0] == counts[1]


@pytest.mark.parametrize("state", State)
def test_every_state_has_a_page_and_a_report_that_say_what_to_do(tmp_path, client_for, state):
    config = write_config(tmp_path, {"m": {"schedule": "0 6 * * *"} if state == "overdue" else {}})
    with filling(config, "m") as one:
        HISTORIES[state](one)
    for path in ("/monitors/m", "/reports/m"):
        page = words(client_for(config).get(path))
        assert re.search(rf"{state.label}\. .* What to do", page)
        found = state in ("drift", "early", "segment", "pocket", "audit", "resolved")
        assert ("no evidence of miscalibration" in page.lower()) != found


def test_a_real_run_fills_every_section_and_earlier_epochs_stay_readable(any_book, client_for):
    frame = policies(range(8), factor=1.6)
    frame.loc[5, "years"] = -1
    book = any_book.configure(segments=["region"], audit={"splits": 10}).load(frame)
    book.run(3)
    book.run(7)
    client = client_for(book.config)
    page = words(client.get("/monitors/motor"))
    for expected in ("Drift found in 2020-01", "region = north", "0-5", "Discrimination", "Done"):
        assert expected in page
    assert "Reliability, 2020-01 to 2020-06" in page
    assert "Reliability, 2020-01 to 2020-03" in words(client.get("/monitors/motor?audit=2020-03"))
    for path in ("/", "/alerts", "/metrics", "/api/monitors/motor/set-aside"):
        assert client.get(path).status_code == 200

    audit = re.search(r'href="([^"]*audit=2020-03)', client.get("/monitors/motor").text)[1]
    download = re.search(r'href="(/reports/[^"]*)', client.get(html.unescape(audit)).text)[1]
    book.configure(alpha=0.01)
    new_epoch(book.config, "motor", "rebuild", by="kim", note="Mended", confirm=lambda plan: None)
    assert "Reliability, 2020-01 to 2020-03" in words(client.get(html.unescape(audit)))
    assert "The audit of 2020-01 to 2020-03" in words(client.get(html.unescape(download)))
    assert "Rebuild by kim" in words(client.get("/monitors/motor"))
    earlier = words(client.get("/monitors/motor?epoch=1"))
    assert "Epoch 1 has ended" in earlier
    assert "an alert needs 20" in earlier


def test_astronomical_evidence_prints(tmp_path, client_for):
    config = write_config(tmp_path, {"m": {}})
    with filling(config, "m") as one:
        one.drifted([0, 1, 1000, INFINITE_LOG_E])
    client = client_for(config)
    assert "infinite" in words(client.get("/"))
    assert "over a trillion" in words(client.get("/monitors/m"))
    assert client.get("/api/monitors").json()[0]["log_e"] == INFINITE_LOG_E


def test_empty_pages_say_what_to_do_and_create_no_store(tmp_path, client_for):
    client = client_for(write_config(tmp_path, {"m": {}}))
    assert "calibwatch run" in words(client.get("/"))
    assert "calibwatch run" in words(client.get("/monitors/m"))
    assert "calibwatch run" in words(client.get("/reports/m"), 404)
    assert "calibwatch alerts test" in words(client.get("/alerts"))
    assert "show them all" in words(client.get("/?q=nothing"))
    assert not (tmp_path / "calibwatch.db").exists()


@pytest.mark.parametrize(
    ("path", "status", "cure"),
    [
        ("/monitors/motro", 404, "did you mean 'motor'?"),
        ("/monitors/motor?epoch=9", 404, "its latest is 1"),
        ("/monitors/motor?audit=1999", 404, "No audit"),
        ("/alerts?kind=drfit", 400, "did you mean 'drift'?"),
        ("/?page=0", 422, "greater than or equal to 1"),
        ("/?state=bogus", 422, "state cannot be 'bogus'. It should be 'drift',"),
        ("/alerts?state=bogus", 422, "state cannot be 'bogus'. It should be 'open',"),
        ("/static/rendering.py", 404, "Go to the monitors"),
    ],
)
def test_errors_are_pages_with_a_cure(client, path, status, cure):
    assert cure in words(client.get(path), status)


def test_a_broken_store_is_explained(client, config):
    (config.folder / "calibwatch.db").write_text("This is no database, whatever its name says.")
    assert "file is not a database" in words(client.get("/"), 503)
    assert client.get("/healthz").status_code == client.get("/metrics").status_code == 503


@pytest.mark.parametrize("emptied", [False, True])
def test_a_store_that_goes_missing_is_no_fresh_start(client, config, emptied):
    path = config.folder / "calibwatch.db"
    away = path.rename(config.folder / "away.db")
    if emptied:
        path.touch()
    assert "store has gone" in words(client.get("/"), 503)
    assert client.get("/healthz").status_code == client.get("/metrics").status_code == 503
    assert client.post("/api/alerts/1/resolve").status_code == 503
    away.replace(path)
    assert client.get("/healthz").status_code == 200


def test_an_unexpected_error_is_explained_in_the_log_alone(client, monkeypatch, caplog):
    monkeypatch.setattr(views, "listing", None)
    assert ".py" not in words(client.get("/"), 500)
    assert "views.py" in caplog.text


@pytest.mark.parametrize("query", ["zurich", "ZÜRICH", "malmo+lodz"])
def test_the_search_ignores_accents(tmp_path, client_for, query):
    client = client_for(write_config(tmp_path, {"Zürich Malmø Łódź": {}, "Bern": {}}))
    assert listed(client.get(f"/?q={query}")) == [quote("Zürich Malmø Łódź")]


def test_edits_of_the_config_are_followed_and_a_broken_one_is_named(client, config):
    write_config(config.folder, {"boats": {}})
    assert listed(client.get("/")) == ["boats"]
    assert "motor: a drift alert" in words(client.get("/alerts"))
    config.path.write_text("monitors: {}")
    response = client.get("/")
    assert listed(response) == ["boats"]
    assert "at least one monitor" in words(response)


def test_alerts_show_each_channel_and_are_filtered(client):
    page = words(client.get("/alerts?state=unresolved"))
    assert "Failed To chat after 1 attempt: refused. The next run tries again." in page
    assert "Sent To mail" in page
    assert "a stale alert" not in page
    assert "a drift alert" not in words(client.get("/alerts?monitor=home"))


def test_an_alert_is_acknowledged_and_resolved_with_notes(client):
    form = {"note": "On it", "by": "kim", "back": "/monitors/motor"}
    response = client.post("/alerts/1/acknowledge", data=form)
    assert (response.url.path, response.url.fragment) == ("/monitors/motor", "alert-1")
    assert re.search("Acknowledged by kim on .* : On it", words(response))
    response = client.post("/alerts/1/resolve", data={"note": "Refitted", "back": "//other.test"})
    assert str(response.url) == "http://127.0.0.1/alerts#alert-1"
    assert "Refitted" in words(response)
    assert "resolved already" in words(client.post("/api/alerts/1/acknowledge"), 400)
    assert "no alert 77" in words(client.post("/alerts/77/resolve"), 404)


@pytest.mark.parametrize("name", [MARKUP, "a/../b?c#d %", "</script>{{ 7 }}", "é/history"])
def test_names_labels_and_notes_stay_text(tmp_path, client_for, name):
    config = write_config(tmp_path, {name: {}})
    with filling(config, name) as one:
        one.drifted(title=MARKUP, body=MARKUP).level(MARKUP).hold(MARKUP)
        one.run("failed", message=MARKUP)
    client = client_for(config)
    client.post("/alerts/1/acknowledge", data={"note": MARKUP, "by": MARKUP}).raise_for_status()
    (part,) = listed(client.get("/"))
    for path in ("/", "/alerts", f"/monitors/{part}", f"/reports/{part}", f"/?q={quote(name)}"):
        response = client.get(path)
        assert name in words(response)
        assert MARKUP in words(response) or response.url.path == "/"
        assert MARKUP not in response.text
    assert len(client.get(f"/api/monitors/{part}/history").json()) == 3


def test_no_url_of_the_config_reaches_a_page(tmp_path, client_for):
    source = {"url": "postgresql://kim:hunter2@warehouse/db", "query": "select 'hunter2'"}
    config = write_config(tmp_path, {"m": {"source": source, "notify": ["json://kim:hunter2@x"]}})
    with filling(config, "m") as one:
        one.drifted()
    for path in ("/monitors/m", "/reports/m", "/api/monitors/m/epochs"):
        assert "hunter2" not in client_for(config).get(path).raise_for_status().text
