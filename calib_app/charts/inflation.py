"""What settled claims cost in each calendar period, against like claims of the reference."""

from collections.abc import Sequence

from calib_app.charts import chart
from calib_app.charts.chart import Chart, trace
from calib_monitor.detectors.early.baseline import Baseline
from calib_monitor.detectors.early.development import Development
from calib_monitor.detectors.early.results import EarlyStep
from calib_monitor.numbers import format_total


def inflation_chart(
    history: Sequence[EarlyStep], baseline: Baseline | Development | None
) -> Chart | None:
    steps = [step for step in history if step.expected > 0]
    if not (steps and isinstance(baseline, Baseline)):
        return None
    labels, index = [x.period for x in steps], [100 * x.actual / x.expected for x in steps]
    text = [
        f"Against the reference: {value:.0f}<br>Against the predictions: "
        f"{value * baseline.level:.0f}<br>Settled: {format_total(step.actual)}"
        for step, value in zip(steps, index, strict=True)
    ]
    data = [
        trace(
            "Against the predictions",
            labels,
            [value * baseline.level for value in index],
            line={"color": chart.MUTED, "width": 1.5, "dash": "dot"},
        ),
        trace(
            "Against the reference",
            labels,
            index,
            text=text,
            mode="lines+markers",
            line={"color": chart.ACCENT, "width": 2},
        ),
    ]
    caption = (
        "At 100 against the reference, the claims that settled in a period cost what like claims "
        "did then. Against the predictions, the same index is multiplied by the reference's own "
        f"actual / expected of {baseline.level:.2f}, which is too low if the reference lacks the "
        "slowest claims. One large claim can move a single period."
    )
    layout = {
        "xaxis": chart.period_axis(labels),
        "yaxis": chart.axis("Index"),
        "shapes": [chart.rule(100, chart.MUTED)],
    }
    return Chart("Inflation index by calendar period", caption, data, layout)
