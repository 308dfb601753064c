"""What people are advised to do, what they decide, and the state that follows."""

import json

import numpy as np
import pytest

from calib_monitor.alerts import outbox
from calib_monitor.errors import ConfigError
from calib_monitor.periods import now
from calib_monitor.run.decisions import accept, new_epoch
from calib_monitor.run.record import conclude, run_monitor
from tests.developing import developing
from tests.pipeline import after, policies

DECIDED = {"by": "tester", "note": "known", "confirm": lambda plan: None}


def resolve(book, cli, **where):
    (alert,) = book.stored("alerts", state="open", **where)
    assert cli("alerts", "resolve", alert.id, "-c", book.path).exit_code == 0


@pytest.fixture
def rounded(book):
    """A right model, whose smallest PDs were rounded to 0."""
    rows, rng = policies(range(4), rows=3000), np.random.default_rng(0)
    true = rng.uniform(0, 0.03, len(rows))
    rows = rows.assign(frequency=true.round(2), claims=(rng.random(len(rows)) < true).astype(int))
    columns = book.monitor["columns"] | {"exposure": None}
    return book.configure(family="bernoulli", columns=columns).load(rows)


def test_a_broken_assumption_has_its_own_cure_and_it_works(rounded, webhook):
    assert rounded.configure({"notify": webhook.url}).run(4).held
    for advice in (rounded.status().conditions[0].advice, webhook.received[0]["message"]):
        assert "Set `precision` in the config" in advice
        assert "`calibwatch rebuild motor`" in advice
        assert "accept" not in advice
    new_epoch(rounded.configure(precision=0.01).config, "motor", "rebuild", **DECIDED)
    assert (rounded.run(4).periods, rounded.status().state) == (4, "no_evidence")


def test_accepting_a_broken_assumption_warns_and_asks_even_a_script(rounded, cli):
    held = rounded.run(4).held
    asked = cli("accept", "motor", "-c", rounded.path)
    assert (asked.exit_code, "false alert" in asked.stdout) == (2, True)
    assert rounded.run(4).held == held
    assert cli("accept", "motor", "-c", rounded.path, "--yes").exit_code == 0


def test_accepting_bad_rows_does_not_accept_an_assumption_too(rounded):
    rounded.sql("UPDATE policies SET frequency = -1 WHERE day = '2020-01-05'")
    rounded.sql("UPDATE policies SET frequency = 0, claims = 1 WHERE id = '0-0'")
    rounded.run(4)
    accept(rounded.config, "motor", skip=False, **DECIDED)
    outcome = rounded.run(4)
    assert (outcome.held, outcome.drift) == ("2020-01", False)
    assert rounded.column("holds", "cause") == ["bad_rows", "rounding"]


@pytest.fixture
def bad_cohort(book):
    book.load(developing(book), "claims")
    book.sql("UPDATE policies SET years = -1 WHERE day = '2020-03-03'")
    return book


@pytest.mark.parametrize("skip", [False, True])
@pytest.mark.parametrize("first_run", [3, 9])
def test_one_bad_cohort_is_decided_once_and_on_record(bad_cohort, first_run, skip):
    book = bad_cohort
    assert book.run(first_run).held == "2020-03"
    assert len(book.stored("alerts")) == 1
    accept(book.config, "motor", skip=skip, **DECIDED)
    late = "INSERT INTO claims VALUES ('2-50', '2020-04-20')"
    book.sql(late + " EXCEPT SELECT '2-50', '2020-04-20'" * (first_run > 3))
    for months in (first_run, 10, 10):
        assert book.run(months).held is None
    assert ("2020-03" in book.column("periods", "period")) != skip
    assert book.column("early_periods", "period")[-1] == "2020-10"
    assert book.column("alerts", "kind") == ["quality"]
    (entry,) = book.stored("decisions")
    assert (entry.by, entry.subject, entry.note) == ("tester", "2020-03", "known")


