"""What the evidence and the audits found, in plain and finite values that SQL and JSON can hold."""

from dataclasses import dataclass, field
from typing import Any

from calib_core import Excursion
from calib_monitor.numbers import log_threshold


@dataclass(frozen=True)
class Step:
    """One period's totals, and the evidence after it."""

    period: str
    rows: int
    actual: float
    expected: float
    #: Of `actual` for a calibrated model, where the dispersion is known.
    variance: float | None
    log_e: float
    log_e_ehl: float
    dispersion: float | None
    #: The true actual / expected of all periods up to this one. None while it is not bounded.
    ae_low: float | None = field(default=None, kw_only=True)
    ae_high: float | None = field(default=None, kw_only=True)
    #: That interval rests on a bound on the variance.
    ae_approximate: bool | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Finding:
    """The e-process's estimate of what went wrong, where and since when."""

    #: "under" (predictions too low), "over" or "mixed".
    direction: str
    start: str
    actual: float
    expected: float
    low: float
    high: float
    #: The same in an actuary's words.
    sentence: str


@dataclass(frozen=True)
class Level:
    """One level of a segment column, over the whole epoch."""

    segment: str
    level: str | None
    rows: int
    actual: float
    expected: float
    log_e: float
    log_threshold: float
    alarmed: bool
    diagnosis: Finding | None

    @property
    def name(self) -> str:
        if self.level is None:
            return f"{self.segment} is missing"
        return f"{self.segment} = {self.level}"


@dataclass(frozen=True)
class Alarm:
    """What was known in the period in which the evidence first reached 1/α."""

    step: Step
    finding: Finding | None
    levels: tuple[Level, ...]
    #: What else the periods up to it could be: a key of `text.history.LOOKS_LIKE`.
    looks_like: str | None


@dataclass(frozen=True)
class EarlyStep:
    """The events of all open cohorts in one calendar period, and the early evidence after it."""

    period: str
    actual: float
    #: Under the pattern.
    expected: float
    log_e: float


@dataclass(frozen=True)
class EarlyFinding(Finding):
    #: Whether all "open" business has moved, or only "new" business; or that is "unclear".
    scope: str


@dataclass(frozen=True)
class Vintage:
    """An open cohort's events so far, and those expected by its age."""

    cohort: str
    age: int
    actual: float
    #: Under the pattern, and at the envelope's edges.
    expected: float
    low: float
    high: float


@dataclass(frozen=True)
class BandPoint:
    """A lower bound holds from its prediction on, an upper bound up to it. None is unbounded."""

    prediction: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True)
class CurveBlock:
    """One step of the isotonic (CORP) reliability curve."""

    low: float
    high: float
    fitted: float
    volume: float


@dataclass(frozen=True)
class Reliability:
    """The part of an `Audit` that the reliability diagram shows."""

    alpha: float
    band: tuple[BandPoint, ...]
    band_rejects: bool
    outside: tuple[Excursion, ...]
    curve: tuple[CurveBlock, ...]


@dataclass(frozen=True)
class PrudenceTest:
    test: str
    weighting: str
    p_prudent: float | None
    p_aggressive: float | None


@dataclass(frozen=True)
class Audit:
    """The batch tests of one window or file. None marks what is undefined or infinite."""

    version: str
    alpha: float
    seed: int
    splits: int
    rows: int
    actual: float
    expected: float
    #: The recommended e-value, which alone decides.
    log_e: float
    log_e_split: float
    log_e_ehl: float | None
    dispersion: float | None
    #: The level rests on an estimated dispersion.
    approximate: bool
    band: tuple[BandPoint, ...]
    band_rejects: bool
    outside: tuple[Excursion, ...]
    curve: tuple[CurveBlock, ...]
    score: float | None
    miscalibration: float | None
    discrimination: float | None
    uncertainty: float | None
    gini: float | None
    prudence: tuple[PrudenceTest, ...]
    #: Of the prudence tests: "prudent", "aggressive" or "undecided".
    verdict: str | None
    #: Why the band is only a guide: "dependence", "rounding" or "distribution".
    band_doubt: str | None = None
    #: Why prudence is not judged ("mix-up", "fall", "shock") or is a guide ("amounts", "tails").
    prudence_doubt: str | None = None
    #: The Gini's standard error.
    gini_error: float | None = None

    @property
    def rejects(self) -> bool:
        return self.log_e >= log_threshold(self.alpha)


def as_finding(document: dict[str, Any] | None) -> Finding | None:
    return Finding(**document) if document else None
