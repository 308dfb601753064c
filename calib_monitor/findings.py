"""What tests find, in plain and finite values that SQL and JSON can hold, and in words."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from calib_core.sequential.diagnosis import Diagnosis
from calib_monitor.config import Model
from calib_monitor.numbers import (
    counted,
    decimals,
    format_evidence,
    format_ratio,
    format_total,
    listing,
    log_threshold,
    percent,
)

MOST_NAMED = 3
MOST_ROWS_NAMED = 10
APPROXIMATE = "The dispersion is estimated from the data, so the guarantee is approximate."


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
    #: The claims that a cap cut, and what it took off them.
    cut: int = field(default=0, kw_only=True)
    excess: float = field(default=0.0, kw_only=True)
    #: The rows that were left out for their outcome, because somebody accepted that.
    beyond: int = field(default=0, kw_only=True)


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
    #: Of a mixed one: how far its parts are off, whose totals cancel, as a share of theirs.
    miss: float | None = field(default=None, kw_only=True)


def finding_of(found: Diagnosis | None) -> Finding | None:
    if found is None:
        return None
    figures = found.actual, found.expected, found.low, found.high
    expected = sum(abs(part.expected) for part in found.parts)
    miss = sum(abs(x.actual - x.expected) for x in found.parts) / expected if expected else None
    return Finding(found.direction, str(found.start), *figures, str(found), miss=miss)


def as_finding(document: dict[str, Any] | None) -> Finding | None:
    return Finding(**document) if document else None


def still_supported(finding: Finding | None, log_e: float, alpha: float) -> Finding | None:
    """Once the evidence has fallen back, the bet that holds most wealth is mere noise."""
    return finding if log_e >= log_threshold(alpha) else None


def diagnosis_sentence(
    alarm_period: str, finding: Finding | None, log_e: float, alpha: float
) -> str:
    """What follows the news of an alert, given the latest finding and evidence."""
    if finding is None and log_e >= log_threshold(alpha):
        return f"The evidence is {format_evidence(log_e)}."
    if not (finding := still_supported(finding, log_e, alpha)):
        return f"The finding stands, though the evidence is now {format_evidence(log_e)}."
    # Labels of one kind of period sort as the periods do.
    changed = "A later drift now stands out more. " * (finding.start > alarm_period)
    return changed + finding.sentence


def evidence_sentence(log_e: float, log_threshold: float) -> str:
    return (
        f"The evidence against the model is {format_evidence(log_e)}; "
        f"the threshold is {format_evidence(log_threshold)}."
    )


def totals_sentence(rows: int, actual: float, expected: float) -> str:
    return (
        f"Over {counted(rows, 'row')}, actual / expected is {format_ratio(actual, expected)} "
        f"({format_total(actual)} against {format_total(expected)})."
    )


def cap_sentence(model: Model, cut: int, excess: float, actual: float) -> str:
    """Empty without a cap."""
    if not model.cap:
        return ""
    ends = " to ".join(map(format_total, model.cap))
    share = f", which is {excess / actual:.1%} of the capped total" if actual > 0 and cut else ""
    return (
        f"The cap of {ends} cut {counted(cut, 'outcome')}, by {format_total(excess)} in all"
        f"{share}. That excess is not tested."
    )


def impossible_sentence(ids: Sequence[str]) -> str:
    if not len(ids):
        return ""
    return (
        f"The model called the outcome of {counted(len(ids), 'row')} impossible: "
        f"{listing(list(ids), MOST_ROWS_NAMED)}."
    )


def basis(log_e: float, threshold: float, model: Model, approximate: bool) -> str:
    """The last lines of a test's alert."""
    figures = f"{evidence_sentence(log_e, threshold)} α is {model.alpha:g}."
    return f"{figures}{f' {APPROXIMATE}' * approximate}\n{in_force(model)}"


def in_force(model: Model) -> str:
    """What the guarantee assumes of the book."""
    null = model.null
    parts = ["rows are independent, with no shock to a whole period"]
    if shock := null.shock:
        parts = [f"shocks to a whole period have a standard deviation of at most {percent(shock)}"]
    elif null.correlation:
        parts = [f"defaults have a correlation of at most {null.correlation:g}"]
    if null.overlap > 1:
        parts.append(f"periods that are {null.overlap} apart share no events")
    if model.seasons:
        parts.append("outcomes follow the given seasons")
    if model.precision:
        parts.append(f"predictions were rounded to {decimals(model.precision)}")
    if model.sampled:
        parts.append(f"all events and a random {percent(model.sampled)} of the rest were kept")
    if model.exposure_until:
        parts.append(f"each row is exposed until the {model.exposure_until}, at a constant hazard")
    lasting = " If shocks last for several periods, the guarantee is approximate."
    return f"Assumed: {'; '.join(parts)}.{lasting * null.dependent}"
