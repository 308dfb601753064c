"""The charts that the dashboard and the reports share, as Plotly figures with their captions."""

from calib_app.charts.audits import audits_chart
from calib_app.charts.challenger import challenger_chart
from calib_app.charts.chart import Chart
from calib_app.charts.evidence import early_chart, evidence_chart
from calib_app.charts.heat_map import heat_table
from calib_app.charts.inflation import inflation_chart
from calib_app.charts.reliability import reliability_chart
from calib_app.charts.sparkline import sparkline
from calib_app.charts.strip import strip
from calib_app.charts.timeline import timeline
from calib_app.charts.totals import totals_chart
from calib_app.charts.vintages import vintage_chart

__all__ = [
    "Chart",
    "audits_chart",
    "challenger_chart",
    "early_chart",
    "evidence_chart",
    "heat_table",
    "inflation_chart",
    "reliability_chart",
    "sparkline",
    "strip",
    "timeline",
    "totals_chart",
    "vintage_chart",
]
