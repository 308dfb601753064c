"""A source that is rewritten while a run reads it."""

import pandas as pd
import pytest

from calib_monitor.errors import OperationalError, TransientError
from calib_monitor.quality import look
from calib_monitor.run.decisions import new_epoch
from calib_monitor.run.loop import advance, audit_window
from calib_monitor.sources.file import FileSource
from calib_monitor.sources.sql import SqlSource
from tests.developing import PATTERN, claims_of
from tests.pipeline import Book, after, policies
from tests.servers import engine_for

MONTHS = 8


class Reloaded:
    """Policies and claims in a database or a folder, and a reload that a run's reading sets off."""

    def __init__(self, folder, url):
        self.book, self.url = Book(folder), url
        rows = policies(range(MONTHS), rows=800).drop(columns="claims")
        self.claims = claims_of(rows)
        self.write("policies", rows)
        self.write("claims", self.claims)
        self.book.monitor["columns"].pop("outcome")
        place = (lambda x: {"table": x}) if url else (lambda x: {"file": x})
        self.book.configure(
            source=place("policies") | ({"url": url} if url else {}),
            outcomes=place("claims") | {"key": "id", "aggregate": "count", "time": "reported"},
            maturity="3 months",
        )

    def write(self, name, frame):
        if self.url:
            with engine_for(self.url).connect() as connection:
                frame.to_sql(name, connection, index=False, if_exists="replace")
            return
        (folder := self.book.folder / name).mkdir(exist_ok=True)
        for path in folder.iterdir():
            path.unlink()
        for part in range(3):
            frame[part::3].to_csv(folder / f"{part}.csv", index=False)

    def during(self, monkeypatch, method, *tables):
        """Before each next call of the source's method, the claims become the next table."""
        kind, waiting = SqlSource if self.url else FileSource, list(tables)
        original = getattr(kind, method)

        def disturbed(source, *arguments, **options):
            if waiting:
                self.write("claims", waiting.pop(0))
            return original(source, *arguments, **options)

        monkeypatch.setattr(kind, method, disturbed)

    def restore_after(self, monkeypatch, pauses):
        waits = []

        def sleep(seconds):
            waits.append(seconds)
            if sum(map(bool, waits)) == pauses:
                self.write("claims", self.claims)

        monkeypatch.setattr(look, "sleep", sleep)

    @property
    def depleted(self):
        return self.claims[self.claims.index % 3 > 0]

    def evidence(self):
        return [self.book.column(table, "log_e") for table in ("periods", "early_periods")]


@pytest.fixture(params=["sqlite", "postgres", "folder"])
def source(request, tmp_path, monkeypatch):
    monkeypatch.setattr(look, "sleep", lambda seconds: None)
    urls = {"sqlite": f"sqlite:///{tmp_path}/rows.db", "folder": None}
    url = urls[request.param] if request.param in urls else request.getfixturevalue("postgres")
    return Reloaded(tmp_path / "book", url)


def undisturbed(tmp_path, **settings):
    calm = Reloaded(tmp_path / "calm", None)
    calm.book.configure(**settings).run(MONTHS)
    return [pytest.approx(each) for each in calm.evidence()]


@pytest.mark.parametrize("pauses", [1, 3])
def test_a_reload_is_waited_out(source, monkeypatch, tmp_path, pauses):
    source.during(monkeypatch, "read", source.depleted)
    source.restore_after(monkeypatch, pauses)
    assert source.book.run(MONTHS).periods == 5
    assert source.evidence() == undisturbed(tmp_path)
    source.book.run(MONTHS)
    assert source.book.stored("alerts") == []


def test_one_that_does_not_end_fails_the_run_and_counts_nothing(source, monkeypatch):
    source.during(monkeypatch, "read", source.depleted)
    with pytest.raises(
        OperationalError, match=r"while 2020-01 was read \(outcomes \d+ → "
    ) as error:
        source.book.run(MONTHS)
    assert not isinstance(error.value, TransientError)
    assert source.book.stored("periods") == source.book.stored("alerts") == []


@pytest.mark.parametrize("method", ["triangle", "read_eventful"])
def test_the_early_warning_waits_too(source, monkeypatch, tmp_path, method):
    early = {"early": {"pattern": PATTERN}}
    source.book.configure(**early).run(MONTHS - 1)
    source.during(monkeypatch, method, source.depleted)
    source.restore_after(monkeypatch, 2)
    source.book.run(MONTHS)
    assert source.evidence() == undisturbed(tmp_path, **early)
    assert source.book.stored("alerts") == []


def test_claims_that_arrive_meanwhile_are_counted_and_are_no_revision(source, monkeypatch):
    book = source.book.configure(early={"pattern": PATTERN})
    late = pd.DataFrame({"id": ["0-1", "6-1"], "reported": ["2020-02-20", "2020-08-20"]})
    source.during(monkeypatch, "read", more := pd.concat([source.claims, late]))
    for _ in range(2):
        book.run(MONTHS)
    january = book.stored("periods")[0]
    assert january.actual == january.totals["outcome"] == more.id.str.startswith("0-").sum()
    assert book.stored("alerts") == []


def test_events_of_the_running_month_may_keep_arriving(source, monkeypatch):
    source.book.configure(early={"pattern": PATTERN}).run(MONTHS - 1)
    today = pd.DataFrame({"id": ["7-1"], "reported": ["2020-09-01"]})
    source.during(
        monkeypatch, "read", *(pd.concat([source.claims, *[today] * n]) for n in range(1, 20))
    )
    source.book.run(MONTHS)
    assert source.book.column("early_periods", "period")[-1] == "2020-08"


def test_an_audit_does_not_take_a_reload_for_miscalibration(source, monkeypatch):
    advance(source.book.configure(audit={"splits": 5}).config, "motor", after(MONTHS))
    source.write("claims", source.depleted)
    source.restore_after(monkeypatch, 1)
    audit_window(source.book.config, "motor")
    assert source.book.column("audits", "actual") == [sum(source.book.column("periods", "actual"))]


@pytest.mark.parametrize("bad_rows", [False, True])
def test_an_epoch_that_was_miscounted_is_told_once_to_rebuild(book, cli, webhook, bad_rows):
    book.configure({"notify": webhook.url}).load(policies(range(3)))
    book.sql(f"UPDATE policies SET years = -1 WHERE {bad_rows} AND id LIKE '_-1_' AND claims")
    book.configure(quality={"max_bad_share": 0.1}).run(3)
    book.sql("UPDATE epochs SET recounted = FALSE", "calibwatch.db")
    assert not book.run(3).error
    assert not webhook.received
    book.sql("UPDATE epochs SET recounted = FALSE", "calibwatch.db")
    book.sql("UPDATE periods SET actual = actual - 30 WHERE period = '2020-02'", "calibwatch.db")
    book.run(3)
    cli("alerts", "resolve", 1, "-c", book.path)
    book.run(3)
    (message,) = webhook.received
    assert "2020-02: outcomes" in message["message"]
    assert "`calibwatch rebuild motor`" in message["message"]
    assert book.status().state == "revised"
    new_epoch(book.config, "motor", "rebuild", by="tester", note=None, confirm=print)
    book.run(3)
    assert book.status().state == "no_evidence"
