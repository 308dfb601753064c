"""The file that a command was given, whether it is held whole or read in pieces."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from calib_core.blocks import Blocks
from calib_core.errors import InputError
from calib_core.sample import Sample
from calib_monitor.config.monitor import FileMonitor
from calib_monitor.files import Table
from calib_monitor.periods import Period
from calib_monitor.quality.inspection import Checked
from calib_monitor.sources.base import Source, Survey
from calib_monitor.sources.rows import Rows
from calib_monitor.totals import Triangle


class Gated(ABC):
    """Some periods of a file, which have been through the gate as one."""

    inspection: Checked

    @abstractmethod
    def by_period(self) -> Iterator[tuple[Period, Checked]]:
        """The kept rows as a monitor would meet them."""

    @abstractmethod
    def samples(self) -> Blocks[Sample]:
        """The same in their seasons."""

    @abstractmethod
    def read(self, period: Period) -> Iterator[Rows]:
        """Any period's rows as they stand."""

    @abstractmethod
    def with_own_ids(self) -> "Gated":
        """With the file's `Unnamed.ids` for ids, though they need not be unique."""

    @abstractmethod
    def totals(self) -> dict[Period, tuple[float, float]]:
        """Actual and expected, by period or else by the month of an `Unnamed.date`."""

    @abstractmethod
    def varies(self, name: str) -> bool:
        """Whether one of the `Unnamed.versions` has several values."""

    @abstractmethod
    def repeats(self) -> int:
        """The rows whose column id repeats an earlier row's."""

    @property
    def impossible_ids(self) -> tuple[str, ...]:
        return self.inspection.impossible_ids


class FileTable(ABC):
    monitor: FileMonitor
    #: Its name and its columns, with the first rows at least.
    head: Table

    @property
    @abstractmethod
    def survey(self) -> Survey: ...

    @property
    @abstractmethod
    def triangle(self) -> Triangle: ...

    @abstractmethod
    def pieces(self, others: Sequence[str] | None = ()) -> Iterator[Table]:
        """With the monitor's columns and these `others`, or with all for None."""

    @abstractmethod
    def versions(self) -> dict[str, "FileTable"]: ...

    @abstractmethod
    def source(self) -> Source: ...

    @abstractmethod
    def gate(self, tested: range) -> Gated:
        """The rows without a time, and those of the periods at these places in the survey."""


@dataclass(frozen=True)
class Unnamed:
    """The columns by which a file is judged too, where no flag names them."""

    ids: Sequence[str]
    versions: Sequence[str]
    #: A column of weights shows a sample.
    weight: bool
    date: bool
    #: Whether to look for rows that repeat an id.
    repeats: bool

    @classmethod
    def of(cls, table: Table, monitor: FileMonitor) -> "Unnamed":
        columns, names = monitor.columns, table.names
        ids = [name for name in names if re.search(r"(?i)(\b|_)id$", name)][:3]
        versions = [name for name in names if re.fullmatch(r"(?i)(model[ _]?)?version", name)]
        return cls(
            () if columns.id else ids,
            () if columns.version else versions,
            monitor.yes_or_no and not columns.weight and table.has("weight"),
            not columns.time and table.has("date"),
            not columns.id and not columns.time and table.has("id"),
        )


def flagged_columns(monitor: FileMonitor) -> list[tuple[str, str]]:
    """Each after the flag that names it."""
    columns = monitor.columns
    others = {"outcome-time": columns.outcome_time, "version": columns.version}
    flags = [*columns.numbers.items(), *(("id", name) for name in columns.id)]
    flags += [
        (key.removeprefix("columns.").removesuffix("s"), name)
        for name, key in monitor.label_columns.items()
    ]
    flags += [("time", name) for name in columns.times]
    return flags + [(flag, name) for flag, name in others.items() if name]


def require_columns(table: Table, monitor: FileMonitor) -> None:
    used: dict[str, str] = {}
    for flag, name in flagged_columns(monitor):
        try:
            column = table.column(name).name
        except InputError as error:
            raise InputError(f"--{flag}: {error}") from None
        distinct = flag in ("prediction", "outcome", "challenger")
        if distinct and used.setdefault(column, flag) != flag:
            raise InputError(f"--{used[column]} and --{flag} both name {column}; they must differ")
    if not len(table):
        raise InputError(f"{table.name} has a header but no rows; export it again")
