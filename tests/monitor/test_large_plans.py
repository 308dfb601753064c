"""A year of more rows than a plan holds."""

import numpy as np
import pytest

from calib_monitor.planning import volumes
from calib_monitor.sources import batches, open_source
from tests.pipeline import after, policies


@pytest.mark.parametrize("dispersion", [None, "estimate"])
@pytest.mark.parametrize("decimals", [1, 4])
def test_a_year_in_parts_gives_the_same_typical_period(book, monkeypatch, dispersion, decimals):
    frame = policies(range(12), rows=1000).round({"frequency": decimals})
    frame.loc[frame.day.str.startswith("2020-05"), "frequency"] = np.nan
    config = book.configure(dispersion=dispersion).load(frame).config
    monitor = config.monitor("motor")

    def typical():
        with open_source(monitor, config.folder) as source:
            totals = source.survey(None).totals
            return volumes.of_monitor(source, monitor, totals, after(12)).typical

    whole = typical()
    monkeypatch.setattr(volumes, "MOST_ROWS", 5000)
    monkeypatch.setattr(batches, "BATCH_ROWS", 1000 * decimals)
    parts = typical()
    assert parts.rows == whole.rows == 11_000 / 12
    assert parts.estimate.value == pytest.approx(whole.estimate.value)
    assert parts.cells.expected == pytest.approx(whole.cells.expected)
    assert parts.volumes.sum(axis=1) == pytest.approx(whole.volumes.sum(axis=1))
    assert parts.cells.prediction == pytest.approx(whole.cells.prediction, rel=0.01)


def test_a_rough_plan_reads_only_the_latest_periods(book, monkeypatch):
    config = book.load(policies(range(12), rows=1000)).config
    monitor = config.monitor("motor")
    monkeypatch.setattr(volumes, "MOST_ROWS", 2500)
    with open_source(monitor, config.folder) as source:
        totals = source.survey(None).totals
        rough, whole = (
            volumes.of_monitor(source, monitor, totals, after(12), rough=x) for x in (True, False)
        )
    assert (rough.span, whole.span) == (("2020-10", "2020-12"), ("2020-01", "2020-12"))
    assert rough.typical.cells.expected == pytest.approx(whole.typical.cells.expected, rel=0.05)
