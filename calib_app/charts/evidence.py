"""The evidence against a model, period by period."""

from collections.abc import Sequence

from calib_app.charts import chart
from calib_app.charts.chart import Chart, Spec, trace
from calib_app.charts.scale import EvidenceScale
from calib_monitor.detectors.early.results import EarlyStep
from calib_monitor.findings import Finding, Step, still_supported
from calib_monitor.numbers import format_evidence, log_threshold


def evidence_chart(
    steps: Sequence[Step], alpha: float, alarm_period: str | None, finding: Finding | None
) -> Chart | None:
    """The likely start is marked only after an alert: before one there may be nothing to date."""
    if not steps:
        return None
    threshold = log_threshold(alpha)
    scale = EvidenceScale.covering([e for s in steps for e in (s.log_e, s.log_e_ehl)], threshold)
    labels = [step.period for step in steps]
    data = _curves(steps, scale)
    layout = _layout(labels, scale, threshold)
    if alarm_period in labels:
        data.append(_alert(alarm_period, steps[labels.index(alarm_period)].log_e, scale))
        finding = still_supported(finding, steps[-1].log_e, alpha)
        if finding and finding.start in labels:
            layout["shapes"].append(_likely_start(labels, finding.start))
    caption = (
        "Evidence starts at 1 and grows when outcomes contradict the predictions. For a "
        "calibrated model, the chance that it ever reaches the dashed line is at most "
        f"{100 * alpha:g}%. The dotted line is one part of that evidence: the eHL test, which is "
        "slower but can learn an error of any shape. It raises no alert by itself. The scale is "
        f"logarithmic{', and compressed at its ends' * scale.compressed}."
    )
    return Chart("Evidence by period", caption, data, layout)


def early_chart(steps: Sequence[EarlyStep], alpha: float, *, settled: bool = False) -> Chart:
    caption = (
        "The early evidence comes from the events that became known in each calendar period, in "
        "all business that is still open. For a calibrated model whose events become known at "
        "the usual speed, the chance that it ever reaches the dashed line is at most "
        f"{100 * alpha:g}%."
    )
    if settled:
        caption = (
            "The early evidence comes from the claims that settled in each calendar period. While "
            "they cost what like claims of the reference did, the chance that it ever reaches the "
            f"dashed line is at most about {100 * alpha:g}%."
        )
    labels, log_es = [step.period for step in steps], [step.log_e for step in steps]
    return Chart(
        "Early evidence by calendar period",
        caption,
        *one_curve("Early evidence", labels, log_es, alpha),
    )


def one_curve(
    name: str, labels: list[str], log_es: list[float], alpha: float
) -> tuple[list[Spec], Spec]:
    """The data and the layout of a test that has a single curve."""
    threshold = log_threshold(alpha)
    scale = EvidenceScale.covering(log_es, threshold)
    data = [_main_curve(name, labels, log_es, scale)]
    crossed = (pair for pair in zip(labels, log_es, strict=True) if pair[1] >= threshold)
    if first := next(crossed, None):
        data.append(_alert(*first, scale))
    return data, _layout(labels, scale, threshold)


def _layout(labels: Sequence[str], scale: EvidenceScale, threshold: float) -> Spec:
    named = chart.in_legend(f"Threshold 1/α = {format_evidence(threshold)}")
    shapes = [chart.rule(scale.height(threshold), chart.ALARM, "dash", **named)]
    heights, ticks = zip(*scale.ticks(), strict=True)
    margin = (scale.top - scale.bottom) / 14
    upright = chart.axis(
        tickvals=heights, ticktext=ticks, range=[scale.bottom - margin, scale.top + margin]
    )
    return {"xaxis": chart.period_axis(labels), "yaxis": upright, "shapes": shapes}


def _curves(steps: Sequence[Step], scale: EvidenceScale) -> list[Spec]:
    labels, dotted = (
        [step.period for step in steps],
        {"color": chart.MUTED, "width": 1.5, "dash": "dot"},
    )
    return [
        _main_curve("Evidence", labels, [step.log_e for step in steps], scale),
        _curve("eHL component", labels, [step.log_e_ehl for step in steps], scale, line=dotted),
    ]


def _main_curve(name: str, labels: list[str], log_es: list[float], scale: EvidenceScale) -> Spec:
    mode = "lines" if len(labels) > chart.CROWDED else "lines+markers"
    line = {"color": chart.ACCENT, "width": 2.5}
    return _curve(name, labels, log_es, scale, mode=mode, line=line, marker={"size": 5})


def _curve(
    name: str, labels: list[str], log_es: list[float], scale: EvidenceScale, **style: object
) -> Spec:
    text = [f"{name}: {format_evidence(log_e)}" for log_e in log_es]
    return trace(name, labels, [scale.height(log_e) for log_e in log_es], text=text, **style)


def _alert(period: str, log_e: float, scale: EvidenceScale) -> Spec:
    outline = {"color": chart.SURFACE, "width": 1.5}
    marker = {"symbol": "diamond", "size": 14, "color": chart.ALARM, "line": outline}
    return trace(f"Alert: {period}", [period], [scale.height(log_e)], mode="markers", marker=marker)


def _likely_start(labels: list[str], start: str) -> Spec:
    place = {"x0": labels.index(start) - 0.5, "x1": len(labels) - 0.5, "y0": 0, "y1": 1}
    named = chart.in_legend(f"Likely start: {start}")
    return chart.wash(chart.ALARM_WASH, yref="paper", **place, **named)
