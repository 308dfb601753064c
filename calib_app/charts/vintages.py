"""Each open cohort's events so far, against what was expected by its age."""

from collections.abc import Sequence

from calib_app.charts import chart
from calib_app.charts.chart import Chart, trace
from calib_monitor.detectors.early.results import Vintage
from calib_monitor.numbers import format_ratio, format_total


def vintage_chart(vintages: Sequence[Vintage]) -> Chart | None:
    if not vintages:
        return None
    labels = [vintage.cohort for vintage in vintages]
    text = [
        f"Age {v.age}: {format_total(v.actual)} against {format_total(v.expected)} expected"
        f"<br>A/E so far: {format_ratio(v.actual, v.expected)}"
        for v in vintages
    ]
    edge = {"width": 0}
    data = [
        trace("", labels, [v.low for v in vintages], line=edge, showlegend=False),
        trace(
            "Slower or faster reporting",
            labels,
            [v.high for v in vintages],
            line=edge,
            fill="tonexty",
            fillcolor=chart.ACCENT_WASH,
        ),
        trace(
            "Expected by now",
            labels,
            [v.expected for v in vintages],
            line={"color": chart.MUTED, "width": 1.5, "dash": "dot"},
            # One point makes no line.
            mode="lines" if len(vintages) > 1 else "markers",
        ),
        trace(
            "Events so far",
            labels,
            [v.actual for v in vintages],
            text=text,
            mode="markers",
            marker={"color": chart.ACCENT, "size": 8},
        ),
    ]
    caption = (
        "Each point is one open period's business, with the youngest on the right. The shading is "
        "what the predictions imply if reporting is as slow or as fast as the margin allows. It "
        "leaves out chance, so single points may lie outside it: look for many on one side."
    )
    layout = {
        "xaxis": chart.period_axis(labels, title="Period of the prediction"),
        "yaxis": chart.axis("Events so far", rangemode="tozero"),
    }
    return Chart("Events so far by cohort", caption, data, layout)
