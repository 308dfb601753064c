"""Why a period is held, what cures that, and what people decided about it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

#: Writes a setting with its value as the reader would give it.
Spelling = Callable[[str, Any], str]


class Cause(StrEnum):
    BAD_ROWS = "bad_rows"
    NO_ROWS = "no_rows"
    LOST_EVENTS = "lost_events"
    EXPECTATIONS = "expectations"
    NO_EVENTS = "no_events"
    PARTIAL = "partial"
    NOT_LOADED = "not_loaded"
    UNDATED = "undated"
    #: Nothing is held for this. It marks a period that was passed over.
    BARREN = "barren"
    OVERLAP = "overlap"
    COPIES = "copies"
    STACKED = "stacked"
    IMMATURE = "immature"
    ROUNDING = "rounding"
    DISPERSION = "dispersion"
    OUT_OF_RANGE = "out_of_range"
    UNDEVELOPED = "undeveloped"
    PAYMENTS = "payments"
    PART_YEAR = "part_year"
    SAMPLED = "sampled"
    IN_DEFAULT = "in_default"

    @property
    def is_assumption(self) -> bool:
        """The rows break an assumption of the tests, so counting them voids the guarantee."""
        return self in _ASSUMPTIONS

    @property
    def cure(self) -> str:
        """Commands stand between backticks, with {name} for the monitor's."""
        if self is Cause.STACKED:
            return f"{_ASSUMPTIONS[self]}, and then run `calibwatch run`."
        if self.is_assumption:
            return f"{_ASSUMPTIONS[self]}, and then run `calibwatch rebuild {{name}}`."
        return _CURES.get(self, _CORRECT)

    @property
    def risk(self) -> str:
        """What to know before accepting such a period."""
        if self is Cause.OUT_OF_RANGE:
            return (
                "Warning: these rows would be left out for their outcome, which biases the rest. "
                "The epoch then shows no interval, and calls nothing prudent or within tolerance."
            )
        if self.is_assumption:
            return (
                "Warning: these rows break an assumption of the test. Counted as they are, they "
                "can raise a false alert on a model that is right."
            )
        missing = "Warning: if outcomes are missing, this can raise a false alert."
        return missing * (self in (Cause.NO_EVENTS, Cause.NOT_LOADED, Cause.LOST_EVENTS))


_ASSUMPTIONS = {
    Cause.OVERLAP: "Set `overlap` in the config",
    Cause.COPIES: "Remove the copies, or name the rows' key under `columns.id`",
    Cause.STACKED: "Make a monitor of each horizon with `each`, or select one horizon",
    Cause.IMMATURE: "Set `maturity` in the config",
    Cause.ROUNDING: "Set `precision` in the config, or export more decimals",
    Cause.DISPERSION: "Set `dispersion: estimate` in the config",
    Cause.OUT_OF_RANGE: "Set `outcome_range: any` or a `cap` in the config",
    Cause.UNDEVELOPED: "Lengthen `maturity` in the config, or load the later outcomes",
    Cause.PAYMENTS: "Set `outcomes.claim` in the config",
    Cause.PART_YEAR: "Set `exposure_until` in the config to what the rows show",
    Cause.SAMPLED: "Set `sampled` in the config",
    Cause.IN_DEFAULT: "Set `in_default` in the config",
}
_CORRECT = (
    "Correct the data, and the next run checks it again. If it is right as it stands, release it "
    "with `calibwatch accept {name}`."
)
_LOAD = (
    "See that the {} are all loaded, and the next run checks them again. If they are, release the "
    "period with `calibwatch accept {{name}}`, or add `--skip` to leave it out."
)
_CURES = {
    Cause.NO_ROWS: "Correct the data, and the next run checks it again. To leave the period out, "
    "use `calibwatch accept {name} --skip`.",
    Cause.NO_EVENTS: _LOAD.format("outcomes"),
    Cause.NOT_LOADED: _LOAD.format("events"),
    Cause.PARTIAL: _LOAD.format("rows"),
}


@dataclass(frozen=True)
class Hold:
    cause: Cause
    message: str
    #: The settings that cure it, where the rows can tell.
    settings: dict[str, float | str] = field(default_factory=dict)
