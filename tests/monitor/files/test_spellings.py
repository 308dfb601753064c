import math
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_monitor.config import FileFormat
from calib_monitor.files import AmbiguityError, Table
from calib_monitor.spelling.column import Column, trimmed

PARIS = ZoneInfo("Europe/Paris")


def table(cells, beside=None, separator=";", **format):
    cells = cells if isinstance(cells, pa.Array) else trimmed(pa.array(cells))
    columns = [Column("x", cells), *([Column("y", trimmed(pa.array(beside)))] if beside else [])]
    return Table("f.csv", columns, np.arange(len(cells)) + 2, FileFormat(**format), (), separator)


NUMBERS = {
    1234.5: ["1,234.5", "1.234,5", "1 234,5", "1\u202f234,5", "1’234.50", "€ 1.234,50", "1,2345E3"],
    1234567: ["1,234,567", "1.234.567", "12,34,567", "+1234567", "$1,234,567", "1234567 EUR"],
    0.123: ["12.3%", "12,3 %", "0,123", ".123", "０．１２３"],
    -40: ["(40)", "−40", "40-", "-$40", "($40.00)"],
}


@pytest.mark.parametrize(("text", "value"), [(t, v) for v in NUMBERS for t in NUMBERS[v]])
def test_spellings_of_a_number(text, value):
    assert table([text]).numbers("x").tolist() == [value]


@pytest.mark.parametrize(
    "text", ["1,23,4", "1.2.3", "1 2", "10²", "½", "ca. 3", "#DIV/0!", "--", "yes", "1e3%", "(-4)"]
)
def test_what_is_no_number(text):
    assert math.isnan(table([text, "1"]).numbers("x")[0])


def test_yes_and_no():
    words = ["Yes", "no", "TRUE", "false", "Y", "n", "WAHR", "faux", "1", "0"]
    assert table(words).numbers("x", words=True).tolist() == [1, 0] * 5


@pytest.mark.parametrize(
    ("made", "value"),
    [
        (table(["1.234", "0.5"]), 1.234),
        (table(["1.234", "0,5"]), 1234),
        (table(["1,234", "12"], beside=["0.1", "0.2"]), 1234),
        (table(["1.234", "12"], beside=["0,1", "0,2"]), 1234),
        (table(["1.234", "12"], separator=","), 1.234),
        (table(["1,234"], decimal=","), 1.234),
        (table(["1.234"], decimal=","), 1234),
        (table(["1.234"], decimal="."), 1.234),
        (table(["1.234"] * 50 + ["1,5"], beside=["0.5"] * 51), 1.234),
    ],
)
def test_what_decides_between_decimals_and_thousands(made, value):
    assert made.numbers("x")[0] == value


@pytest.mark.parametrize(("text", "separator"), [("1.234", ";"), ("1,234", ","), ("1,234", "\t")])
def test_where_nothing_decides_the_option_is_named(text, separator):
    with pytest.raises(AmbiguityError, match=f"row 3: x is '{text}'.*--decimal"):
        table(["5", text], separator=separator).numbers("x")


@given(st.lists(st.integers(-(10**12), 10**12), min_size=1), st.sampled_from([",.", ".,", " ,"]))
def test_money_in_any_convention(cents, marks):
    spelled = [f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)) for value in cents]
    assert table(spelled).numbers("x").tolist() == [value / 100 for value in cents]


DAYS = {
    date(2024, 1, 31): "2024-01-31|2024/1/31|20240131|31/01/2024|1/31/2024|31.01.2024|31-01-24"
    "|31 Jan 2024|31-Jan-24|January 31st, 2024|Wed, 31 Jan 2024|31JAN2024:00:00:00|45322|45322.75"
    "|31. Januar 2024|31 janv. 2024|2024年1月31日|1/31/2024 11:59 PM|2024-01-31 23:59:59.999"
    "|2024-01-31T22:59:00Z|2024-01-30T23:00:00Z|2024-01-30 18:00:00 -05|1706659200|20240131.0",
    date(2024, 4, 1): "2024-04|202404|04/2024|Apr 2024|Apr-24|2024-Q2|Q2 2024|2024M04|2024-W14"
    "|2024-03-31T22:00:00Z|31/03/2024 10:00 PM UTC|1er avril 2024",
    None: "soon|31/02/2024|2024-13-01|9999-12-31|1900-01-01|0|23376|12.5|2024-Q5|99999999999999"
    "|0001-01-01T00:00:00Z|2024-01-31 25:00Z|2024-99999999999999999999-01",
}


@pytest.mark.parametrize(("text", "day"), [(t, d) for d in DAYS for t in DAYS[d].split("|")])
def test_spellings_of_a_day(text, day):
    order = {"date_order": "dmy"} if text == "31-01-24" else {}
    assert table([text], **order).days("x", PARIS).tolist() == [day]
    assert table([text, "never", ""], **order).days("x", PARIS).tolist() == [day, None, None]


def test_stored_times_follow_the_zone_only_if_they_have_one():
    moments = [datetime.fromisoformat("2024-03-31T22:30"), None]
    for zone, day in ((None, date(2024, 3, 31)), ("UTC", date(2024, 4, 1))):
        cells = pa.array(moments, pa.timestamp("ms", zone))
        assert table(cells).days("x", PARIS).tolist() == [day, None]


@pytest.mark.parametrize(
    ("made", "day"),
    [
        (table(["03/04/2024", "13/04/2024"]), date(2024, 4, 3)),
        (table(["03/04/2024", "04/13/2024"]), date(2024, 3, 4)),
        (table(["03/04/2024"], date_order="dmy"), date(2024, 4, 3)),
        (table(["03/04/2024"], date_order="mdy"), date(2024, 3, 4)),
        (table(["03/04/98", "13/04/98"]), date(1998, 4, 3)),
        (table(["98-04-03"]), date(1998, 4, 3)),
        (table(["04/04/2024"]), date(2024, 4, 4)),
    ],
)
def test_what_decides_the_order_of_a_date(made, day):
    assert made.days("x", PARIS)[0] == day


@pytest.mark.parametrize("others", [[], ["13/04/2024", "04/13/2024"]])
def test_where_nothing_decides_the_order_the_option_is_named(others):
    cause = "row 3: x is '03/04/2024', which may be 3 April 2024 or 4 March 2024; give --date-order"
    with pytest.raises(AmbiguityError, match=cause):
        table(["2024-01-01", "03/04/2024", *others]).days("x", PARIS)
