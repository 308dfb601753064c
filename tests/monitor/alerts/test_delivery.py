from datetime import timedelta
from typing import get_args

import pytest

from calib_core.errors import InputError
from calib_monitor.alerts import outbox, sending
from calib_monitor.alerts.channels import channels_for
from calib_monitor.alerts.kinds import KINDS, promise
from calib_monitor.alerts.lifecycle import change_state
from calib_monitor.config import AlertKind
from calib_monitor.errors import ConfigError
from calib_monitor.periods import now
from calib_monitor.store import open_store
from tests.pipeline import policies


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(sending, "PAUSES", (0, 0, 0))


@pytest.fixture
def drifting(book):
    return book.load(policies(range(2), factor=2))


def change(book, alert_id, state, note=None):
    with open_store(book.config) as store, store.writing() as connection:
        change_state(connection, alert_id, state, by="tester", note=note)


def test_a_message_has_the_finding_the_promise_and_a_link(drifting, webhook):
    top = {"notify": webhook.url, "dashboard": {"public_url": "https://watch.example.com/"}}
    drifting.configure(top).run(2)
    (message,) = webhook.received
    assert message["title"] == "motor: drift found in 2020-01"
    for part in ("too low", "threshold is 20", promise("drift")):
        assert part in message["message"]
    assert message["message"].endswith("https://watch.example.com/monitors/motor")


def test_a_dead_channel_neither_blocks_nor_repeats_the_other(drifting, webhooks):
    dead, alive = webhooks(), webhooks()
    dead.status = 503
    drifting.configure({"notify": [dead.url, alive.url]}).run(2)
    assert (len(dead.tries), len(alive.tries)) == (3, 1)
    found = [(d.channel, d.state, d.attempts, d.error) for d in drifting.stored("deliveries")]
    assert found == [
        ("json", "pending", 3, "the service answered with status 503"),
        ("json-2", "sent", 1, None),
    ]
    dead.status = 200
    assert drifting.run(2).periods == 0
    drifting.run(2)
    assert (len(dead.received), len(alive.tries)) == (1, 1)


def test_a_passing_failure_is_tried_again_within_the_run(drifting, webhook):
    webhook.status = lambda _: 200 if len(webhook.tries) > 1 else 500
    drifting.configure({"notify": webhook.url}).run(2)
    assert drifting.column("deliveries", "state") == ["sent"]


def test_a_message_that_is_always_refused_does_not_starve_later_ones(drifting, webhook):
    webhook.status = lambda message: 400 if "drift" in message["title"] else 200
    drifting.configure({"notify": webhook.url}).run(2)
    drifting.run(5)
    assert drifting.column("deliveries", "state") == ["pending", "sent"]


def test_a_run_sends_one_message_led_by_the_drift(drifting, webhook):
    drifting.configure({"notify": webhook.url}, segments="region", audit={"splits": 10}).run(5)
    kinds = ["stale", "drift", "audit"]
    assert drifting.column("alerts", "kind") == kinds
    assert drifting.column("deliveries", "state") == ["sent"] * 3
    (message,) = webhook.received
    assert message["title"] == "motor: drift found in 2020-01"
    text = message["message"]
    for part in ("no data for 2020-03 (alert 1)", "found miscalibration (alert 3)", "No segment"):
        assert part in text
    assert promise("audit") in text
    assert "region" not in text


def test_only_a_segment_that_is_further_off_than_the_book_is_named(book, webhook):
    rows = policies(range(2), rows=2000, factor=1.4)
    rows.loc[rows.region == "south", "claims"] = policies(range(2), rows=2000, factor=2.5).claims
    book.load(rows).configure({"notify": webhook.url}, segments="region").run(2)
    assert book.column("alerts", "kind") == ["drift", "segment"]
    (message,) = webhook.received
    assert "the whole book: region = south (A/E 2." in message["message"]
    assert "north" not in message["message"]


def test_every_kind_has_its_place_in_a_message():
    assert sorted(KINDS) == sorted(get_args(AlertKind))


def test_channels_filter_by_monitor_and_kind(drifting, webhooks):
    everything, segments, elsewhere = webhooks(), webhooks(), webhooks()
    drifting.others["home"] = drifting.monitor | {"notify": elsewhere.url}
    drifting.sql("UPDATE policies SET claims = 3 * claims WHERE region = 'south'")
    own = [{"url": segments.url, "kinds": "segment"}]
    drifting.configure({"notify": everything.url}, segments="region", notify=own).run(2)
    assert [len(hook.received) for hook in (everything, segments, elsewhere)] == [1, 1, 0]
    assert "miscalibrated where" in segments.titles[0]
    assert "drift found" not in segments.received[0]["message"]


