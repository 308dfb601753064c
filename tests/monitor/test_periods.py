from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_monitor.periods import PERIODS_A_YEAR, Calendar, Duration, Period

KINDS = st.sampled_from(list(PERIODS_A_YEAR))


@pytest.mark.parametrize(
    ("kind", "label", "end"),
    [
        ("day", "2024-12-31", date(2025, 1, 1)),
        ("week", "2025-W01", date(2025, 1, 6)),
        ("month", "2024-12", date(2025, 1, 1)),
        ("quarter", "2024-Q4", date(2025, 1, 1)),
        ("year", "2024", date(2025, 1, 1)),
    ],
)
def test_labels_and_ends(kind, label, end):
    period = Period.containing(date(2024, 12, 31), kind)
    assert (period.label, period.end) == (label, end)


def test_a_period_closes_at_local_midnight_after_its_maturity():
    calendar = Calendar("month", ZoneInfo("Europe/Paris"), Duration.parse("3 months"))
    january = Period(date(2024, 1, 1), "month")
    assert calendar.midnight(january.end) == datetime(2024, 1, 31, 23, tzinfo=UTC)
    assert calendar.closes_at(january) == datetime(2024, 4, 30, 22, tzinfo=UTC)


@given(
    KINDS,
    st.sampled_from(["UTC", "Pacific/Auckland", "America/Sao_Paulo"]),
    st.sampled_from(["0", "6 hours", "45 days", "1 month", "15 months"]),
    st.integers(10**9, 2 * 10**9),
)
def test_the_last_closed_period_is_followed_by_an_open_one(kind, zone, maturity, seconds):
    calendar = Calendar(kind, ZoneInfo(zone), Duration.parse(maturity))
    moment = datetime.fromtimestamp(seconds, UTC)
    last = calendar.last_closed(moment)
    assert calendar.closes_at(last) <= moment < calendar.closes_at(last.shifted(1))


@pytest.mark.parametrize("text", ["15", "-1 days", "soon", "1.5 months", "500 years"])
def test_a_duration_needs_a_count_and_a_unit(text):
    with pytest.raises(ValueError, match="it must be"):
        Duration.parse(text)
