import json
import math
import re
from dataclasses import replace

import numpy as np
import plotly.graph_objects as go
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_app import charts
from calib_app.charts.reliability import MOST_POINTS, band_outline
from calib_app.charts.scale import EvidenceScale
from calib_app.pages.rendering import asset
from calib_core import Sample
from calib_monitor.config import AuditConfig, Model
from calib_monitor.detectors.audit.battery import run_audit
from calib_monitor.detectors.audit.results import BandPoint
from calib_monitor.findings import Step
from calib_monitor.numbers import INFINITE_LOG_E
from tests.stored import FINDING

THRESHOLD = math.log(20)
LOG_ES = st.lists(st.floats(-INFINITE_LOG_E, INFINITE_LOG_E) | st.floats(-30, 30), min_size=1)


def steps(*log_es, **changes):
    usual = Step("", 1000, 110.0, 100.0, 100.0, 0.0, 0.0, 1.0)
    return [
        replace(usual, period=f"2015-{month:02}", log_e=log_e, **changes)
        for month, log_e in enumerate(log_es, 1)
    ]


def audit_of(prediction, factor=1.0):
    outcome = np.random.default_rng(0).poisson(factor * prediction)
    sample = Sample("poisson", prediction, outcome)
    return run_audit(sample, Model(family="poisson"), AuditConfig(splits=2))


def checked(chart):
    """The figure as Plotly's own schema accepts it, with colours that the style sheet has."""
    text = json.dumps(chart.figure, allow_nan=False)
    assert all(f"{name}:" in asset("base.css") for name in re.findall(r"var\(([\w-]+)\)", text))
    return go.Figure(json.loads(re.sub(r"var\([\w-]+\)", "black", text)))


@given(LOG_ES)
def test_the_scale_keeps_order_and_leaves_the_threshold_visible(log_es):
    scale = EvidenceScale.covering(log_es, THRESHOLD)
    heights = [scale.height(log_e) for log_e in sorted([*log_es, 0, THRESHOLD])]
    assert heights == sorted(heights)
    assert scale.bottom <= heights[0] <= heights[-1] <= scale.top
    assert scale.height(THRESHOLD) > (scale.top - scale.bottom) / 30


@given(LOG_ES)
def test_every_tick_stands_where_its_value_would(log_es):
    scale = EvidenceScale.covering(log_es, THRESHOLD)
    for height, label in scale.ticks():
        lead, _, power = (
            re.sub("10<sup>(.*)</sup>", r"1e\1", label)
            .replace(",", "")
            .replace("infinite", "inf")
            .partition("e")
        )
        log_e = math.log(float(lead)) + int(power or 0) * math.log(10)
        assert scale.height(log_e) == pytest.approx(height)


def test_ordinary_evidence_is_on_a_plain_log_scale():
    figure = checked(charts.evidence_chart(steps(0, 2, 4, 20), 0.05, "2015-03", FINDING))
    assert figure.data[0].y == pytest.approx(np.log10(np.exp([0, 2, 4, 20])))
    assert figure.data[2].x == ("2015-03",)
    threshold, start = figure.layout.shapes
    assert threshold.y0 == pytest.approx(math.log10(20))
    assert (start.x0, start.x1) == (0.5, 3.5)


def test_evidence_beyond_any_float_plots():
    chart = charts.evidence_chart(steps(0, 1000, INFINITE_LOG_E), 0.05, "2015-02", None)
    figure = checked(chart)
    assert figure.data[0].text[1:] == ("Evidence: over a trillion", "Evidence: infinite")
    assert figure.layout.yaxis.ticktext[-1] == "infinite"
    assert "compressed" in chart.caption


@pytest.mark.parametrize(("log_es", "alarm"), [((0, 1, 2), None), ((0, 4, 0), "2015-02")])
def test_no_start_is_marked_without_evidence_for_it(log_es, alarm):
    assert len(charts.evidence_chart(steps(*log_es), 0.05, alarm, FINDING).layout["shapes"]) == 1


def test_ratios_have_their_intervals_and_tolerance():
    figure = checked(charts.totals_chart(steps(0), 0.25))
    assert (figure.data[0].y, figure.data[0].error_y.array) == ((1.1,), (pytest.approx(0.196),))
    assert [shape.y0 for shape in figure.layout.shapes] == [1, 1.25, 0.8]


@pytest.mark.parametrize("expected", [0.0, -5.0])
def test_a_difference_stands_in_for_an_undefined_ratio(expected):
    figure = checked(charts.totals_chart(steps(0, expected=expected, variance=None), 0.05))
    assert figure.data[0].y == (110 - expected,)


def test_the_band_is_drawn_no_tighter_than_it_holds():
    outline = band_outline([BandPoint(1, 0.5, 2), BandPoint(3, 2.5, None)])
    corners = [(1, 0.5), (3, 0.5), (3, 2.5), (3, math.inf), (1, math.inf), (1, 2)]
    assert list(dict.fromkeys(outline)) == corners


@pytest.mark.parametrize(
    ("prediction", "kind"),
    [
        (np.linspace(0, 2, 2000), None),
        (np.geomspace(1e-3, 10, 2000), "log"),
        (np.full(500, 0.5), None),
    ],
)
def test_the_diagram_marks_where_the_diagonal_leaves_the_band(prediction, kind):
    audit = audit_of(prediction, factor=2)
    figure = checked(charts.reliability_chart(audit))
    assert figure.layout.xaxis.type == kind
    assert figure.data[-1].x[:2] == pytest.approx((audit.outside[0].low, audit.outside[0].high))


def test_a_long_band_is_thinned_and_keeps_its_ends():
    band = tuple(BandPoint(x, None, 2 * x) for x in np.linspace(1, 2, 5000).tolist())
    audit = replace(audit_of(np.linspace(1, 2, 50)), band=band)
    drawn = checked(charts.reliability_chart(audit)).data[0].x
    assert (len(set(drawn)), min(drawn), max(drawn)) == (MOST_POINTS, 1, 2)


@given(LOG_ES)
def test_a_sparkline_stays_in_its_box(log_es):
    line = charts.sparkline(log_es, THRESHOLD)
    assert all(0 < x < 120 and 0 < y < 36 for x, y in [*line.points, (1, line.threshold)])
