"""An e-process for each level of the segment columns, with one α between them."""

from dataclasses import asdict

from sqlalchemy import Connection, delete

from calib_core.sequential.segments import SegmentedEProcess
from calib_monitor import limits
from calib_monitor.config import Monitor
from calib_monitor.detectors.base import Detector, Turn
from calib_monitor.detectors.segments.levels import SegmentLevel, causes, segments_sentence
from calib_monitor.findings import basis
from calib_monitor.notices import Notice, one_line
from calib_monitor.quality.look import Look
from calib_monitor.store.epochs import Epoch, epoch_value, insert_rows, update_epoch
from calib_monitor.store.schema import segments


class Segments(Detector[Turn]):
    def __init__(self, look: Look) -> None:
        super().__init__(look)
        settings = self.monitor.process_settings(self.monitor.period)
        columns = self.monitor.evidence_settings()["segments"]
        self.process = SegmentedEProcess.under(settings, columns, limits.SEGMENT_LEVELS, bands=True)
        self._moved = False

    @classmethod
    def is_wanted(cls, monitor: Monitor) -> bool:
        return bool(monitor.segments)

    @property
    def levels(self) -> list[SegmentLevel]:
        """With the most evidence first."""
        found = map(SegmentLevel.of, self.process.levels)
        return sorted(found, key=lambda level: (-level.log_e, level.name))

    def resume(self, connection: Connection, epoch: Epoch) -> None:
        if state := epoch_value(connection, epoch, "segment_state"):
            self.process = SegmentedEProcess.from_json(state)

    def update(self, turn: Turn) -> None:
        before = self._due(drifted=turn.drifted)
        self.process.update_blocks(turn.labelled(self.monitor), turn.period.label)
        self._moved = True
        if turn.drift_notice:
            turn.drift_notice.lines.append(segments_sentence(self.levels))
        if new := self._due(drifted=turn.drifted) - before:
            self.notices += [self._notice(turn, x) for x in self.levels if x.name in new]

    def save(self, connection: Connection, epoch: Epoch) -> None:
        if self._moved:
            connection.execute(delete(segments).filter_by(epoch_id=epoch.id))
            insert_rows(
                connection,
                segments,
                epoch,
                [asdict(SegmentLevel.of(x)) for x in self.process.levels],
            )
            update_epoch(connection, epoch, segment_state=self.process.to_json())
            self._moved = False

    def _due(self, *, drifted: bool) -> set[str]:
        """The levels that call for an alert. Those that move with a drift are part of its own."""
        levels = self.levels if self.process.alarmed else []
        return {level.name for level in (causes(levels) if drifted else levels) if level.alarmed}

    def _notice(self, turn: Turn, level: SegmentLevel) -> Notice:
        lines = [level.diagnosis.sentence if level.diagnosis else ""]
        rests_on = basis(level.log_e, level.log_threshold, self.monitor, turn.approximate)
        title = f"miscalibrated where {one_line(level.name)}"
        return Notice("segment", level.name, turn.period.label, title, lines, rests_on, once=True)
