from datetime import date

import pytest

from calib_monitor.errors import ConfigError
from calib_monitor.run.decisions import accept, new_epoch
from tests.pipeline import Book, policies


def add_claims(book, row, count=1):
    book.sql(f"UPDATE policies SET claims = claims + {count} WHERE id = '{row}'")


def begin(book, reason, **options):
    return new_epoch(book.config, "motor", reason, by="tester", note=None, confirm=print, **options)


@pytest.fixture
def counted(book, webhook):
    book.configure({"notify": webhook.url}).load(policies([1, 2, 4, 5])).run(6)
    return book


def test_each_change_is_raised_once_and_history_stays(counted, webhook):
    before = counted.stored("periods")
    add_claims(counted, "2-0")
    counted.run(6)
    counted.run(6)
    assert webhook.titles == ["motor: the source has changed for 2020-03"]
    claims = int(before[1].actual)
    assert f"2020-03: outcomes {claims} → {claims + 1}." in webhook.received[0]["message"]
    add_claims(counted, "2-0")
    counted.run(6)
    assert len(webhook.received) == 2
    assert counted.column("alerts", "state") == ["resolved", "open"]
    assert counted.stored("periods") == before


def test_a_change_that_is_undone_resolves_the_alert(counted, webhook):
    for count in (1, -1):
        add_claims(counted, "2-0", count)
        counted.run(6)
    assert counted.column("alerts", "state") == ["resolved"]
    assert webhook.titles[1].startswith("Resolved")


@pytest.mark.parametrize(("month", "label"), [(0, "2020-01"), (3, "2020-04")])
def test_rows_that_arrive_for_a_period_passed_over_are_a_revision(counted, month, label):
    counted.load(policies([month])).run(6)
    assert counted.column("alerts", "period", kind="revision") == [label]


def test_a_deleted_period_is_a_revision(counted):
    counted.sql("DELETE FROM policies WHERE day LIKE '2020-05%'")
    counted.run(6)
    assert "rows 400 → 0" in counted.column("alerts", "body", kind="revision")[0]


@pytest.mark.parametrize(("periods", "alerts"), [(0, 0), (2, 0), (3, 1), (24, 1)])
def test_only_recent_periods_are_compared(counted, periods, alerts):
    add_claims(counted, "2-0")
    counted.configure(quality={"revision_periods": periods}).run(6)
    assert len(counted.stored("alerts")) == alerts


def test_a_rebuild_equals_a_first_run_and_keeps_the_old_epoch(counted, tmp_path):
    old = counted.stored("periods")
    counted.load(policies([3])).run(6)
    epoch = begin(counted, "rebuild")
    counted.run(6)
    fresh = Book(tmp_path / "fresh").load(policies(range(1, 6)))
    fresh.run(6)
    assert counted.column("periods", "log_e", epoch_id=epoch.id) == fresh.column("periods", "log_e")
    assert counted.stored("periods", epoch_id=old[0].epoch_id) == old
    assert counted.column("alerts", "state") == ["resolved"]


def test_a_rebuild_honours_what_was_accepted(book):
    book.load(policies(range(3))).sql("UPDATE policies SET years = 0 WHERE day = '2020-02-01'")
    book.run(3)
    accept(book.config, "motor", skip=False, by="tester", note=None, confirm=print)
    book.run(3)
    begin(book, "rebuild")
    assert book.run(3).periods == 3


@pytest.mark.parametrize(("first_day", "periods"), [(None, 3), (date(2020, 6, 1), 2)])
def test_a_reset_starts_afresh_with_new_settings(book, first_day, periods):
    assert book.load(policies(range(4), factor=2)).run(4).drift
    book.load(policies(range(4, 7))).configure(alpha=0.01)
    epoch = begin(book, "reset", first_day=first_day)
    outcome = book.run(7)
    assert (outcome.drift, outcome.periods) == (False, 3)
    assert len(book.stored("periods", epoch_id=epoch.id)) == periods
    assert max(book.column("periods", "log_e", epoch_id=epoch.id)) < 2
    assert book.column("alerts", "state") == ["resolved"]


def test_a_rebuild_after_a_reset_leaves_out_the_old_models_rows(book):
    book.load(policies(range(2), factor=2)).run(2)
    begin(book, "reset")
    book.load(policies([2])).run(3)
    epoch = begin(book, "rebuild")
    book.run(3)
    assert book.column("periods", "period", epoch_id=epoch.id) == ["2020-03"]


def test_no_epoch_ends_for_a_source_that_cannot_be_read(counted):
    before = counted.everything()
    counted.configure(source={"url": "sqlite:///source.db", "table": "polices"})
    with pytest.raises(ConfigError, match="policies"):
        begin(counted, "rebuild")
    assert counted.everything() == before
