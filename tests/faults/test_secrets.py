"""No password reaches the terminal, a log, Prefect, an alert, a page or the store."""

import logging
from datetime import date

import httpx
import pytest
from fastapi.testclient import TestClient

from calib_app.dashboard.application import create_app
from calib_monitor.alerts import sending
from flows import tasks
from flows.monitoring import watch
from tests.pipeline import policies
from tests.processes import wait_for
from tests.servers import PASSWORD, engine_for, free_port

WORDS = ("hunter", "swordfish", PASSWORD)


def database_urls(port):
    place = f"127.0.0.1:{port}/db"
    return [
        f"postgresql://user:hunter2@{place}",
        f"postgresql://user:hunter%40swordfish@{place}",
        f"postgresql://user:hunter@swordfish@{place}",
        f"postgresql://user:hunter/swordfish@{place}",
        f"postgresql://user:hunter swordfish@{place}",
        f"postgresql://user@{place}?password=hunter2",
        f"postgresql://user@{place}?hunter2=swordfish&password=hunter2",
        f"postgresql:/user:hunter2@{place}",
        f"postgresql+nothing://user:hunter2@{place}",
        f"mysql://user:hunter2@{place}",
        f"user:hunter2@{place}",
        "postgresql://127.0.0.1:hunter2/db",
        f"host=127.0.0.1 port={port} password=hunter2",
    ]


def channel_urls(port):
    return [
        f"json://user:hunter2@127.0.0.1:{port}/swordfish",
        f"json://127.0.0.1:{port}/hook?+Authorization=hunter2",
        f"mailto://user:hunter2@127.0.0.1:{port}?from=a@example.com&to=b@example.com",
        "nothing://user:hunter2@127.0.0.1/swordfish",
        "json:/user:hunter2@127.0.0.1",
        "json://user:hunter2@",
    ]


@pytest.fixture
def seen(prefect_server, caplog, capfd, monkeypatch):
    """Runs the flow as a schedule would. Gives all that it printed, logged and told Prefect."""
    monkeypatch.setattr(tasks, "advance", tasks.advance.with_options(retries=0))
    monkeypatch.setattr(sending, "PAUSES", (0,))
    caplog.set_level(logging.DEBUG)

    def run(book):
        state = watch(str(book.path), None, date(2020, 3, 2), return_state=True)
        run_id = {"any_": [str(state.state_details.flow_run_id)]}

        def records(kind, **body):
            url = f"{prefect_server}/{kind}/filter"
            body = body or {"flow_runs": {"id": run_id}}
            return httpx.post(url, json=body, timeout=60).raise_for_status().text

        own = {"flow_run_id": run_id, "task_run_id": {"is_null_": True}}
        wait_for(lambda: "Finished in state" in records("logs", logs=own))
        kept = [records(kind) for kind in ("flow_runs", "task_runs", "artifacts")]
        kept += [records("logs", logs={"flow_run_id": run_id}), records("events", limit=50)]
        return "\n".join([*kept, caplog.text, *capfd.readouterr()])

    return run


def shown(book):
    """Every stored row and page."""
    with TestClient(create_app(book.config), base_url="http://127.0.0.1") as client:
        paths = ["/", "/alerts", "/metrics", "/api/monitors", "/api/alerts"]
        paths += [f"/monitors/{name}" for name in book.config.monitors]
        pages = [client.get(path).raise_for_status().text for path in paths]
    rows = [str(tuple(row)) for table in book.everything().values() for row in table]
    return "\n".join(pages + rows)


def assert_no_secret(text):
    leaks = [line[:300] for line in text.splitlines() if any(word in line for word in WORDS)]
    assert not leaks, "\n".join(leaks[:5])


def test_in_sources_and_channels(any_book, postgres_server, seen, cli, webhook):
    port, warehouse = free_port(), postgres_server.fresh_database()
    rows = policies(range(2), factor=2)
    rows.to_sql("policies", engine_for(warehouse), index=False)
    wrong_password = warehouse.replace(PASSWORD, "hunter2")
    for number, url in enumerate([warehouse, wrong_password, *database_urls(port)]):
        source = {"url": url, "table": "policies"}
        any_book.others[f"source-{number}"] = any_book.monitor | {"source": source}
    for number, url in enumerate(channel_urls(port)):
        any_book.others[f"channel-{number}"] = any_book.monitor | {"notify": url}
    any_book.configure({"notify": webhook.url}).load(rows)
    text = seen(any_book)
    assert any_book.column("runs", "outcome").count("failed") == len(database_urls(port)) + 4
    assert "password authentication failed" in text
    commands = [("validate",), ("run",), ("alerts", "test", "channel-0"), ("status",), ("alerts",)]
    text += "".join(cli(*words, "-c", any_book.path).output for words in commands)
    assert_no_secret(text + shown(any_book) + str(webhook.received))


def test_in_the_store(book, seen, cli, webhook):
    book.load(policies([0]))
    for url in database_urls(free_port()):
        book.configure({"store": url, "notify": webhook.url})
        results = [cli(word, "-c", book.path) for word in ("status", "alerts")]
        assert {result.exit_code for result in results} <= {1, 2}
        assert_no_secret(seen(book) + "".join(result.output for result in results))
    assert len(webhook.received) == len(database_urls(0))
    assert_no_secret(str(webhook.received))
