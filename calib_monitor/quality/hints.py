"""The usual mix-ups behind bad rows, in plain words."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from calib_core.arrays import Bools, Floats, Ints
from calib_core.credit.reversal import looks_reversed
from calib_core.families import Family
from calib_core.large import AnySample, blocks_of
from calib_monitor.quality.outcome_labels import need_event
from calib_monitor.sources.base import OUTCOME_LABELS

REVERSED = (
    "The ranking is reversed: higher predictions have fewer events. The column may be the chance "
    "of no event; if so, use 1 minus it."
)


def find_hints(
    numbers: Mapping[str, Floats], family: Family, period: Ints | None = None
) -> tuple[str, ...]:
    """Guesses at what is wrong with rows of which some were set aside."""
    readable = np.logical_and.reduce([np.isfinite(values) for values in numbers.values()])
    hints = list(_missing_outcomes(numbers["outcome"], period))
    if readable.any():
        numbers = {role: values[readable] for role, values in numbers.items()}
        with np.errstate(all="ignore"):
            hints += list(_swaps(numbers, family)) or [
                *(list(_scores(numbers, family)) or _percentages(numbers, family)),
                *_cancellations(numbers),
                *_counts(numbers, family),
            ]
    return tuple(hints)


def label_hint(text: "pd.Series[str] | None", members: Ints) -> str:
    """For outcomes that are mostly a few words, given the text of those that are no numbers."""
    if text is None:
        return ""
    labels = text[text.index.isin(members)].value_counts()
    several = 1 < len(labels) <= OUTCOME_LABELS
    if not several or 2 * labels.sum() <= len(members):
        return ""
    return need_event({str(label): int(rows) for label, rows in labels.items()})


def unit_hints(sample: AnySample, *, has_volume: bool) -> tuple[str, ...]:
    """Guesses at why sound rows are off by far more than a model is. One block shows the shape."""
    if looks_reversed(block := next(iter(blocks_of(sample)))):
        return (REVERSED,)
    telling = max(len(sample), sample.expected * sample.family.counts) >= 20
    if not telling or sample.actual <= 0 or sample.expected <= 0:
        return ()
    times, typical = sample.expected / sample.actual, float(np.median(block.volume))
    for unit, length in {"days": 365, "weeks": 52, "months": 12}.items():
        fits = has_volume and not sample.family.counts_trials and 1 < typical <= 3 * length
        if fits and length / 2 < times < length * 2:
            return (
                f"The exposure looks like {unit}, and the predictions like rates for a year: "
                f"they come to {times:.0f} times the outcomes. If so, divide it by {length}.",
            )
    if 50 < times < 200:
        return (
            "The predictions are about 100 times the outcomes. If they are in percent, "
            "divide them by 100 or write them with a % sign.",
        )
    for unit, size in {"hundreds": 100, "thousands": 1000, "millions": 10**6}.items():
        if size / 2 < max(times, 1 / times) < size * 2:
            small, large = ("outcomes", "predictions")[:: 1 if times > 1 else -1]
            return (
                f"The {large} are about {size:,} times the {small}. If the {small} are in {unit}, "
                "give both in one unit.",
            )
    return ()


def _nearly_all(flags: Bools) -> bool:
    return bool(len(flags) and flags.mean() >= 0.95)


def _is_whole(values: Floats, slack: float = 1e-6) -> bool:
    """Zeros are whole however they came about, so they say nothing."""
    events = values[values != 0]
    return _nearly_all(np.abs(events - np.rint(events)) <= slack * np.maximum(1, events))


def _is_fractional(values: Floats) -> bool:
    events = values[values != 0]
    return bool(len(events) and np.mean(np.abs(events - np.rint(events)) > 1e-6) > 0.2)


def _missing_outcomes(outcome: Floats, period: Ints | None) -> Iterator[str]:
    missing = np.isnan(outcome)
    latest = missing if period is None else period >= period.max() - np.ptp(period) // 20
    if (
        missing.any()
        and not latest.all()
        and missing[latest].mean() > 2 * missing[~latest].mean()
        and period is not None
    ):
        yield (
            "The missing outcomes are mostly those of the latest periods. If they are not in yet, "
            'say how long they take, as in --maturity "12 months".'
        )
    elif missing.mean() > 0.5 and not (outcome == 0).any():
        yield (
            "Most outcomes are missing. If that means no event, write 0; if they are not yet "
            "known, raise the maturity."
        )


def _swaps(numbers: Mapping[str, Floats], family: Family) -> Iterator[str]:
    prediction, outcome = numbers["prediction"], numbers["outcome"]
    volume = next(iter(numbers.keys() & {"exposure", "weight"}), None)
    outcome_like = _is_whole(prediction) or not prediction.any()
    if outcome_like and (prediction == 0).any() and _nearly_all(outcome > 0):
        yield "The prediction and outcome columns look swapped: the predictions are whole numbers."
    elif volume and np.mean(numbers[volume] == 0) > 0.3 and _nearly_all(outcome > 0):
        yield f"The {volume} and outcome columns look swapped: the {volume} is often 0."
    elif family.counts_trials and volume == "exposure" and _nearly_all(outcome > numbers[volume]):
        yield "The exposure and outcome columns look swapped: there are more events than trials."


def are_percentages(beyond: Floats, family: Family) -> bool:
    """Costs take a loss rate a little above 1, and percentages far."""
    return family.rates and bool(np.median(beyond) > 2)


def _cancellations(numbers: Mapping[str, Floats]) -> Iterator[str]:
    if "exposure" in numbers and (numbers["exposure"] < 0).any():
        yield (
            "A negative exposure may be a cancellation. It is netted with its policy where both "
            "have the same id (--id, or columns.id) and lie in one period, so give it the time of "
            "the policy's start."
        )


def _scores(numbers: Mapping[str, Floats], family: Family) -> Iterator[str]:
    """Chances on another scale than 0 to 1."""
    values, outcome = numbers["prediction"], numbers["outcome"]
    if family.prediction_range.high != 1:
        return
    trials = numbers.get("exposure", np.ones(len(values))) if not family.binary else 1
    rate = float(np.mean(outcome / trials))
    if np.mean(values < 0) > 0.2 and np.abs(values).max() < 30:
        yield "The predictions look like logits; give 1 / (1 + exp(−x)) instead."
    elif values.max() > 100 and np.mean(values > 1) > 0.5 and values.min() >= 0:
        falling = np.sum((values - values.mean()) * outcome / trials) < 0
        if (
            values.min() >= 100
            and values.max() <= 1000
            and (falling or np.ptp(values) < values.mean())
        ):
            yield "The predictions look like scorecard points; give the chance that they stand for."
        elif values.max() <= 1000 and rate > values.mean() / 3000:
            yield "The predictions look like per mille; divide them by 1,000."
        elif values.max() <= 10_000:
            yield "The predictions look like basis points; divide them by 10,000."
    elif np.mean(values > 1) > 0.5 and len(values) >= 300 and rate < values.mean() / 3000:
        yield "The predictions look like basis points; divide them by 10,000."


def _percentages(numbers: Mapping[str, Floats], family: Family) -> Iterator[str]:
    if family.prediction_range.high != 1:
        return
    for role in ("prediction",) if "exposure" in numbers else ("prediction", "outcome"):
        values = numbers[role]
        # A few credit conversion factors lie far above 1, where percentages mostly do.
        if np.mean(values > 1) <= (0.3 if role == "outcome" and not family.counts else 0.01):
            continue
        if role == "outcome" and family.binary and _is_whole(values) and values.max() < 100:
            yield (
                "The outcomes must be 0 or 1. If they are codes, name those that count as 1 with "
                "--event (in a config, event:). For counts choose the poisson or binomial family."
            )
        elif are_percentages(values[values > 1], family) and _nearly_all(
            (values >= 0) & (values <= 100)
        ):
            yield f"The {role}s look like percentages; divide them by 100."


def _counts(numbers: Mapping[str, Floats], family: Family) -> Iterator[str]:
    outcome = numbers["outcome"]
    if not family.counts:
        return
    if "weight" in numbers:
        if _is_whole(outcome) and _is_fractional(outcome * numbers["weight"]):
            yield "The outcomes look like counts, not frequencies; name the weight as exposure."
    elif not _is_fractional(outcome):
        return
    elif "exposure" in numbers and _is_whole(outcome * numbers["exposure"], 0.01):
        yield (
            "The outcomes look like frequencies, where counts are expected; name the exposure as "
            "weight, or give the counts."
        )
    elif family.outcome_range.high == 1 and _nearly_all(outcome <= 1):
        yield "The outcomes are fractions. For loss rates and the like, choose the bounded family."
    elif family.outcome_range.high != 1:
        yield (
            "The outcomes are not whole counts. Frequencies need their exposure named as weight, "
            "and amounts the gamma or tweedie family."
        )
