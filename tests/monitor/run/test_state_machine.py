"""Random runs, reloads, holds, decisions and resolutions, against a simple model of a monitor."""

import shutil
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from calib_monitor.alerts.lifecycle import change_state
from calib_monitor.notices import State
from calib_monitor.quality import look
from calib_monitor.run.decisions import accept, new_epoch
from calib_monitor.sources.sql import SqlSource
from calib_monitor.store.connection import open_store
from tests.pipeline import FIRST, Book, policies

MONTHS = 12
ROWS = policies(range(MONTHS), rows=60)
DECIDED = {"by": "tester", "note": None, "confirm": lambda plan: None}


class Watched(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.book = Book(Path(tempfile.mkdtemp())).configure(tolerance=1).load(ROWS)
        #: For each month, its bad rows and its added claims.
        self.data = dict.fromkeys(range(MONTHS), (0, 0))
        self.clock, self.first, self.entries = 1, 0, 0
        #: By month and data, whether it was skipped.
        self.decided = {}
        self.begin()
        self.run(0, reloading=False)

    def teardown(self):
        shutil.rmtree(self.book.folder)

    def begin(self):
        self.counted, self.held, self.revised = {}, None, set()

    @rule(months=st.integers(0, 2), reloading=st.booleans())
    def run(self, months, reloading):
        self.clock = min(self.clock + months, MONTHS)
        read, left = SqlSource.read, [True] * reloading

        def during_a_reload(source, periods, **options):
            if not (left and left.pop()):
                return read(source, periods, **options)
            self.book.sql("UPDATE policies SET claims = claims - 1")
            rows = read(source, periods, **options)
            self.book.sql("UPDATE policies SET claims = claims + 1")
            return rows

        with (
            mock.patch.object(SqlSource, "read", during_a_reload),
            mock.patch.object(look, "sleep"),
        ):
            self.book.run(self.clock)
        last = max(self.counted, default=self.first - 1)
        skipped = {month: data for (month, data), skip in self.decided.items() if skip}
        then = skipped | self.counted
        self.revised = {m for m in range(self.first, last + 1) if then[m] != self.data[m]}
        self.held = None
        for month in range(last + 1, self.clock):
            skip = self.decided.get((month, self.data[month]))
            if self.data[month][0] and skip is None:
                self.held = month, self.data[month]
                break
            if not skip:
                self.counted[month] = self.data[month]

    @rule(back=st.integers(-1, 2), bad=st.integers(0, 2), added=st.integers(0, 1))
    def rewrite(self, back, bad, added):
        month = min(max(self.clock - back, 0), MONTHS - 1)
        self.data[month] = bad, added
        self.book.sql(f"DELETE FROM policies WHERE id LIKE '{month}-%'")
        self.book.load(self.rows(month, bad, added))

    def rows(self, month, bad, added):
        rows = ROWS[60 * month : 60 * month + 60].reset_index(drop=True)
        rows.loc[: bad - 1, "years"] = -1
        rows.loc[59, "claims"] += added
        return rows

    @precondition(lambda self: self.held)
    @rule(skip=st.booleans())
    def decide(self, skip):
        accept(self.book.config, "motor", skip=skip, **DECIDED)
        self.decided[self.held], self.held = skip, None
        self.entries += 1

    @rule(reason=st.sampled_from(["reset", "rebuild"]))
    def start_again(self, reason):
        new_epoch(self.book.config, "motor", reason, **DECIDED)
        if reason == "reset":
            self.first = max(self.counted, default=self.first - 1) + 1
        self.begin()
        self.entries += 1

    @rule()
    def resolve_by_hand(self):
        for alert in self.book.stored("alerts", state="open"):
            with open_store(self.book.config) as store, store.writing() as connection:
                change_state(connection, alert.id, "resolved", by="tester")
            self.entries += 1

    @invariant()
    def the_store_agrees(self):
        book, status = self.book, self.book.status()
        stored = book.stored("periods", epoch_id=book.stored("epochs")[-1].id)
        assert [(row.period, row.rows, row.actual) for row in stored] == [
            (FIRST.shifted(month).label, 60 - bad, self.rows(month, bad, added).claims[bad:].sum())
            for month, (bad, added) in self.counted.items()
        ]
        assert status.held_period == (self.held and FIRST.shifted(self.held[0]).label)
        assert status.holds(State.HELD) == bool(self.held)
        assert status.holds(State.REVISED) == bool(self.revised)
        causes = {"quality": self.held, "revision": self.revised}
        kinds = book.column("alerts", "kind", state="open")
        assert all(causes.get(kind) and kinds.count(kind) == 1 for kind in kinds)
        assert len(book.stored("decisions")) == self.entries


TestWatched = pytest.mark.slow(Watched.TestCase)
TestWatched.settings = settings(max_examples=15, stateful_step_count=30)
