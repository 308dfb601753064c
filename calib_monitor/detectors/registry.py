"""Every detector, in the order in which they meet a period."""

from typing import Any

from calib_monitor.detectors.audit.detector import Auditor
from calib_monitor.detectors.base import Detector
from calib_monitor.detectors.challenger.detector import Challenger
from calib_monitor.detectors.drift.detector import Drift
from calib_monitor.detectors.early.detector import Early
from calib_monitor.detectors.pockets.detector import Pockets
from calib_monitor.detectors.segments.detector import Segments
from calib_monitor.detectors.stability.detector import Stability
from calib_monitor.quality.look import Look

DETECTORS: tuple[type[Detector[Any]], ...] = (
    Drift,
    Early,
    Segments,
    Pockets,
    Auditor,
    Challenger,
    Stability,
)


def start_detectors(look: Look, *feeds: str) -> list[Detector[Any]]:
    """Those of these feeds that the monitor asks for."""
    return [kind(look) for kind in DETECTORS if kind.feed in feeds and kind.is_wanted(look.monitor)]
