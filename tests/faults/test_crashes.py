"""Runs that are killed, or doubled, on each kind of store."""

import multiprocessing
import re
import signal
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

from calib_monitor.store import open_store, schema
from calib_monitor.urls import VERSION_TABLE
from tests.developing import developing
from tests.faults import victim
from tests.pipeline import Book, policies
from tests.processes import PATIENCE, background, wait_for

MONTHS = 5


@pytest.fixture
def processes(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.faults.preload"])
    return context


def eventful(book):
    """Rows set aside, drift in one segment, a failed audit and a held period."""
    frame = pd.concat([policies(range(2)), policies(range(2, MONTHS))], ignore_index=True)
    worse = (frame.region == "south") & (frame.day >= "2020-03")
    frame.loc[worse, "claims"] = policies(range(MONTHS), factor=3).claims
    frame.loc[[7, *range(1600, 1700)], "years"] = -1
    return book.configure(**victim.SETTINGS).load(frame)


@pytest.fixture
def undisturbed(tmp_path, webhooks):
    hook = webhooks()
    book = eventful(Book(tmp_path / "undisturbed")).configure({"notify": hook.url})
    book.run(MONTHS)
    assert book.column("alerts", "kind") == ["drift", "segment", "quality", "audit"]
    return book.findings(), hook.titles


def empty(book):
    with open_store(book.config) as store, store.writing() as connection:
        schema.metadata.drop_all(connection)
        connection.exec_driver_sql(f"DROP TABLE {VERSION_TABLE}")


def test_sigkill_at_each_step_loses_nothing(any_book, undisturbed, processes, webhook):
    findings, titles = undisturbed
    book = eventful(any_book).configure({"notify": webhook.url})
    for step in count(1):
        child = processes.Process(target=victim.run, args=(book, MONTHS), kwargs={"die_at": step})
        child.start()
        child.join(PATIENCE)
        if child.exitcode == 0:
            break
        assert child.exitcode == -signal.SIGKILL
        book.run(MONTHS)
        assert book.findings() == findings, f"killed at step {step}"
        # At least once: a message may be repeated, but only the one that was under way.
        assert list(dict.fromkeys(webhook.titles)) == titles
        assert len(webhook.titles) <= len(titles) + 1
        webhook.received.clear()
        empty(book)
    assert step > 10


def test_sigkill_at_each_step_of_the_early_warning_loses_nothing(tmp_path, processes, webhooks):
    def warned(folder, hook):
        book = Book(tmp_path / folder)
        claims = developing(book, MONTHS, worse_from="2020-05", factor=2)
        return book.load(claims, "claims").configure({"notify": hook.url})

    def findings(book):
        periods = [(row.period, row.actual, row.log_e) for row in book.stored("early_periods")]
        return periods, book.findings()

    calm, hook = warned("undisturbed", first := webhooks()), webhooks()
    assert calm.run(MONTHS).early
    book = warned("killed", hook)
    book.run(MONTHS - 2)
    before = (store := book.folder / "calibwatch.db").read_bytes()
    for step in count(1):
        child = processes.Process(target=victim.run, args=(book, MONTHS), kwargs={"die_at": step})
        child.start()
        child.join(PATIENCE)
        if child.exitcode == 0:
            break
        assert child.exitcode == -signal.SIGKILL
        book.run(MONTHS)
        assert findings(book) == findings(calm), f"killed at step {step}"
        assert set(hook.titles) == set(first.titles)
        hook.received.clear()
        store.write_bytes(before)
    assert step > 6


def test_runs_at_once_on_a_new_store_count_and_send_once(any_book, undisturbed, processes, webhook):
    findings, _ = undisturbed
    book = eventful(any_book).configure({"notify": webhook.url})
    for _ in range(3):
        options = {"barrier": processes.Barrier(3)}
        children = [
            processes.Process(target=victim.run, args=(book, MONTHS), kwargs=options)
            for _ in range(3)
        ]
        for child in children:
            child.start()
        for child in children:
            child.join(PATIENCE)
        assert [child.exitcode for child in children] == [0, 0, 0]
        assert book.findings() == findings
        # The runs may share the alerts between them, but none is told twice.
        told = [re.search(r"Alerts? ([\d, ]+):", m["message"])[1] for m in webhook.received]
        assert sorted(", ".join(told).split(", ")) == ["1", "2", "3", "4"]
        webhook.received.clear()
        empty(book)


def test_the_command_is_killed_while_it_delivers(book, undisturbed, webhook, cli, prefect_server):
    findings, titles = undisturbed
    eventful(book).configure({"notify": webhook.url})
    arguments = ("run", "-c", book.path, "--as-of", "2020-06-02")
    webhook.hang = True
    with background(
        "calibwatch", *arguments, log=book.folder / "log", PREFECT_API_URL=prefect_server
    ):
        wait_for(lambda: webhook.tries)
    webhook.hang = False
    assert cli(*arguments).exit_code == 3
    assert (book.findings(), webhook.titles) == (findings, titles)
