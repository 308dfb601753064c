"""What every detector is, and what it is given."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, TypeVar, cast

from sqlalchemy import Connection

from calib_core.blocks import Blocks
from calib_core.columns import Labelled
from calib_core.large import AnySample
from calib_monitor.config import Model, Monitor
from calib_monitor.detectors.seasons import in_season, seasoning
from calib_monitor.notices import Notice
from calib_monitor.periods import Period
from calib_monitor.quality.inspection import Checked
from calib_monitor.quality.look import Look
from calib_monitor.sources.rows import Rows
from calib_monitor.store.epochs import Epoch
from calib_monitor.totals import Totals


@dataclass
class Turn:
    """One period that has passed the gate. The detectors meet it in their listed order."""

    period: Period
    inspection: Checked
    #: Of its rows as they were read, bad ones included.
    totals: Totals = field(default_factory=Totals)
    #: Those of its batch, among which it has this position.
    rows: Blocks[Rows] | None = None
    position: int = 0
    #: The whole book's evidence after it: whether that has raised its alert, and is approximate.
    log_e: float = 0.0
    drifted: bool = False
    approximate: bool = False
    #: That alert, if this period raises it.
    drift_notice: Notice | None = None

    def labelled(self, model: Model) -> Blocks[Labelled]:
        season = seasoning(model, self.period)
        return self.inspection.blocks.through(
            lambda own: Labelled(season(own.tested), cast(Any, own.labels), own.amount)
        )

    def sample(self, model: Model) -> AnySample:
        assert self.inspection.sample is not None
        return in_season(self.inspection.sample, model, self.period)


Fed = TypeVar("Fed")


class Detector(ABC, Generic[Fed]):
    """Takes what its feed gives, period by period. With no store it is never resumed or saved."""

    #: Closed periods, the calendar periods of open cohorts, or the window that is due an audit.
    feed: ClassVar[Literal["closed", "calendar", "window"]] = "closed"

    def __init__(self, look: Look) -> None:
        self.look, self.monitor = look, look.monitor
        #: What it has found since the last commit.
        self.notices: list[Notice] = []

    @classmethod
    def is_wanted(cls, monitor: Monitor) -> bool:
        return True

    def resume(self, connection: Connection, epoch: Epoch) -> None:
        """Take up its stored state."""

    @abstractmethod
    def update(self, turn: Fed) -> None:
        """Count one period."""

    def finish(self) -> None:
        """The feed has no more for now."""

    def save(self, connection: Connection, epoch: Epoch) -> None:
        """Store its state, and its steps since the last commit."""
