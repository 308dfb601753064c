"""What the gate found in one period."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from calib_core.arrays import Floats, Ints
from calib_core.sample import Sample
from calib_monitor.quality.symptoms import Keys, row_keys
from calib_monitor.sources.base import BadRow


@dataclass(frozen=True, eq=False)
class Inspection:
    """Each row that was read is kept, or set aside, or left out for carrying nothing."""

    rows: int
    #: The kept rows; None if there are none.
    sample: Sample | None
    #: Their positions among the rows that were read.
    kept: Ints = field(repr=False)
    #: By segment column and feature, their labels.
    labels: Mapping[str, "pd.Series[str]"] = field(repr=False)
    amount: Floats | None = field(repr=False)
    #: Of all rows that were read: their id columns, and the positions of their periods.
    ids: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    positions: Ints | None = field(default=None, repr=False)
    #: The gate has made sure that no id occurs twice in a period.
    unique: bool = False
    #: In the order of their ids, or of their places in a file without ids.
    set_aside: tuple[BadRow, ...] = field(default=(), repr=False)
    #: For each rule that rows were set aside for, how many; the commonest first.
    broken: Mapping[str, int] = field(default_factory=dict)
    #: The rows of a severity monitor that have no claim.
    without_claims: int = 0
    #: The rows that have neither exposure nor an outcome, and so carry nothing.
    without_exposure: int = 0
    #: The kept rows whose outcome the model called impossible.
    impossible_ids: tuple[str, ...] = ()
    #: The user's expectations on the period as a whole that it did not meet.
    failed: tuple[str, ...] = ()
    #: Likely mix-ups.
    hints: tuple[str, ...] = ()
    #: Another model's predictions for the kept rows. The gate does not judge them.
    challenger: Floats | None = field(default=None, repr=False)

    def take(self, rows: Ints) -> "Inspection":
        """Some of the kept rows, by their positions in the sample."""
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
        )

    @property
    def keys(self) -> Keys:
        """What may tell that two of the kept rows are the same risk."""
        if self.sample is None:
            return {}
        return row_keys(
            self.ids.iloc[self.kept] if len(self.ids) else self.ids, self.sample.prediction
        )

    @property
    def judged(self) -> int:
        """The rows that matter."""
        return self.rows - self.without_claims - self.without_exposure

    @property
    def bad_share(self) -> float:
        """The share of the rows that matter which was set aside."""
        return len(self.set_aside) / max(self.judged, 1)
