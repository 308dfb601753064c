"""What every chart is made of.

Colours name variables of the style sheet, which the page's script looks up, so that one figure
serves light, dark and print. No figure holds text from the data: Plotly would read it as markup.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

Spec = dict[str, Any]

INK = "var(--ink)"
MUTED = "var(--muted)"
GRID = "var(--grid)"
SURFACE = "var(--surface)"
ACCENT = "var(--accent)"
ACCENT_SOFT = "var(--accent-soft)"
ACCENT_WASH = "var(--accent-wash)"
ALARM = "var(--alarm)"
ALARM_WASH = "var(--alarm-wash)"
CLEAR = "rgba(0,0,0,0)"

#: Beyond this many periods, markers would merge.
CROWDED = 80


@dataclass(frozen=True)
class Chart:
    #: What it shows, for those who cannot see it.
    title: str
    #: How to read it.
    caption: str
    data: list[Spec]
    layout: Spec

    @property
    def figure(self) -> Spec:
        return {"data": self.data, "layout": _LAYOUT | self.layout}


_LAYOUT: Spec = {
    "paper_bgcolor": CLEAR,
    "plot_bgcolor": CLEAR,
    "font": {"color": MUTED, "size": 12, "family": "var(--font)"},
    "margin": {"l": 8, "r": 24, "t": 28, "b": 8},
    "showlegend": True,
    "legend": {
        "orientation": "h",
        "x": 0,
        "y": 1.02,
        "yanchor": "bottom",
        "itemclick": False,
        "itemdoubleclick": False,
        "traceorder": "normal",
    },
    "hovermode": "x unified",
    "hoverlabel": {"bgcolor": SURFACE, "bordercolor": GRID, "font": {"color": INK}},
    "dragmode": False,
}


def axis(title: str = "", **options: Any) -> Spec:
    # A fixed range leaves a swipe to scroll the page.
    usual = {"gridcolor": GRID, "zeroline": False, "automargin": True, "fixedrange": True}
    named = {"title": {"text": title, "standoff": 10, "font": {"size": 12}}} if title else {}
    return {**usual, "ticklabelstandoff": 4, **named, **options}


def period_axis(labels: Sequence[str], **options: Any) -> Spec:
    """Shapes are placed on it by position, counted from 0."""
    return axis(
        type="category",
        categoryarray=list(labels),
        range=[-0.5, len(labels) - 0.5],
        showgrid=False,
        tickangle=0,
        ticks="outside",
        tickcolor=GRID,
        linecolor=GRID,
        spikecolor=MUTED,
        spikethickness=1,
        **options,
    )


def trace(name: str, x: Sequence[object], y: Sequence[object], **options: Any) -> Spec:
    """A line. It shows its `text` on hover, and without any stays silent."""
    hover = (
        {"hovertemplate": "%{text}<extra></extra>"} if "text" in options else {"hoverinfo": "skip"}
    )
    x, y = ([float(f"{v:.7g}") if isinstance(v, float) else v for v in axis] for axis in (x, y))
    return {"type": "scatter", "mode": "lines", "name": name, "x": x, "y": y} | hover | options


def rule(y: float, colour: str, dash: str = "solid", **options: Any) -> Spec:
    """A horizontal line across the chart."""
    place = {"xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "layer": "above"}
    return (
        {"type": "line", "line": {"color": colour, "width": 1.25, "dash": dash}} | place | options
    )


def wash(colour: str, **place: Any) -> Spec:
    """A shaded rectangle behind the data."""
    return {"type": "rect", "fillcolor": colour, "line": {"width": 0}, "layer": "below"} | place


def in_legend(name: str) -> Spec:
    return {"name": name, "showlegend": True}
