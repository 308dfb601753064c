"""Actual / expected by period as plain SVG, so that a pack of a hundred needs no script."""

from collections.abc import Sequence
from dataclasses import dataclass

from calib_monitor.findings import Step

WIDTH, HEIGHT, LEFT, EDGE = 640, 170, 44, 18
MOST_PERIODS = 60


@dataclass(frozen=True)
class Strip:
    """Coordinates in a box of WIDTH by HEIGHT, with y downwards."""

    points: list[tuple[float, float]]
    #: The heights of 1 + materiality, 1 and 1 − materiality, and of the labelled ratios.
    band: tuple[float, float, float]
    ticks: dict[str, float]
    first: str
    last: str

    @property
    def path(self) -> str:
        return " ".join(f"{x},{y}" for x, y in self.points)


def strip(steps: Sequence[Step], materiality: float) -> Strip | None:
    shown = [step for step in steps if step.expected > 0][-MOST_PERIODS:]
    if not shown:
        return None
    ratios = [step.actual / step.expected for step in shown]
    top, bottom = max(*ratios, 1 + 1.5 * materiality), min(*ratios, 1 - 1.5 * materiality)
    stride = (WIDTH - LEFT - EDGE) / max(len(shown) - 1, 1)

    def level(ratio: float) -> float:
        return round(EDGE / 2 + (top - ratio) / (top - bottom) * (HEIGHT - 2 * EDGE), 1)

    points = [(round(LEFT + 6 + at * stride, 1), level(ratio)) for at, ratio in enumerate(ratios)]
    ends = [end for end in (top, bottom) if abs(level(end) - level(1)) > 12]
    ticks = {f"{ratio:.2f}": level(ratio) for ratio in (1, *ends)}
    band = level(1 + materiality), level(1), level(1 - materiality)
    return Strip(points, band, ticks, shown[0].period, shown[-1].period)
