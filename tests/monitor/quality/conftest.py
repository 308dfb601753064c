from datetime import date

import numpy as np
import pandas as pd
import pytest

from calib_monitor.config import Monitor
from calib_monitor.periods import Period
from calib_monitor.quality.gate import inspect_periods
from calib_monitor.sources.rows import Rows


def _rows(*, ids=None, period=None, extra=None, labels=None, more=None, **numbers):
    numbers = pd.DataFrame(numbers, dtype=float)
    index = numbers.index
    return Rows(
        **{"unreadable": {}} | (more or {}),
        ids=pd.DataFrame({"id": index} if ids is None else ids, index),
        period=np.array([0] * len(index) if period is None else period, dtype=np.int64),
        numbers=numbers,
        labels=pd.DataFrame(labels or {}, index),
        extra=pd.DataFrame(extra or {}, index),
    )


@pytest.fixture(scope="session")
def rows_of():
    """Builds Rows from columns named by their roles."""
    return _rows


@pytest.fixture(scope="session")
def gate():
    """The inspections of such columns: one, or given `period` a list."""

    def inspect(family, *, expectations=(), model=None, **columns):
        rows = _rows(**columns)
        monitor = Monitor.model_validate(
            {
                "source": {"file": "unread.csv"},
                "columns": {"time": "time"} | {role: role for role in rows.numbers},
                "family": family,
                "period": "day",
                "quality": {"expectations": [{"type": t, "kwargs": k} for t, k in expectations]},
            }
            | (model or {})
        )
        first = Period(date(2024, 1, 1), "day")
        periods = [first.shifted(i) for i in range(max(rows.period, default=0) + 1)]
        found = inspect_periods(rows, periods, monitor)
        return found if "period" in columns else found[0]

    return inspect
