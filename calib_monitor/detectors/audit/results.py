"""What an audit finds, and what is said of it."""

from collections.abc import Sequence
from dataclasses import dataclass

from calib_core import Excursion
from calib_monitor.detectors.audit.grades import GradeTable
from calib_monitor.detectors.audit.summaries import AuditSummary
from calib_monitor.findings import MOST_NAMED
from calib_monitor.numbers import listing, log_threshold, merged_spans, span

BAND_DOUBTS = {
    "distribution": "The band is only a guide here: it assumes that outcomes follow the "
    "family's distribution exactly, and these need not.",
    "dependence": "The band is only a guide here: it takes the rows as independent.",
    "exposure": "The band is only a guide here: an event cuts its row's exposure short.",
    "rounding": "The band is only a guide here: it takes the rounded predictions as exact.",
}
PRUDENCE = {
    "prudent": "The predictions are proven prudent: on average they exceed the outcomes.",
    "aggressive": "The predictions are aggressive: on average they fall short of the outcomes.",
    "undecided": "The predictions are neither proven prudent nor shown to be aggressive.",
}
_PRUDENCE_DOUBTS = {
    "mix-up": "Prudence is not judged, since the columns look mixed up.",
    "fall": "Prudence is not judged: the latest outcomes fall away, as immature ones do. Give the "
    "maturity, even if it is 0.",
    "range": "Prudence is not judged, since rows were left out for their outcome.",
    "sample": "Prudence is not judged: the sample looks prudent, but over all rows the outcomes "
    "reach the predictions.",
    "shock": "Prudence is not judged, since its tests allow for no shock.",
    "amounts": "The predictions look aggressive by amount, but not by number. That is only a "
    "guide: a few large amounts can cause it by chance.",
    "tails": "The predictions look {verdict}. That is only a guide: a few large outcomes, or their "
    "absence, can cause it by chance.",
}
PRUDENCE_TESTS = {
    "t": "t-test",
    "jeffreys": "Jeffreys",
    "binomial": "Binomial",
    "vasicek": "Binomial, Vasicek-adjusted",
    "basic": "Bootstrap of the mean",
    "basic_normal": "Normal approximation",
    "expanded": "Bootstrap, with a wider variance",
    "expanded_normal": "Normal, with a wider variance",
}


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
    #: Why the band is only a guide: a key of `BAND_DOUBTS`.
    band_doubt: str | None = None
    #: Why prudence is not judged or is only a guide: a key of `_PRUDENCE_DOUBTS`.
    prudence_doubt: str | None = None
    #: The Gini's standard error.
    gini_error: float | None = None
    #: Where a column names the grades.
    by_grade: GradeTable | None = None
    #: The size of the sample, where the window had too many rows to hold. See `sample_sentence`.
    sample_rows: int | None = None

    @property
    def rejects(self) -> bool:
        return self.log_e >= log_threshold(self.alpha)


def sample_sentence(audit: Audit | AuditSummary) -> str:
    """Empty where every part of the audit took all rows."""
    if audit.sample_rows is None:
        return ""
    return (
        f"The audit's totals and fixed bets take all {audit.rows:,} rows. Its split tests, curve, "
        f"band, scores, Gini and any prudence tests take a sample of {audit.sample_rows:,}, chosen "
        "without regard to outcomes, so they can miss what all rows would show."
    )


def prudence_sentence(audit: Audit) -> str:
    """Empty where the model is not one of credit risk."""
    words = PRUDENCE.get(audit.verdict or "", "")
    if audit.prudence_doubt:
        words = _PRUDENCE_DOUBTS[audit.prudence_doubt].format(verdict=audit.verdict)
    if audit.verdict and audit.sample_rows:
        words += f" That rests on a sample of {audit.sample_rows:,} of the {audit.rows:,} rows."
    return words


def band_sentence(audit: Audit) -> str:
    """Where the diagonal leaves the band, and how far that may be trusted."""
    outside = outside_sentence(audit.outside)
    return outside and f"{outside} {BAND_DOUBTS.get(audit.band_doubt or '', '')}".strip()


def outside_sentence(ranges: Sequence[Excursion]) -> str:
    """Where the diagonal leaves the calibration band. Empty where it never does."""
    parts = []
    for too_high, side in ((False, "too low"), (True, "too high")):
        found = merged_spans((r.low, r.high) for r in ranges if r.too_high == too_high)
        if found:
            parts.append(f"{side} at {listing(found, MOST_NAMED)}")
    return f"The calibration band shows predictions {', and '.join(parts)}." if parts else ""


def gini_ends(audit: Audit | AuditSummary) -> tuple[float, float] | None:
    """An approximate 95% interval, for one look."""
    if audit.gini is None or audit.gini_error is None:
        return None
    reach = 1.96 * audit.gini_error
    return max(audit.gini - reach, -1), min(audit.gini + reach, 1)


def gini_sentence(audit: Audit | AuditSummary, audits: Sequence[AuditSummary] = ()) -> str:
    """Against the first of `audits`, unless it is that one."""
    if audit.gini is None:
        return ""
    words, ends = f"The Gini is {audit.gini:.3f}", gini_ends(audit)
    words += (
        f", with an approximate 95% interval of {ends[0]:.3f} to {ends[1]:.3f}." if ends else "."
    )
    if audits and audits[0] != audit and (first := audits[0]).gini is not None:
        words += (
            f" The first audit, of {span(first.first_period, first.period)}, had {first.gini:.3f}"
        )
        if ends and first.gini_error is not None:
            noise = 1.96 * (first.gini_error**2 + (audit.gini_error or 0) ** 2) ** 0.5
            way = "fall" if audit.gini < first.gini else "rise"
            more = "more" if abs(audit.gini - first.gini) > noise else "no more"
            words += f": a {way} of {abs(audit.gini - first.gini):.3f}, {more} than chance explains"
        words += "."
    return f"{words} The Gini raises no alert."
