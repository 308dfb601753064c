"""Murphy's terms and the Gini, from audit to audit."""

from collections.abc import Sequence

from calib_app.charts import chart
from calib_app.charts.chart import Chart, Spec
from calib_monitor.detectors.audit.summaries import AuditSummary


def audits_chart(audits: Sequence[AuditSummary]) -> Chart | None:
    """One audit makes no trend, and is left to the table."""
    if len(audits) < 2:
        return None
    labels = [audit.period for audit in audits]

    def series(term: str, colour: str, symbol: str, **options: object) -> Spec:
        name = term.capitalize()
        values = [getattr(audit, term) for audit in audits]
        text = [f"{name}: {'n/a' if value is None else f'{value:.3g}'}" for value in values]
        style = {"line": {"color": colour, "width": 2}, "marker": {"symbol": symbol, "size": 8}}
        return chart.trace(
            name, labels, values, text=text, mode="lines+markers", **style, **options
        )

    reach = [1.96 * (audit.gini_error or 0) for audit in audits]
    bars = {"type": "data", "array": reach, "width": 0, "thickness": 1.5, "color": chart.MUTED}
    data = [
        series("miscalibration", chart.ALARM, "diamond"),
        series("discrimination", chart.ACCENT, "circle"),
        series("gini", chart.MUTED, "square", yaxis="y2", error_y=bars),
    ]
    layout = {
        "xaxis": chart.period_axis(labels, anchor="y2"),
        "yaxis": chart.axis("Mean deviance", domain=[0.45, 1], rangemode="tozero"),
        "yaxis2": chart.axis("Gini", domain=[0, 0.3], nticks=4),
    }
    caption = (
        "Rising miscalibration is what a recalibration can mend. Falling discrimination or Gini "
        "means that the model ranks risks less well, which needs a refit. Each point stands at "
        "the end of its audit's window, and the Gini's bars are approximate 95% intervals."
    )
    return Chart("Murphy's terms and the Gini by audit", caption, data, layout)
