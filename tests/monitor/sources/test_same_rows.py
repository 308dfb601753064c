"""Every kind of source makes the same of the same awkward rows."""

from datetime import date

import numpy as np
import pytest

from calib_monitor.quality.gate import inspect_periods

DAY, TEXT = date(2024, 3, 5), "VARCHAR(20)"
NAN = np.nan


@pytest.mark.parametrize(
    ("kind", "labels", "event", "outcomes"),
    [
        (TEXT, ["2", "2.0", " 2.00 ", "20", "2.5", " ", None], "2", [1, 1, 1, 0, 0, NAN, NAN]),
        (TEXT, ["Lost", "LOST\t", "löst", "True", "1"], ["lost", "1.0"], [1, 1, 0, 1, 1]),
        ("CHAR(8)", ["Lost", "Paid"], "lost", [1, 0]),
        ("DOUBLE PRECISION", [2.0, 3.0, None], "2", [1, 0, NAN]),
        ("INTEGER", [2, 3, None], "2.0", [1, 0, NAN]),
        ("BOOLEAN", [True, False, None], "true", [1, 0, NAN]),
        ("BOOLEAN", [True, False, None], "0", [0, 1, NAN]),
    ],
)
def test_events(anywhere, kind, labels, event, outcomes):
    anywhere.scored([(i, DAY, 0.1, label) for i, label in enumerate(labels)], y=kind)
    survey, found = anywhere.read(event=event, family="bernoulli")
    np.testing.assert_array_equal(found.outcome, outcomes)
    assert [totals.outcome for totals in survey.totals.values()] == [np.nansum(outcomes)]
    if "2.0" in labels:
        assert survey.outcome_labels == {"2": 3, "20": 1, "2.5": 1}


@pytest.mark.parametrize("warehouse", ["mariadb", "mysql"], indirect=True)
def test_a_bit_is_a_label_like_any_boolean(warehouse):
    warehouse.scored([(1, DAY, 0.1, 1), (2, DAY, 0.1, 0)], y="BIT(1)")
    assert list(warehouse.read(event="true", family="bernoulli")[1].outcome) == [1, 0]


def test_segments(anywhere):
    regions = ["north", "north ", "\tnorth", "North", "007", "NA", "  ", None]
    rows = [(i, DAY, 0.1, 0, g, "ab", i % 2 == 0, i % 2 + 1.0) for i, g in enumerate(regions)]
    anywhere.scored(rows, g=TEXT, padded="CHAR(5)", flag="BOOLEAN", band="NUMERIC(4, 2)")
    _, found = anywhere.read(segments=["g", "padded", "flag", "band"])
    assert list(found.g.fillna("-")) == [*["north"] * 3, "North", "007", "NA", "-", "-"]
    assert set(found.padded) == {"ab"}
    for name in ("flag", "band"):
        assert list(found[name].factorize()[0]) == [0, 1] * 4


def test_bad_rows(anywhere):
    rows = [
        ("a", "2024-03-05", " 0.5 ", "Yes"),
        ("b", "2024-03-05", "0.25", " no"),
        ("c ", "2024-03-05", " n/a ", "1"),
        ("d", "2024-03-05", "yes", "1"),
        ("e", "2024-03-05", "0.5", " "),
        ("f", "soon", "0.5", "1"),
        ("g", " ", "0.5", "1"),
    ]
    anywhere.scored(rows, id=TEXT, t=TEXT, p=TEXT, y=TEXT)
    with anywhere.open() as source:
        survey = source.survey(None)
        periods = list(survey.totals)
        (found,) = inspect_periods(source.read(periods), periods, anywhere.monitor())
    assert sorted((row.id, row.reason) for row in (*found.set_aside, *survey.undated_rows)) == [
        ("c", "prediction is 'n/a'; it must be a number"),
        ("d", "prediction is 'yes'; it must be a number"),
        ("e", "outcome is missing"),
        ("f", "t is 'soon'; it must be a date such as 2024-03-05"),
        ("g", "t is missing"),
    ]
    assert (found.rows, len(found.kept)) == (5, 2)
