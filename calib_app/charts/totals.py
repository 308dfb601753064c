"""Actual against expected, period by period."""

import math
from collections.abc import Sequence

from calib_app.charts import chart
from calib_app.charts.chart import Chart, Spec
from calib_monitor.detectors.drift.interval import interval_span
from calib_monitor.findings import Step
from calib_monitor.numbers import format_total

NORMAL_QUANTILE = 1.96


def totals_chart(steps: Sequence[Step], tolerance: float) -> Chart | None:
    """The ratio, or the difference where a total of zero or less would make a ratio mislead."""
    if not steps:
        return None
    ratios = all(step.expected > 0 and step.actual >= 0 for step in steps)
    name, agreed = ("Actual / expected", 1) if ratios else ("Actual − expected", 0)
    values = [s.actual / s.expected if ratios else s.actual - s.expected for s in steps]
    labels = [step.period for step in steps]
    text = [
        f"{name}: {value:,.3f}<br>{format_total(s.actual)} against {format_total(s.expected)}"
        + f"<br>True, so far: {interval_span(s)}" * (s.ae_low is not None)
        for s, value in zip(steps, values, strict=True)
    ]
    crowded = len(steps) > chart.CROWDED
    points = chart.trace(
        name,
        labels,
        values,
        text=text,
        mode="markers",
        marker={"color": chart.ACCENT, "size": 3 if crowded else 7},
        error_y=_intervals(steps, values, ratios) | {"thickness": 1 if crowded else 2},
    )
    shapes = [chart.rule(agreed, chart.MUTED)]
    if tolerance and ratios:
        named = chart.in_legend(f"Tolerance of {100 * tolerance:g}%")
        shapes.append(chart.rule(1 + tolerance, chart.MUTED, "dash", **named))
        shapes.append(chart.rule(1 / (1 + tolerance), chart.MUTED, "dash"))
    caption = (
        f"Above {agreed}, the model predicted too little. Each bar is an approximate 95% interval "
        f"for that period alone, so about one in twenty misses {agreed} by chance: look for a run "
        "on one side, and leave the verdict to the evidence."
    )
    upright, data = chart.axis(), [points]
    if ratios and (band := _band(steps)):
        data.insert(0, band)
        upright = chart.axis(range=_range(steps[-1], values, points["error_y"], tolerance))
        caption += " The shaded band is the interval for the true ratio of all periods so far."
    layout = {"xaxis": chart.period_axis(labels), "yaxis": upright, "shapes": shapes}
    return Chart(f"{name} by period", caption, data, layout)


def _band(steps: Sequence[Step]) -> Spec | None:
    bounded = [step for step in steps if step.ae_low is not None]
    if not bounded:
        return None
    x = [step.period for step in (*bounded, *reversed(bounded))]
    y = [step.ae_low for step in bounded] + [step.ae_high for step in reversed(bounded)]
    style = {"fill": "toself", "fillcolor": chart.ACCENT_WASH}
    line = {"color": chart.ACCENT_SOFT, "width": 1}
    return chart.trace("True ratio so far", x, y, line=line, **style)


def _range(last: Step, values: list[float], bars: Spec, tolerance: float) -> list[float]:
    """The band's wide beginning may run off the chart, rather than squash it."""
    ends = [1 + tolerance, 1 / (1 + tolerance), last.ae_low or 1, last.ae_high or 1]
    for value, above, below in zip(values, bars["array"], bars["arrayminus"], strict=True):
        ends += [value + above, value - below]
    margin = (max(ends) - min(ends)) / 20 or 0.05
    return [min(ends) - margin, max(ends) + margin]


def _intervals(steps: Sequence[Step], values: list[float], ratios: bool) -> Spec:
    """A period whose dispersion was not yet known gets no bar."""
    above = [
        NORMAL_QUANTILE * math.sqrt(step.variance or 0) / (step.expected if ratios else 1)
        for step in steps
    ]
    below = list(map(min, above, values)) if ratios else above
    lengths = {"array": above, "arrayminus": below}
    return {"type": "data", "symmetric": False, "width": 0, "color": chart.ACCENT_SOFT, **lengths}
