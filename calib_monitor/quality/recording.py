"""Signs that the rows were recorded otherwise than the settings say, each with its cure."""

from collections.abc import Iterator

import numpy as np

from calib_core.arrays import Bools, Floats
from calib_monitor.config import Model
from calib_monitor.numbers import counted, format_ratio, format_total
from calib_monitor.quality.causes import Cause, Hold, Spelling
from calib_monitor.quality.inspection import Inspection

EXAMPLES = 5
#: A longer exposure is money, or a number of trials.
MOST_YEARS = 5
#: Standard errors by which exposures must differ with the outcome to overrule a setting.
SURE = 5.0
#: Predictions this near to 1 show that a 1 beside them may be the model's own.
NEARLY_CERTAIN = 0.95


def out_of_range(inspection: Inspection, model: Model, spell: Spelling) -> Hold | None:
    """Such outcomes are real, and leaving them out would bias everything."""
    beyond, sample = inspection.beyond, inspection.sample
    if not beyond.rows:
        return None
    family = model.distribution
    actual, expected = (sample.actual, sample.expected) if sample else (0.0, 0.0)
    whole = (actual + beyond.actual, expected + beyond.expected)
    lines = [
        f"Outcomes outside the range of the {family.name} family: {len(beyond.rows):,} of "
        f"{inspection.judged:,}. For example:",
        *(f"- {row.id}: {row.reason}" for row in beyond.rows[:EXAMPLES]),
        f"Leaving them out would move actual / expected from {_ratio(*whole)} to "
        f"{_ratio(actual, expected)}.",
        f"Set {spell('outcome_range', 'any')} to count them as they are. If the model predicts "
        f"capped outcomes, set {spell('cap', [0, 1] if family.rates else [0, 30000])} or the like.",
        *inspection.hints,
    ]
    return Hold(Cause.OUT_OF_RANGE, "\n".join(lines), {"outcome_range": "any"})


def _ratio(actual: float, expected: float) -> str:
    return f"{actual / expected:.3f}" if expected > 0 else format_ratio(actual, expected)


def nil_sentence(inspection: Inspection, spell: Spelling) -> str:
    """Empty unless the zeros that a severity left out would explain why it runs high."""
    if (sample := inspection.sample) is None:
        return ""
    return zeros_explain(sample.actual, sample.expected, inspection.nil_expected, spell)


def zeros_explain(actual: float, expected: float, zeros: float, spell: Spelling) -> str:
    """The same from totals. `zeros` is what was predicted for the outcomes of 0."""
    whole = expected + zeros
    if not (zeros > 0 and actual > expected > 0):
        return ""
    if abs(np.log(actual / whole)) > np.log(actual / expected) / 2:
        return ""
    return (
        "Counting the outcomes of 0 would explain why outcomes run high: with them, actual / "
        f"expected is {format_ratio(actual, whole)} ({format_total(actual)} against "
        f"{format_total(whole)}). If the model's mean takes in nil claims, set "
        f"{spell('outcome_range', 'any')}."
    )


def misrecorded(inspection: Inspection, model: Model, spell: Spelling) -> Iterator[Hold]:
    sample, given = inspection.sample, inspection.given
    if not (sample and sample.family.counts and given):
        return
    event = sample.outcome > 0
    if "weight" in given and np.isin(sample.outcome, (0, 1)).all():
        yield from _sampled(given["weight"], event, model, spell)
    if "exposure" in given:
        yield from _part_year(given["exposure"], event, model, spell)
    if "prediction" in given and model.in_default is None:
        yield from _in_default(given["prediction"], event, spell)


def sampled_share(weight: Floats, event: Bools) -> float | None:
    """The share of the non-events that was kept, if each weighs more than any event."""
    if event.all() or event.sum() < 2 or np.ptp(weight[event]) or np.ptp(weight[~event]):
        return None
    share = float(weight[event][0] / weight[~event][0])
    return float(f"{share:.4g}") if 0 < share < 1 else None


def _sampled(weight: Floats, event: Bools, model: Model, spell: Spelling) -> Iterator[Hold]:
    share = sampled_share(weight, event)
    if share and abs((model.sampled or 1) / share - 1) > 0.01:
        family = f"{spell('family', 'bernoulli')} and " * (not model.yes_or_no)
        yield Hold(
            Cause.SAMPLED,
            f"The weights differ with the outcome: a row without an event weighs {1 / share:.4g} "
            "times as much as one with an event. So the non-events look like a sample.\n"
            f"If all events were kept, set {family}{spell('sampled', share)}.",
            {"sampled": share},
        )


def exposure_lead(exposure: Floats, event: Bools) -> float:
    """By how many standard errors rows with an event were watched longer than the others."""
    if event.all() or not event.any() or not exposure.std():
        return 0.0
    error = exposure.std() * np.sqrt(1 / event.sum() + 1 / (~event).sum())
    return float((exposure[event].mean() - exposure[~event].mean()) / error)


def _part_year(exposure: Floats, event: Bools, model: Model, spell: Spelling) -> Iterator[Hold]:
    lead = exposure_lead(exposure, event)
    shown = "event" if lead < 0 else "end"
    # An event seldom falls on the very last day.
    full = np.count_nonzero(exposure[event] == exposure.max())
    contrary = (
        lead < -SURE
        if model.exposure_until == "end"
        else lead > 0 and full >= max(10, event.sum() / 4)
    )
    if contrary if model.exposure_until else exposure.max() <= MOST_YEARS:
        sign = (
            "Rows with an event have the shorter exposures"
            if shown == "event"
            else "Rows with an event are watched no shorter than the others"
        )
        yield Hold(
            Cause.PART_YEAR,
            "A yes-or-no outcome over part of a year can be recorded in two ways, which expect "
            f"different totals. With {spell('exposure_until', 'end')} the exposure is the time "
            f"that a row would have been watched, and with {spell('exposure_until', 'event')} an "
            f"event cuts it short.\n{sign}, so set {spell('exposure_until', shown)}.",
            {"exposure_until": shown},
        )


def _in_default(prediction: Floats, event: Bools, spell: Spelling) -> Iterator[Hold]:
    certain = prediction == 1
    cures, apart = (certain & ~event).sum(), prediction[~certain].max(initial=0) < NEARLY_CERTAIN
    if cures and (certain & event).any() and apart:
        yield Hold(
            Cause.IN_DEFAULT,
            f"{counted(int(certain.sum()), 'row')} have a prediction of 1, and look like accounts "
            f"already in default. The cure of {cures:,} of them would be infinite evidence.\n"
            f"To leave out all {certain.sum():,}, whatever their outcome, set "
            f"{spell('in_default', 'omit')}. If the model really calls them certain, set "
            f"{spell('in_default', 'count')}.",
            {"in_default": "omit"},
        )


def payments_hold(column: str) -> Hold:
    return Hold(
        Cause.PAYMENTS,
        f"Lines of the outcomes share their {column}, so they look like the payments of a claim. "
        f"Each would count as a claim of its own.\nSet `outcomes.claim: {column}`. If they are "
        "separate claims, name a column there that tells them apart.",
    )
