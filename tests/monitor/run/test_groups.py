"""One entry that makes a monitor for each value of a column."""

import json
from urllib.parse import quote

import pandas as pd
import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from calib_app.dashboard.application import create_app
from calib_monitor.alerts.outbox import deliver
from calib_monitor.config.yaml_file import load_config
from calib_monitor.errors import ConfigError
from calib_monitor.run.record import run_monitor, run_monitors
from calib_monitor.sources.sql import SqlSource
from tests.developing import PATTERN, claims_of
from tests.pipeline import after, policies
from tests.servers import engine_for

AWKWARD = [
    "a/b",
    "..",
    'say "hi"',
    "Zürich",
    "retail",
    "Retail",
    None,
    "(blank)",
    "x\ny",
    "é" * 300,
]


def rows(values, months=range(4), size=100, **options):
    parts = [
        policies(months, rows=size + at, **options).assign(book=value)
        for at, value in enumerate(values)
    ]
    return pd.concat(part.assign(id=f"{at}:" + part.id) for at, part in enumerate(parts))


def run(book, months):
    outcomes = run_monitors(book.config, "motor", after(months))
    deliver(book.config, ["motor"])
    return {outcome.monitor: outcome for outcome in outcomes}


def stored(book, name, table, column="log_e"):
    monitor = book.stored("monitors", name=name)[0].id
    return book.column(table, column, epoch_id=book.column("epochs", "id", monitor_id=monitor)[-1])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sqlite", "file", "postgres", "mariadb"])
def test_a_member_equals_a_monitor_with_a_where_clause(book, tmp_path, request, kind):
    frame = (
        rows(["retail", "Retail", None], range(6), 300)
        .drop(columns="claims")
        .reset_index(drop=True)
    )
    frame.loc[[5, 2000], "years"], frame.loc[7, "day"] = -1, None
    tables = {"policies": frame, "claims": claims_of(frame[frame.years > 0].dropna(subset="day"))}
    joined = {"key": "id", "aggregate": "count", "time": "reported"}
    book.monitor["columns"].pop("outcome")
    book.configure(
        outcomes=joined | {"table": "claims"},
        maturity="3 months",
        early={"pattern": PATTERN},
        segments="region",
        audit={"splits": 5},
    )
    book.load(frame).load(tables["claims"], "claims")
    by_hand = {"retail": "= 'retail'", "Retail": "= 'Retail'", "(blank)": "IS NULL"}
    for at, where in enumerate(by_hand.values()):
        query = {
            "url": "sqlite:///source.db",
            "query": f"SELECT * FROM policies WHERE book {where}",
        }
        book.others[f"hand{at}"] = book.monitor | {"source": query, "tolerance": 0.1 * (at == 1)}
    if kind == "file":
        for name, table in tables.items():
            table.to_csv(book.folder / f"{name}.csv", index=False)
        book.configure(source={"file": "policies.csv"}, outcomes=joined | {"file": "claims.csv"})
    elif kind != "sqlite":
        with engine_for(url := request.getfixturevalue(kind)).connect() as connection:
            for name, table in tables.items():
                table.to_sql(name, connection, index=False)
        book.configure(source={"url": url, "table": "policies"})
    book.configure(each="book", overrides={"Retail": {"tolerance": 0.1}})
    for months in (5, 6):
        assert [x.error or x.held for x in run(book, months).values()] == [None] * 3
        for at in range(3):
            run_monitor(book.config, f"hand{at}", after(months))
    for at, value in enumerate(by_hand):
        for table in ("periods", "early_periods", "segments", "audits"):
            assert stored(book, f"motor/{value}", table) == pytest.approx(
                stored(book, f"hand{at}", table)
            )
        own, theirs = (
            stored(book, x, "set_aside", "row_id") for x in (f"motor/{value}", f"hand{at}")
        )
        assert own == theirs


def test_the_source_is_surveyed_and_read_once(book, monkeypatch):
    calls = []
    for method in ("surveys", "read"):
        original = getattr(SqlSource, method)
        monkeypatch.setattr(
            SqlSource, method, lambda *x, f=original, **k: calls.append(f.__name__) or f(*x, **k)
        )
    assert len(run(book.configure(each="book").load(rows("abcde")), 4)) == 5
    assert calls == ["surveys", "read"]


def test_a_hold_or_a_failure_stops_no_other_and_one_message_tells_all(book, webhook, cli):
    book.load(rows("ab")).load(rows("cd", factor=3).assign(id=lambda x: "x" + x.id))
    book.sql("UPDATE policies SET years = -1 WHERE book = 'a' AND day LIKE '2020-02-0%'")
    wrong = {"b": {"columns": {"prediction": "absent"}}}
    book.configure({"notify": webhook.url}, each="book", overrides=wrong)
    found = run(book, 4)
    assert [(x.held, bool(x.error), x.drift) for x in found.values()] == [
        ("2020-02", False, False),
        (None, True, False),
        (None, False, True),
        (None, False, True),
    ]
    (message,) = webhook.received
    assert message["title"] == "motor/c: drift found in 2020-01, and news of 3 more members"
    assert "motor/a: 2020-02 is held" in message["message"]
    assert (
        len(json.loads(cli("alerts", "--monitor", "motor", "--json", "-c", book.path).stdout)) == 4
    )
    assert "name one of its members: motor/a" in cli("accept", "motor", "-c", book.path).stderr
    assert "did you mean 'motor/a'" in cli("status", "motor/aa", "-c", book.path).stderr
    assert cli("accept", "motor/a", "-c", book.path).exit_code == 0


