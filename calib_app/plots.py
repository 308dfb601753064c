"""The dashboard's charts as Plotly figures, for notebooks. The names here keep working."""

import re
from collections.abc import Iterable, Mapping
from importlib.resources import files
from typing import Any

import plotly.graph_objects as go

from calib_app import charts
from calib_core import EProcess, InputError, Sample
from calib_monitor.detectors.audit.battery import run_reliability
from calib_monitor.findings import Step, finding_of
from calib_monitor.numbers import finite

__all__ = ["evidence_curve", "reliability_diagram"]


def reliability_diagram(sample: Sample, *, alpha: float = 0.05) -> go.Figure:
    """The isotonic reliability curve, with the calibration band at level `alpha`.

    The band takes the rows as independent, and trusts the family's distribution.

    >>> figure = reliability_diagram(Sample("bernoulli", [0.2, 0.4, 0.6, 0.8], [0, 1, 0, 1]))
    >>> [trace.name for trace in figure.data]
    ['Calibration band', 'Diagonal', 'Observed']
    """
    if not isinstance(sample, Sample):
        raise InputError(f"reliability_diagram takes a Sample, not a {type(sample).__name__}")
    return _figure(charts.reliability_chart(run_reliability(sample, alpha)))


def evidence_curve(
    periods: Mapping[Any, Sample] | Iterable[Sample], *, alpha: float = 0.05, **options: Any
) -> go.Figure:
    """The evidence after each period, given as samples in order, or as samples by their labels.

    `options` are those of `EProcess`, such as `tolerance` or `shock`.

    >>> claims = Sample("poisson", [0.1] * 200, [0, 0, 0, 1] * 50)
    >>> evidence_curve({"2024-01": claims, "2024-02": claims}).data[-1].name
    'Alert: 2024-01'
    """
    if isinstance(periods, Sample | EProcess):
        raise InputError("evidence_curve takes a list or a dict of samples, one for each period")
    process, alarm, steps = None, None, []
    for key, sample in periods.items() if isinstance(periods, Mapping) else enumerate(periods, 1):
        if not isinstance(sample, Sample):
            raise InputError(f"period {key} is a {type(sample).__name__}; it must be a Sample")
        label = str(key).replace("<", "&lt;")  # Plotly reads markup.
        process = process or EProcess(sample.family, alpha=alpha, **options)
        process.update(sample, label)
        log_es = finite(process.log_e), finite(process.log_e_ehl)
        steps.append(Step(label, len(sample), sample.actual, sample.expected, None, *log_es, None))
        alarm = alarm or (label if process.alarmed else None)
    if process is None:
        raise InputError("there are no periods; give at least one Sample")
    return _figure(charts.evidence_chart(steps, alpha, alarm, finding_of(process.diagnosis())))


def _figure(chart: charts.Chart | None) -> go.Figure:
    """With the light colours of the style sheet, which a page's script would look up."""
    assert chart is not None
    sheet = (files("calib_app.pages") / "static" / "base.css").read_text(encoding="utf-8")
    colours = {f"var({k})": v for k, v in re.findall(r"(--[\w-]+): ([^;]+);", sheet.split("}")[0])}

    def resolved(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: resolved(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [resolved(item) for item in value]
        return colours.get(value, value) if isinstance(value, str) else value

    figure = go.Figure(resolved(chart.figure))
    # A notebook may be dark, and there one wants to zoom.
    figure.update_layout(template="none", paper_bgcolor=colours["var(--surface)"], dragmode="zoom")
    return figure.update_xaxes(fixedrange=False).update_yaxes(fixedrange=False)
