"""What the gate found in one period."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from calib_core.arrays import Floats, Ints
from calib_core.sample import Sample
from calib_monitor.quality.symptoms import Keys, row_keys
from calib_monitor.sources.base import BadRow


@dataclass(frozen=True)
class Beyond:
    """The rows that were set aside for a real outcome outside the family's range."""

    rows: tuple[BadRow, ...] = ()
    actual: float = 0.0
    expected: float = 0.0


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
    #: By role, what the kept rows held that the sample does not show, and what a cap took off.
    given: Mapping[str, Floats] = field(default_factory=dict, repr=False)
    beyond: Beyond = Beyond()
    #: What was predicted for the severities of 0, which are among those without claims.
    nil_expected: float = 0.0
    #: The accounts that were left out for being in default already.
    in_default: int = 0
    #: For each further transaction of a policy, the row into which it was netted.
    netted: Mapping[int, int] = field(default_factory=dict, repr=False)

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
            given={role: values[rows] for role, values in self.given.items()},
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
        silent = self.without_claims + self.without_exposure + self.in_default + len(self.netted)
        return self.rows - silent

    @property
    def bad_share(self) -> float:
        """The share of the rows that matter which was set aside as bad."""
        return (len(self.set_aside) - len(self.beyond.rows)) / max(self.judged, 1)

    @property
    def cuts(self) -> tuple[int, float]:
        """The claims that a cap cut, and what it took off them."""
        cut, excess = (np.sum(self.given.get(role, 0.0)) for role in ("cut", "excess"))
        return round(cut), float(excess)
