"""The rows of one version of a model, from a monitor's source or from a file."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property

from calib_monitor.backtest.file_table import FileTable
from calib_monitor.backtest.scored_file import ScoredFile, open_table, read_scored
from calib_monitor.config import Monitor
from calib_monitor.config.monitor import FileMonitor
from calib_monitor.periods import Period
from calib_monitor.quality.inspection import Checked
from calib_monitor.quality.look import Look
from calib_monitor.quality.screen import Screen
from calib_monitor.sources.blocks import read_blocks
from calib_monitor.sources.rows import Rows


class ModelRows(ABC):
    def __init__(self, monitor: Monitor, version: str | None) -> None:
        self.monitor, self.version = monitor, version
        #: Why each of these periods was left out.
        self.held: dict[Period, str] = {}

    @property
    @abstractmethod
    def sizes(self) -> Mapping[Period, int]:
        """The rows of each period so far, oldest first."""

    @property
    @abstractmethod
    def closed(self) -> list[Period]:
        """Those whose outcomes are complete."""

    @abstractmethod
    def inspections(self, periods: Sequence[Period]) -> Iterator[tuple[Period, Checked]]:
        """Of those that pass the gate."""

    @abstractmethod
    def read(self, periods: Sequence[Period]) -> Iterator[Rows]:
        """As they stand, since a grade is known long before its outcome."""

    @property
    def notes(self) -> Sequence[str]:
        return ()


class SourceRows(ModelRows):
    def __init__(self, look: Look, version: str | None, counted: Collection[Period]) -> None:
        """The `counted` periods have passed the gate in a run, or were accepted."""
        super().__init__(look.monitor, version)
        self._look, self._counted, self._totals = look, counted, look.totals(None)

    @property
    def sizes(self) -> Mapping[Period, int]:
        return {p: sums.rows for p, sums in sorted(self._totals.items()) if p <= self._look.today}

    @property
    def closed(self) -> list[Period]:
        last = self._look.last_closed
        return [period for period in self.sizes if period <= last]

    def inspections(self, periods: Sequence[Period]) -> Iterator[tuple[Period, Checked]]:
        screen = Screen.of_source(self.monitor, self._totals, (), self._look.today)
        for period, inspection, _ in self._look.inspections(periods):
            hold = screen.hold(inspection) or next(
                screen.failed_assumptions(inspection, period), None
            )
            if hold and period not in self._counted:
                self.held[period] = hold.message
            else:
                yield period, inspection

    def read(self, periods: Sequence[Period]) -> Iterator[Rows]:
        return (rows for _, rows in read_blocks(self._look.source, periods, self._totals))


class FileRows(ModelRows):
    """The file passes the gate as a whole, or raises `HeldError`, once its rows are needed."""

    def __init__(self, table: FileTable, version: str | None = None) -> None:
        super().__init__(table.monitor, version)
        self._file, self._table = table.monitor, table

    @classmethod
    def of_versions(cls, monitor: FileMonitor) -> list["FileRows"]:
        # Snapshots need no setting here, since each customer counts once.
        table = open_table(monitor.model_copy(update={"overlap": monitor.overlap or 1}))
        if not monitor.columns.version:
            return [cls(table)]
        return [cls(own, version) for version, own in table.versions().items()]

    @cached_property
    def _scored(self) -> ScoredFile:
        return read_scored(self._file, self._table)

    @cached_property
    def sizes(self) -> Mapping[Period, int]:
        # A version with no outcomes yet must not stop the others.
        table = self._table if self.version else self._scored.table
        return {period: sums.rows for period, sums in table.survey.totals.items()}

    @property
    def closed(self) -> list[Period]:
        file = self._file
        last = file.calendar.last_closed(file.moment) if file.knows_maturity or file.as_of else None
        return [p for p in self.sizes if (file.first_period or p) <= p <= (last or p)]

    def inspections(self, periods: Sequence[Period]) -> Iterator[tuple[Period, Checked]]:
        return ((p, part) for p, part in self._scored.rows.by_period() if p in periods)

    def read(self, periods: Sequence[Period]) -> Iterator[Rows]:
        return (rows for period in periods for rows in self._scored.rows.read(period))

    @property
    def notes(self) -> Sequence[str]:
        aside = self._scored.rows.inspection.bad
        whole = len(self.sizes) == 1  # Then the table by grade tells of them.
        told = [f"Rows of the file that were set aside, which `check` lists: {aside:,}."]
        return [*self._scored.notes, *told * bool(aside and not whole)]
