"""What the gate found in one period: of rows in memory, or of a large period's blocks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calib_core.arrays import Floats, Ints
from calib_core.blocks import Blocks, InMemory, R
from calib_core.large import AnySample
from calib_core.sample import Sample
from calib_monitor.sources.rows import Events
from calib_monitor.totals import BadRow

EXAMPLES = 5


@dataclass(frozen=True)
class Beyond:
    """The rows that were set aside for a real outcome outside the family's range."""

    rows: int = 0
    examples: tuple[BadRow, ...] = ()
    actual: float = 0.0
    expected: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """Each row that was read is kept, or set aside, or left out for carrying nothing."""

    rows: int
    #: The gate has made sure that no id occurs twice in a period.
    unique: bool = False
    #: In the order of their ids, or of their places in a file without ids.
    set_aside: tuple[BadRow, ...] = field(default=(), repr=False)
    #: The rows that were set aside beyond `limits.LISTED_ROWS`.
    unlisted: int = 0
    #: For each rule that rows were set aside for, how many; the commonest first.
    broken: Mapping[str, int] = field(default_factory=dict)
    #: The rows of a severity monitor that have no claim.
    without_claims: int = 0
    #: The rows that have neither exposure nor an outcome, and so carry nothing.
    without_exposure: int = 0
    #: The accounts that were left out for being in default already.
    in_default: int = 0
    #: The further transactions of policies, which were netted into their first.
    netted: int = 0
    #: The kept rows whose outcome the model called impossible.
    impossible_ids: tuple[str, ...] = ()
    #: The user's expectations on the period as a whole that it did not meet.
    failed: tuple[str, ...] = ()
    #: Likely mix-ups.
    hints: tuple[str, ...] = ()
    beyond: Beyond = Beyond()
    #: What was predicted for the severities of 0, which are among those without claims.
    nil_expected: float = 0.0

    @property
    def bad(self) -> int:
        """The rows that were set aside."""
        return len(self.set_aside) + self.unlisted

    @property
    def judged(self) -> int:
        """The rows that matter."""
        silent = self.without_claims + self.without_exposure + self.in_default + self.netted
        return self.rows - silent

    @property
    def bad_share(self) -> float:
        """The share of the rows that matter which was set aside as bad."""
        return (self.bad - self.beyond.rows) / max(self.judged, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Checked(Findings, ABC):
    """A period's findings, with the rows that were kept."""

    #: None if there are none.
    sample: AnySample | None

    @property
    @abstractmethod
    def blocks(self) -> Blocks["Inspection"]:
        """Each has kept rows, if there is a `sample`."""

    @abstractmethod
    def of_all(self, work: Callable[["Inspection"], R]) -> list[R]:
        """What the work makes of each block, also of those that have no kept row."""

    @property
    def cuts(self) -> tuple[int, float]:
        """The claims that a cap cut, and what it took off them."""
        cut, excess = self.blocks.sum(
            lambda own: np.array([np.sum(own.given.get(role, 0.0)) for role in ("cut", "excess")])
        )
        return round(cut), float(excess)


@dataclass(frozen=True, eq=False, kw_only=True)
class Inspection(Checked):
    """Of rows in memory."""

    sample: Sample | None
    #: The positions of the kept rows among those that were read.
    kept: Ints = field(repr=False)
    #: By segment column and feature, their labels.
    labels: Mapping[str, "pd.Series[str]"] = field(repr=False)
    amount: Floats | None = field(repr=False)
    #: Another model's predictions for the kept rows. The gate does not judge them.
    challenger: Floats | None = field(default=None, repr=False)
    #: By role, what the kept rows held that the sample does not show, and what a cap took off.
    given: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    #: Of all rows that were read: their id columns, the positions of their periods, their events.
    ids: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    positions: Ints | None = field(default=None, repr=False)
    events: Events | None = field(default=None, repr=False)
    #: For each `netted` row, the one that now holds it.
    netted_into: Mapping[int, int] = field(default_factory=dict, repr=False)

    @property
    def blocks(self) -> Blocks["Inspection"]:
        return InMemory(self)

    def of_all(self, work: Callable[["Inspection"], R]) -> list[R]:
        return [work(self)]

    @property
    def tested(self) -> Sample:
        """The sample of one that is known to have kept rows."""
        assert self.sample is not None
        return self.sample

    @property
    def kept_ids(self) -> pd.DataFrame:
        return self.ids if len(self.ids) in (0, len(self.kept)) else self.ids.iloc[self.kept]

    def take(self, rows: Ints) -> "Inspection":
        """Some of the kept rows, by their positions in the sample, which rise."""
        return Inspection(
            rows=len(rows),
            sample=self.sample and self.sample.take(rows),
            kept=self.kept[rows],
            labels={name: column.iloc[rows] for name, column in self.labels.items()},
            amount=None if self.amount is None else self.amount[rows],
            challenger=None if self.challenger is None else self.challenger[rows],
            ids=self.ids,
            positions=self.positions,
            unique=self.unique,
            given={role: values[rows] for role, values in self.given.items()},
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class LargeInspection(Checked):
    """Of a period in blocks."""

    #: The blocks that have kept rows, and any others.
    usable: Blocks[Inspection] | None = field(repr=False)
    barren: Blocks[Inspection] | None = field(repr=False)

    @property
    def blocks(self) -> Blocks[Inspection]:
        found = self.usable or self.barren
        assert found is not None
        return found

    def of_all(self, work: Callable[[Inspection], R]) -> list[R]:
        return [x for blocks in (self.usable, self.barren) if blocks for x in blocks.map(work)]
