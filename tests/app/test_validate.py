import json

import pytest
from sqlalchemy import inspect

from tests.pipeline import policies
from tests.servers import PASSWORD, engine_for, free_port


@pytest.fixture
def validate(book, cli):
    return lambda *arguments: cli("validate", "-c", book.path, *arguments)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_it_shows_the_periods_and_writes_nothing(book, validate):
    frame = policies(range(3))
    book.load(frame).sql("UPDATE policies SET years = -0.5 WHERE id = '1-7'")
    book.sql("UPDATE policies SET day = 'soon' WHERE id = '1-8'")
    book.configure({"notify": [f"json://user:{PASSWORD}@127.0.0.1:{free_port()}/hook"]})
    before = contents(book.folder)
    result = validate("--as-of", "2020-03-15")
    assert result.exit_code == 0
    first = frame[:400]
    expected = f"{first.frequency @ first.years:.4g}"
    lines = [line.split() for line in result.stdout.splitlines()]
    assert lines[2][:5] == ["2020-01", "400", "0", str(first.claims.sum()), expected]
    assert lines[4][:4] == ["2", "periods", "799", "1"]
    assert "2020-03 closes on 2020-04-01" in result.stdout
    assert "1-7 (2020-02): exposure is -0.5; it must be positive" in result.stdout
    assert "1-8: day is 'soon'" in result.stdout
    assert "Alerts go to json." in result.stdout
    assert PASSWORD not in result.output
    assert contents(book.folder) == before


def test_it_foretells_the_hold_of_a_run(book, validate):
    book.load(policies(range(3))).sql(
        "UPDATE policies SET claims = claims / years WHERE id LIKE '1-%'"
    )
    result = validate()
    assert result.exit_code == 4
    assert "2020-02 would be held" in result.stdout
    assert "look like frequencies" in result.stdout
    (trial,) = json.loads(validate("--json").stdout)
    book.run(3)
    assert [p["hold"]["message"] for p in trial["periods"] if p["hold"]] == book.column(
        "holds", "message"
    )


def test_last_and_start_narrow_what_is_read(book, validate):
    book.load(policies(range(3))).load(policies([3], rows=50))
    (trial,) = json.loads(validate("--last", 1, "--json").stdout)
    assert [(p["period"], p["hold"]["cause"]) for p in trial["periods"]] == [("2020-04", "partial")]
    book.configure(start="2020-02-02")
    (trial,) = json.loads(validate("--json").stdout)
    assert [p["period"] for p in trial["periods"]] == ["2020-03", "2020-04"]


def test_a_long_table_keeps_its_ends_and_its_trouble(book, validate):
    book.load(policies(range(3))).configure(period="day", quality={"max_bad_share": 0.5})
    book.sql("UPDATE policies SET years = NULL WHERE id = '1-7'")
    shown = [line.split()[0] for line in validate().stdout.splitlines()[2:24]]
    assert shown[5:10] == ["2020-01-06", "...", "2020-02-08", "...", "2020-03-17"]
    assert shown[-2:] == ["2020-03-28", "84"]


@pytest.mark.parametrize(
    ("top", "monitor", "message"),
    [
        ({}, {"segments": "regoin"}, "did you mean 'region'"),
        ({}, {"source": {"url": "${NO_SUCH_URL}", "table": "t"}}, "NO_SUCH_URL"),
        ({}, {"quality": {"expectations": {"type": "expect_much"}}}, "no expectation"),
        ({"notify": [f"nope://{PASSWORD}"]}, {}, "notify.0 is not a URL"),
        ({"store": "sqlite:///nowhere/store.db"}, {}, "store: there is no folder"),
    ],
)
def test_a_mistake_is_status_two(book, validate, top, monitor, message):
    book.load(policies([0])).configure(top, **monitor)
    result = validate()
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert PASSWORD not in result.stderr


def test_one_failing_monitor_does_not_hide_the_others(book, validate):
    url = f"postgresql://me:{PASSWORD}@127.0.0.1:{free_port()}/book"
    book.others = {"away": book.monitor | {"source": {"url": url, "table": "policies"}}}
    book.load(policies([0])).configure()
    result = validate("away", "motor")
    assert result.exit_code == 1
    assert "2020-01" in result.stdout
    assert "away: source.url" in result.stderr


def test_the_store_is_tried_but_not_created(book, validate, postgres):
    book.load(policies([0])).configure({"store": postgres})
    assert validate().exit_code == 0
    assert inspect(engine_for(postgres)).get_table_names() == []
    book.configure({"store": postgres.replace(PASSWORD, f"{PASSWORD}x")})
    result = validate()
    assert result.exit_code == 1
    assert "store: " in result.stderr
    assert PASSWORD not in result.stderr