@pytest.mark.parametrize(
    "spoil",
    [
        "UPDATE policies SET years = -1 WHERE day = '2020-03-04'",
        "UPDATE policies SET id = '2-700' WHERE id = '2-701'",
        "UPDATE claims SET reported = NULL WHERE id LIKE '2-1%'",
    ],
)
def test_a_decision_on_an_open_cohort_covers_only_the_data_that_was_seen(bad_cohort, spoil):
    bad_cohort.run(3)
    accept(bad_cohort.config, "motor", skip=False, **DECIDED)
    bad_cohort.sql(spoil)
    assert bad_cohort.run(3).held == "2020-03"


def test_a_closed_periods_revision_leaves_the_early_warnings_alone(book):
    claims = developing(book)
    late = (claims.index % 8 == 0) & (claims.id >= "3")
    book.load(claims[~late], "claims").run(6)
    book.load(claims[late], "claims").run(6)
    for change in ("+", "-"):
        book.sql(f"UPDATE policies SET years = years {change} 0.25 WHERE id = '0-1'")
        book.run(6)
    states = {alert.topic: alert.state for alert in book.stored("alerts", kind="revision")}
    assert states == {"early": "open", "main": "resolved"}
    book.run(7)
    assert book.column("early_periods", "period")[-1] == "2020-06"


def test_every_failure_of_a_monitor_that_has_run_is_recorded_with_its_cause(book):
    book.load(policies(range(2))).run(2)
    for table in ("polices", "absent"):
        book.configure(schedule="0 6 1 1 *", source=book.monitor["source"] | {"table": table})
        with pytest.raises(ConfigError) as error:
            book.run(2)
        conclude(book.config, "motor", started=now(), as_of=after(2), error=error.value)
        assert (book.status().state, table in book.status().summary) == ("failed", True)
        assert [table in body for body in book.column("alerts", "body")] == [True]


def test_a_reset_after_an_early_warning_does_not_raise_it_again(book):
    book.load(developing(book, worse_from="2020-07"), "claims")
    assert book.run(9).early
    assert new_epoch(book.config, "motor", "reset", **DECIDED).first_day.isoformat() == "2020-10-01"
    assert not book.run(9).early


@pytest.mark.parametrize("kind", ["stale", "revision"])
def test_resolving_an_alert_by_hand_does_not_hide_its_cause(book, cli, kind):
    book.load(policies(range(2))).run(2)
    book.sql(f"UPDATE policies SET claims = claims + {int(kind == 'revision')} WHERE id = '0-0'")
    book.run(4 if kind == "stale" else 2)
    before = book.status().state
    resolve(book, cli, kind=kind)
    assert book.status().state == before != "no_evidence"


def test_a_hold_that_a_reset_ends_is_recorded_as_that(bad_cohort, cli):
    bad_cohort.run(9)
    cli("reset", "motor", "-c", bad_cohort.path, "--yes", "--by", "Ada", "--note", "Refit")
    (hold,) = bad_cohort.stored("holds")
    assert (hold.decision, hold.decided_by) == ("abandoned", "Ada")
    assert [(x.action, x.by, x.note) for x in bad_cohort.stored("decisions")] == [
        ("reset", "Ada", "Refit")
    ]


def test_alerts_that_a_reset_resolved_during_a_run_are_not_sent_as_live(book, webhook):
    book.configure({"notify": webhook.url}).load(policies(range(2), factor=2))
    assert run_monitor(book.config, "motor", after(2)).drift
    new_epoch(book.config, "motor", "reset", **DECIDED)
    outbox.announce(book.config, ["motor"], pytest.fail)
    outbox.deliver(book.config, ["motor"])
    assert webhook.titles == ["Resolved: motor: drift found in 2020-01"]


def test_check_exits_as_held_where_the_early_warning_is(tmp_path, cli):
    rows = policies(range(6))
    known = (rows.day.str[:7] + "-28").mask(rows.day.str.startswith("2020-03"))
    rows.assign(known=known).to_csv(tmp_path / "rows.csv")
    flags = "--family poisson --prediction frequency --outcome claims --exposure years --splits 5"
    early = [
        "--time",
        "day",
        "--outcome-time",
        "known",
        "--maturity",
        "1 month",
        "--pattern",
        "0.9,1",
    ]
    result = cli("check", tmp_path / "rows.csv", *flags.split(), *early, "--json")
    assert (result.exit_code, json.loads(result.stdout)["early"]["held"]) == (4, True)
