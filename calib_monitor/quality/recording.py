"""Signs that the rows were recorded otherwise than the settings say, each with its cure."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from calib_core.arrays import Bools, Floats
from calib_core.blocks import Blocks
from calib_monitor.config import Model
from calib_monitor.numbers import counted, format_ratio, format_total
from calib_monitor.quality.causes import Cause, Hold, Spelling
from calib_monitor.quality.inspection import Checked
from calib_monitor.quality.preparation import ROUNDING

#: A longer exposure is money, or a number of trials.
MOST_YEARS = 5
#: Standard errors by which exposures must differ with the outcome to overrule a setting.
SURE = 5.0
#: Predictions this near to 1 show that a 1 beside them may be the model's own.
NEARLY_CERTAIN = 0.95

#: One column's values, and which rows had an event.
ByEvent = Blocks[tuple[Floats, Bools]]


def out_of_range(inspection: Checked, model: Model, spell: Spelling) -> Hold | None:
    """Such outcomes are real, and leaving them out would bias everything."""
    beyond, sample = inspection.beyond, inspection.sample
    if not beyond.rows:
        return None
    family = model.distribution
    actual, expected = (sample.actual, sample.expected) if sample else (0.0, 0.0)
    whole = (actual + beyond.actual, expected + beyond.expected)
    lines = [
        f"Outcomes outside the range of the {family.name} family: {beyond.rows:,} of "
        f"{inspection.judged:,}. For example:",
        *(f"- {row.id}: {row.reason}" for row in beyond.examples),
        f"Leaving them out would move actual / expected from {_ratio(*whole)} to "
        f"{_ratio(actual, expected)}.",
        f"Set {spell('outcome_range', 'any')} to count them as they are. If the model predicts "
        f"capped outcomes, set {spell('cap', [0, 1] if family.rates else [0, 30000])} or the like.",
        *inspection.hints,
    ]
    return Hold(Cause.OUT_OF_RANGE, "\n".join(lines), {"outcome_range": "any"})


def _ratio(actual: float, expected: float) -> str:
    return f"{actual / expected:.3f}" if expected > 0 else format_ratio(actual, expected)


def nil_sentence(inspection: Checked, spell: Spelling) -> str:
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


def misrecorded(inspection: Checked, model: Model, spell: Spelling) -> Iterator[Hold]:
    sample, blocks = inspection.sample, inspection.blocks
    if not (sample and sample.family.counts):
        return
    given = next(blocks.map(lambda own: set(own.given)))

    def column(role: str) -> ByEvent:
        return blocks.through(lambda own: (own.given[role], own.tested.outcome > 0))

    if "weight" in given and all(blocks.map(lambda x: np.isin(x.tested.outcome, (0, 1)).all())):
        yield from _sampled(column("weight"), model, spell)
    if "exposure" in given:
        yield from _part_year(column("exposure"), model, spell)
    if "prediction" in given and model.in_default is None:
        yield from _in_default(column("prediction"), spell)


def sampled_share(weight: Floats, event: Bools) -> float | None:
    """The share of the non-events that was kept, if each weighs more than any event."""
    if event.all() or event.sum() < 2 or np.ptp(weight[event]) or np.ptp(weight[~event]):
        return None
    share = float(weight[event][0] / weight[~event][0])
    return float(f"{share:.4g}") if 0 < share < 1 else None


def _extremes(rows: tuple[Floats, Bools]) -> tuple[Floats, Bools]:
    """The lightest and the heaviest row with an event, and the same without."""
    ranked = (np.sort(rows[0][chosen]) for chosen in (rows[1], ~rows[1]))
    events, others = (np.append(own[:1], own[1:][-1:]) for own in ranked)
    return np.append(events, others), np.arange(len(events) + len(others)) < len(events)


def _sampled(weights: ByEvent, model: Model, spell: Spelling) -> Iterator[Hold]:
    weight, event = map(np.concatenate, zip(*weights.map(_extremes), strict=True))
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


def exposure_lead(exposures: ByEvent) -> float:
    """By how many standard errors rows with an event were watched longer than the others."""
    rows = exposures.sum(lambda own: np.bincount(own[1], minlength=2))
    sums = exposures.sum(lambda own: np.bincount(own[1], own[0], 2))
    if not rows.all():
        return 0.0
    mean = sums.sum() / rows.sum()
    variance = exposures.sum(lambda own: np.sum((own[0] - mean) ** 2)) / rows.sum()
    if variance <= (ROUNDING * mean) ** 2:
        return 0.0
    return float(np.diff(sums / rows)[0] / np.sqrt(variance * np.sum(1 / rows)))


def _part_year(exposures: ByEvent, model: Model, spell: Spelling) -> Iterator[Hold]:
    lead, longest = exposure_lead(exposures), max(exposures.map(lambda own: own[0].max()))
    shown = "event" if lead < 0 else "end"
    # An event seldom falls on the very last day.
    full, events = exposures.sum(lambda x: np.sum([x[1] & (x[0] == longest), x[1]], axis=1))
    contrary = (
        lead < -SURE if model.exposure_until == "end" else lead > 0 and full >= max(10, events / 4)
    )
    if contrary if model.exposure_until else longest <= MOST_YEARS:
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


def _in_default(predictions: ByEvent, spell: Spelling) -> Iterator[Hold]:
    def counts(own: tuple[Floats, Bools]) -> Any:
        sure = own[0] == 1
        return np.array([sure, sure & ~own[1], ~sure & (own[0] >= NEARLY_CERTAIN)]).sum(axis=1)

    certain, cures, near = predictions.sum(counts).tolist()
    if 0 < cures < certain and not near:
        yield Hold(
            Cause.IN_DEFAULT,
            f"{counted(certain, 'row')} have a prediction of 1, and look like accounts "
            f"already in default. The cure of {cures:,} of them would be infinite evidence.\n"
            f"To leave out all {certain:,}, whatever their outcome, set "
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
