"""Prefect starts a run at just the times at which the status expects one."""

import asyncio
from datetime import UTC, datetime
from itertools import islice

import pytest
from cronsim import CronSim
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from prefect.server.schemas.schedules import CronSchedule
from pydantic import TypeAdapter, ValidationError

from calib_monitor.config.fields import Cron

START = datetime(2025, 1, 1, 0, 0, 30, tzinfo=UTC)
PARTS = [
    "0 * */20 5,35 10-12 5/20 10-40/15",
    "6 * */5 8-10 22,23",
    "* * 1 1-7 */2 L 31 10/10 1,L 1-31 15W LW",
    "* * 2 */3 jan-mar 2/4",
    "* * 0 7 1-5 mon,fri */2 */7 5L L5 1#2 0-6 5-7 sat-sun 1/2",
]


def accepted(text):
    try:
        return bool(TypeAdapter(Cron).validate_python(text))
    except ValidationError:
        return False


@pytest.mark.parametrize("text", ["0 6 LW * *", "0 0 6 * * *", "0 6 1-7 * */7"])
def test_what_would_be_read_in_two_ways_is_refused(text):
    assert not accepted(text)


@settings(max_examples=150)
@given(st.tuples(*(st.sampled_from(part.split()) for part in PARTS)).map(" ".join))
@example("0 6 L * *")
def test_what_is_accepted_is_read_in_one_way(text):
    assume(accepted(text))
    started = asyncio.run(CronSchedule(cron=text, timezone="UTC").get_dates(n=8, start=START))
    assert started == list(islice(CronSim(text, START), 8))