def test_a_later_value_is_announced_once_and_one_that_stops_can_be_retired(book, webhook, cli):
    book.configure({"notify": webhook.url}, each="book").load(rows("ab", range(2)))
    run(book, 2)
    assert not webhook.received
    book.load(rows("ac", range(2, 9)))
    for _ in range(2):
        run(book, 3)
    assert webhook.titles == ["motor/c: a new member is being watched"]
    run(book, 5)
    assert book.status("motor/b").summary == "No data for 2020-03."
    assert cli("retire", "motor/b", "-y", "-c", book.path).exit_code == 0
    run(book, 6)
    assert (book.status("motor/b").state, book.status("motor/b").open_alerts) == ("retired", 0)
    book.load(rows("b", [6]))
    run(book, 7)
    assert book.status("motor/b").state == "no_evidence"


def test_a_source_that_fails_is_a_failure_of_every_member(book, prefect_server, cli, webhook):
    book.configure({"notify": webhook.url}, each="book").load(rows("ab"))
    assert cli("run", "-c", book.path, "--as-of", "2020-05-02").exit_code == 0
    book.sql("ALTER TABLE policies RENAME TO gone")
    assert cli("run", "-c", book.path, "--as-of", "2020-05-02").exit_code == 2
    assert [book.status(f"motor/{x}").state for x in "ab"] == ["failed"] * 2
    assert len(webhook.received) == 1


def test_values_stay_text_in_routes_files_and_metrics(book, cli, monkeypatch):
    names = list(run(book.configure(each="book").load(rows(AWKWARD, range(2), 30)), 2))
    assert len(set(names)) == len(AWKWARD)
    monkeypatch.chdir(book.folder)
    client = TestClient(create_app(book.config), base_url="http://127.0.0.1")
    overview, metrics = client.get("/").text, client.get("/metrics").text
    assert "10 members" in overview
    assert {
        x.labels["monitor"]
        for family in text_string_to_metric_families(metrics)
        for x in family.samples
    } == set(names)
    for name in names:
        link = f"/monitors/{quote(name, safe='')}"
        assert link in overview
        assert client.get(link).status_code == 200
        assert client.get(f"/api{link}/status").json()["name"] == name
        assert cli("report", name).exit_code == 0
    assert len({path.name.casefold() for path in book.folder.glob("*.html")}) == len(names)


def test_each_horizon_has_its_own_maturity(book, reference_folder, cli):
    path = reference_folder / "inputs" / "stacked-horizons.csv"
    stacked = cli("check", path, "--family", "bernoulli", "--id", "id", "--id", "horizon")
    assert (stacked.exit_code, "`each: horizon`" in stacked.stdout) == (4, True)
    columns = {
        "id": ["id", "horizon"],
        "time": "date",
        "prediction": "prediction",
        "outcome": "outcome",
    }
    book.configure(
        source={"file": str(path)},
        columns=columns,
        family="bernoulli",
        period="year",
        maturity="1 year",
    )
    assert book.run(12).held == "2018"
    book.configure(each="horizon", overrides={x: {"maturity": f"{x} years"} for x in range(2, 6)})
    found = run(book, 24)
    assert [(x.periods > 0, x.held, x.drift) for x in found.values()] == [
        (x <= 3, None, False) for x in range(1, 6)
    ]


def test_rows_that_only_share_a_customer_are_not_taken_for_horizons(book):
    frame = policies(range(3), rows=2000).assign(
        customer=lambda x: x.index // 4, claims=lambda x: x.claims.clip(upper=1)
    )
    columns = book.monitor["columns"] | {"id": ["customer", "id"], "exposure": None}
    assert book.configure(family="bernoulli", columns=columns).load(frame).run(3).held is None


def test_defaults_are_merged_key_by_key(tmp_path):
    (path := tmp_path / "c.yaml").write_text("""
defaults:
  source: {url: "sqlite:///x.db", table: scored}
  columns: {time: day, prediction: p, outcome: y, exposure: years}
  family: poisson
  period: month
  maturity: 1 year
monitors:
  one: {source: {query: SELECT 1}, columns: {prediction: q, exposure: null}}
  two: {source: {file: rows.csv}, each: [book, term], overrides: {retail/12: {maturity: 2 years}}}
""")
    config = load_config(path)
    one = config.monitor("one")
    assert (one.source.table, one.columns.numbers) == (None, {"prediction": "q", "outcome": "y"})
    assert [str(config.monitor(f"two/retail/{x}").maturity) for x in (12, 24)] == [
        "2 years",
        "1 year",
    ]


@pytest.mark.parametrize(
    ("top", "own", "words"),
    [
        ({"defaults": {"perod": "month"}}, {}, "defaults: there is no key 'perod'; did you mean"),
        ({}, {"overrides": {"a": {"alpha": 0.1}}}, "needs each"),
        ({}, {"each": "book", "overrides": {"a": {"alpha": 2}}}, r"overrides\.a\.alpha"),
        ({}, {"each": "book", "overrides": {"a": {"schedule": "0 6 * * *"}}}, "share one schedule"),
    ],
)
def test_a_mistake_is_named(book, top, own, words):
    with pytest.raises(ConfigError, match=words):
        book.configure(top, **own).config.select(None)
