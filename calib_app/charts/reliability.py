"""The reliability diagram: the true mean at each prediction, with its calibration band."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

from calib_app.charts import chart
from calib_app.charts.chart import Chart, Spec, trace
from calib_monitor.detectors.audit.results import Audit, BandPoint, Reliability

Item = TypeVar("Item")

MOST_POINTS = 300
#: Positive predictions that span this factor are drawn on logarithmic axes.
WIDE = 100


@dataclass(frozen=True)
class _Frame:
    """What the axes show. A bound beyond it runs off the edge."""

    left: float
    right: float
    bottom: float
    top: float
    logarithmic: bool

    @classmethod
    def around(cls, audit: Audit | Reliability) -> Self:
        predictions = [point.prediction for point in audit.band]
        predictions += [edge for block in audit.curve for edge in (block.low, block.high)]
        left, right = min(predictions), max(predictions)
        if left > 0 and right / left >= WIDE:
            return cls(left / 1.1, right * 1.1, left / 2, right * 2, logarithmic=True)
        width = right - left or abs(right) or 1.0
        # An end block of a few rows can lie anywhere, and must not squash the rest.
        fitted = [block.fitted for block in audit.curve]
        total = sum(block.volume for block in audit.curve)
        weighty = [block.fitted for block in audit.curve if block.volume >= total / 1000]
        bottom, top = min([left, *weighty]), max([right, *weighty])
        room = (top - bottom or width) / 5
        floor = 0.0 if min([left, *fitted]) >= 0 else -math.inf
        margin = width / 50
        return cls(left - margin, right + margin, max(bottom - room, floor), top + room, False)

    def hold(self, value: float) -> float:
        """A value that can be drawn: the same, or else one just out of sight."""
        if self.logarithmic:
            return min(max(value, self.bottom / 2), self.top * 2)
        room = self.top - self.bottom
        return min(max(value, self.bottom - room), self.top + room)

    def axis(self, title: str, low: float, high: float) -> Spec:
        if not self.logarithmic:
            return chart.axis(title, range=[low, high])
        ends = [math.log10(low), math.log10(high)]
        return chart.axis(f"{title} (log scale)", type="log", range=ends, dtick=1)


def reliability_chart(audit: Audit | Reliability | None) -> Chart | None:
    if audit is None or not (audit.band or audit.curve):
        return None
    frame = _Frame.around(audit)
    ends = [frame.left, frame.right]
    diagonal = trace("Diagonal", ends, ends, line={"color": chart.INK, "width": 1, "dash": "dash"})
    data = [*_band(audit, frame), diagonal, _curve(audit, frame), *_outside(audit)]
    caption = (
        "A calibrated model follows the dashed diagonal. The steps estimate the mean outcome at "
        "each prediction; above the diagonal, predictions are too low. The band holds the true "
        f"means everywhere at once with {100 * (1 - audit.alpha):g}% confidence, and a thick "
        "stretch marks where the diagonal leaves it."
    )
    layout = {
        "xaxis": frame.axis("Prediction", frame.left, frame.right),
        "yaxis": frame.axis("Mean outcome", frame.bottom, frame.top),
        "hovermode": "closest",
    }
    return Chart("Reliability diagram", caption, data, layout)


def _band(audit: Audit | Reliability, frame: _Frame) -> list[Spec]:
    if not audit.band:
        return []
    x, y = zip(*band_outline(_thinned(audit.band)), strict=True)
    style = {"fill": "toself", "fillcolor": chart.ACCENT_WASH}
    line = {"color": chart.ACCENT_SOFT, "width": 1}
    return [trace("Calibration band", x, [frame.hold(one) for one in y], line=line, **style)]


def band_outline(band: Sequence[BandPoint]) -> list[tuple[float, float]]:
    """The band's corners: along the lower bound, and back along the upper.

    Between two points only the left one's lower bound and the right one's upper bound hold, so
    the outline is valid for any selection of the points.
    """
    lower, upper = [], []
    for point, following in zip(band, [*band[1:], band[-1]], strict=True):
        floor = -math.inf if point.lower is None else point.lower
        lower += [(point.prediction, floor), (following.prediction, floor)]
    for preceding, point in zip([band[0], *band[:-1]], band, strict=True):
        ceiling = math.inf if point.upper is None else point.upper
        upper += [(preceding.prediction, ceiling), (point.prediction, ceiling)]
    return lower + upper[::-1]


def _curve(audit: Audit | Reliability, frame: _Frame) -> Spec:
    x, y, text = [], [], []
    for block in _thinned(audit.curve):
        words = (
            f"Predictions {block.low:.4g} to {block.high:.4g}<br>Mean outcome {block.fitted:.4g}"
        )
        x += [block.low, block.high]
        y += [frame.hold(block.fitted)] * 2
        text += [words] * 2
    # A rating grade is one prediction, and a line alone would not show it.
    graded = all(block.low == block.high for block in audit.curve)
    style = {"mode": "lines+markers" if graded else "lines", "marker": {"size": 7}}
    return trace("Observed", x, y, text=text, line={"color": chart.ACCENT, "width": 2}, **style)


def _outside(audit: Audit | Reliability) -> list[Spec]:
    if not audit.outside:
        return []
    ends = [end for one in _thinned(audit.outside) for end in (one.low, one.high, None)]
    marker = {"symbol": "diamond", "size": 8, "color": chart.ALARM}
    line = {"color": chart.ALARM, "width": 5}
    return [trace("Outside the band", ends, ends, mode="lines+markers", line=line, marker=marker)]


def _thinned(items: Sequence[Item]) -> Sequence[Item]:
    """Evenly chosen, with both ends, so that a chart does not grow with the rows."""
    if len(items) <= MOST_POINTS:
        return items
    return [items[step * (len(items) - 1) // (MOST_POINTS - 1)] for step in range(MOST_POINTS)]
