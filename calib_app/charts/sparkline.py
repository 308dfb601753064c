"""The overview's small evidence curve. It is plain SVG, so that hundreds cost no script."""

from collections.abc import Sequence
from dataclasses import dataclass

from calib_app.charts.scale import EvidenceScale

WIDTH, HEIGHT, MARGIN = 120, 36, 4


@dataclass(frozen=True)
class Sparkline:
    """Coordinates in a box of WIDTH by HEIGHT, with y downwards."""

    points: list[tuple[float, float]]
    threshold: float

    @property
    def path(self) -> str:
        return " ".join(f"{x},{y}" for x, y in self.points)


def sparkline(log_es: Sequence[float], log_threshold: float) -> Sparkline:
    scale = EvidenceScale.covering(log_es, log_threshold)
    top, stretch = scale.top, (HEIGHT - 2 * MARGIN) / (scale.top - scale.bottom)
    stride = (WIDTH - 2 * MARGIN) / max(len(log_es) - 1, 1)

    def level(log_e: float) -> float:
        return round(MARGIN + (top - scale.height(log_e)) * stretch, 1)

    first = WIDTH - MARGIN - stride * (len(log_es) - 1)
    points = [(round(first + step * stride, 1), level(e)) for step, e in enumerate(log_es)]
    return Sparkline(points, level(log_threshold))
