"""Findings in an actuary's words, shared by alerts, the command line, pages and reports."""

from collections.abc import Sequence

from calib_core import Excursion
from calib_monitor.evidence.causes import causes
from calib_monitor.evidence.findings import Audit, Finding, Level
from calib_monitor.numbers import (
    counted,
    format_evidence,
    format_ratio,
    format_total,
    listing,
    log_threshold,
    span,
)

MOST_NAMED = 3
MOST_ROWS_NAMED = 10

SHARES_THE_DRIFT = "The whole book has drifted, and this segment is not clearly further off."
APPROXIMATE = "The dispersion is estimated from the data, so the guarantee is approximate."
PRUDENCE = {
    "prudent": "The predictions are proven prudent: on average they exceed the outcomes.",
    "aggressive": "The predictions are aggressive: on average they fall short of the outcomes.",
    "undecided": "The predictions are neither proven prudent nor shown to be aggressive.",
}


BAND_DOUBTS = {
    "distribution": "The band is only a guide here: it assumes that outcomes follow the "
    "family's distribution exactly, and these need not.",
    "dependence": "The band is only a guide here: it takes the rows as independent.",
    "rounding": "The band is only a guide here: it takes the rounded predictions as exact.",
}
_PRUDENCE_DOUBTS = {
    "mix-up": "Prudence is not judged, since the columns look mixed up.",
    "fall": "Prudence is not judged: the latest outcomes fall away, as immature ones do. Give the "
    "maturity, even if it is 0.",
    "shock": "Prudence is not judged, since its tests allow for no shock.",
    "amounts": "The predictions look aggressive by amount, but not by number. That is only a "
    "guide: a few large amounts can cause it by chance.",
    "tails": "The predictions look {verdict}. That is only a guide: a few large outcomes, or their "
    "absence, can cause it by chance.",
}


def prudence_sentence(audit: Audit) -> str:
    """Empty where the model is not one of credit risk."""
    if audit.prudence_doubt:
        return _PRUDENCE_DOUBTS[audit.prudence_doubt].format(verdict=audit.verdict)
    return PRUDENCE.get(audit.verdict or "", "")


def band_sentence(audit: Audit) -> str:
    """Where the diagonal leaves the band, and how far that may be trusted."""
    outside = outside_sentence(audit.outside)
    return outside and f"{outside} {BAND_DOUBTS.get(audit.band_doubt or '', '')}".strip()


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


def outside_sentence(ranges: Sequence[Excursion]) -> str:
    """Where the diagonal leaves the calibration band. Empty where it never does."""
    parts = []
    for too_high, side in ((False, "too low"), (True, "too high")):
        found = [span(f"{r.low:.3g}", f"{r.high:.3g}") for r in ranges if r.too_high == too_high]
        if found:
            parts.append(f"{side} at {listing(found, MOST_NAMED)}")
    return f"The calibration band shows predictions {', and '.join(parts)}." if parts else ""


def segments_sentence(levels: Sequence[Level], log_e: float) -> str:
    """The levels that are off by more than the book, whose evidence is `log_e`."""
    named = [
        f"{level.name} (A/E {format_ratio(level.actual, level.expected)})"
        for level in causes(levels, log_e)
    ]
    if named:
        column = [level for level in levels if level.segment == levels[0].segment]
        book = format_ratio(sum(x.actual for x in column), sum(x.expected for x in column))
        found = listing(named, MOST_NAMED)
        return f"Off by more than the whole book (A/E {book} over all periods): {found}."
    return "No segment is clearly off by more than the whole book." if levels else ""


def impossible_sentence(ids: Sequence[str]) -> str:
    if not len(ids):
        return ""
    return (
        f"The model called the outcome of {counted(len(ids), 'row')} impossible: "
        f"{listing(list(ids), MOST_ROWS_NAMED)}."
    )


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
