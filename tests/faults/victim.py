"""Runs for other processes to make. A fork server imports this once, which makes each one cheap."""

import os
import signal
from contextlib import contextmanager
from datetime import timedelta
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import Engine, event

from calib_monitor.alerts import channels, sending
from calib_monitor.sources import batches
from calib_monitor.store import connection
from tests.pipeline import Book, policies

SETTINGS = {"segments": "region", "audit": {"splits": 5}}


def run(book, months, *, barrier=None, die_at=None):
    """One run in batches of two periods. It is killed at its step number `die_at`."""
    batches.BATCH_ROWS = 800
    steps = count(1)

    def step():
        if next(steps) == die_at:
            os.kill(os.getpid(), signal.SIGKILL)

    if die_at:
        sending.CLAIM = timedelta(seconds=0.2)
        _call_at_each_step(step)
    if barrier:
        barrier.wait()
    book.run(months)


def _call_at_each_step(step):
    """A step is a transaction about to commit its changes, or a message just sent.

    A kill anywhere else leaves the store and the channels as one at the next step does.
    """
    writing, send = connection.Store.writing, channels.Channel.send
    changed = []

    @event.listens_for(Engine, "after_cursor_execute")
    def note(connection, cursor, statement, *_):
        if statement.startswith(("INSERT", "UPDATE")):
            changed.append(statement)

    @contextmanager
    def stepping(store):
        changed.clear()
        with writing(store) as connection:
            yield connection
            if changed:
                step()

    def sending_then_stepping(channel, message):
        error = send(channel, message)
        step()
        return error

    connection.Store.writing, channels.Channel.send = stepping, sending_then_stepping


def warm_up():
    with TemporaryDirectory() as folder:
        Book(Path(folder)).configure(**SETTINGS).load(policies(range(2))).run(2)