def test_a_message_follows_a_channel_that_is_replaced(drifting, webhooks):
    old, new, other = webhooks(), webhooks(), webhooks()
    old.status = 404
    drifting.configure({"notify": [{"name": "old", "url": old.url}, other.url]}).run(2)
    drifting.configure({"notify": [{"name": "new", "url": new.url}, other.url]}).run(2)
    assert (len(new.received), len(other.received)) == (1, 1)


def test_reminders_go_until_the_alert_is_acknowledged(drifting, webhook, monkeypatch):
    drifting.configure({"notify": webhook.url, "remind": "2 days"}).run(2)

    def deliver_after(days):
        monkeypatch.setattr(outbox, "now", lambda: now() + timedelta(days=days))
        outbox.deliver(drifting.config, ["motor"])
        return webhook.titles[1:]

    assert deliver_after(1) == []
    assert deliver_after(3) == ["Reminder: motor: drift found in 2020-01"]
    change(drifting, 1, "acknowledged")
    assert len(deliver_after(9)) == 1


def test_each_state_has_who_when_and_a_note(drifting):
    drifting.run(2)
    change(drifting, 1, "acknowledged", "looking")
    assert drifting.run(2).drift
    change(drifting, 1, "resolved", "refitted")
    changes = drifting.stored("alert_changes")
    assert [(row.state, row.changed_by, row.note) for row in changes] == [
        ("open", "calibwatch", None),
        ("acknowledged", "tester", "looking"),
        ("resolved", "tester", "refitted"),
    ]
    assert all(row.changed_at.utcoffset() == timedelta() for row in changes)
    with pytest.raises(InputError, match="resolved already"):
        change(drifting, 1, "acknowledged")
    for missing in (2, 10**30):
        with pytest.raises(InputError, match=f"no alert {missing}"):
            change(drifting, missing, "resolved")


def test_a_label_stays_text_in_mail(book, mailbox):
    label = "<b>x</b>\r\nBcc: other@example.com"
    rows = policies(range(2), factor=3)
    rows.loc[rows.region == "north", "claims"] = policies(range(2)).claims
    book.load(rows.replace({"south": label}))
    book.configure({"notify": [{"url": mailbox.url, "kinds": "segment"}]}, segments="region").run(2)
    (mail,) = mailbox.received
    assert mail["Subject"] == "motor: miscalibrated where region = <b>x</b> Bcc: other@example.com"
    assert (mail["Bcc"], mail.get_content_type()) == (None, "text/plain")
    book.configure({"notify": [{"url": f"{mailbox.url}&format=html", "kinds": "drift"}]})
    (book.folder / "calibwatch.db").unlink()
    book.run(2)
    page = mailbox.received[1].get_body(["html"]).get_content()
    assert "&lt;b&gt;x&lt;/b&gt;" in page
    assert "<b>x" not in page


def test_a_trial_reaches_each_channel_once(book, webhooks, mailbox):
    good, bad = webhooks(), webhooks()
    bad.status = 401
    book.others["home"] = book.monitor
    book.configure({"notify": [good.url, bad.url, mailbox.url]})
    assert outbox.send_trial(book.config, ["motor", "home"]) == [
        ("json", None),
        ("json-2", "the service answered with status 401"),
        ("mailto", None),
    ]
    assert len(good.received) == len(mailbox.received) == 1


@pytest.mark.parametrize(
    ("notify", "words"),
    [
        (["nowhere://user:hunter2@host"], "notify.0 is not a URL"),
        (["${NO_SUCH_CHANNEL}"], "NO_SUCH_CHANNEL"),
        ([{"name": "a", "url": "json://127.0.0.1"}] * 2, "notify.1: another channel"),
    ],
)
def test_a_wrong_channel_is_named_by_its_place(book, notify, words, caplog):
    with pytest.raises(ConfigError, match=words) as raised:
        channels_for(book.configure({"notify": notify}).config, "motor")
    assert "hunter2" not in str(raised.value) + caplog.text


def test_a_refused_recipient_brings_the_others_no_further_copies(book, mailbox):
    url = f"{mailbox.url},gone@example.com,audit@example.com&cc=archive@example.com"
    book.configure({"notify": [url]}).load(policies(range(3), factor=2))
    for _ in range(2):
        book.run(3)
    assert sorted(mailbox.recipients) == [f"{x}@example.com" for x in ("archive", "audit", "team")]
    assert book.column("deliveries", "state") == ["sent", "pending", "sent"]
