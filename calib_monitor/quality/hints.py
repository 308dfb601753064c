"""The usual mix-ups behind bad rows, in plain words."""

from collections.abc import Iterator, Mapping

import numpy as np

from calib_core.arrays import Bools, Floats
from calib_core.families import Family


def find_hints(numbers: Mapping[str, Floats], family: Family) -> tuple[str, ...]:
    """Guesses at what is wrong with rows of which some were set aside."""
    readable = np.logical_and.reduce([np.isfinite(values) for values in numbers.values()])
    hints = list(_missing_outcomes(numbers["outcome"]))
    if readable.any():
        numbers = {role: values[readable] for role, values in numbers.items()}
        with np.errstate(all="ignore"):
            hints += list(_swaps(numbers, family)) or [
                *_percentages(numbers, family),
                *_counts(numbers, family),
            ]
    return tuple(hints)


def _nearly_all(flags: Bools) -> bool:
    return bool(len(flags) and flags.mean() >= 0.95)


def _is_whole(values: Floats, slack: float = 1e-6) -> bool:
    """Zeros are whole however they came about, so they say nothing."""
    events = values[values != 0]
    return _nearly_all(np.abs(events - np.rint(events)) <= slack * np.maximum(1, events))


def _is_fractional(values: Floats) -> bool:
    events = values[values != 0]
    return bool(len(events) and np.mean(np.abs(events - np.rint(events)) > 1e-6) > 0.2)


def _missing_outcomes(outcome: Floats) -> Iterator[str]:
    missing = np.isnan(outcome)
    if missing.mean() > 0.5 and not (outcome == 0).any():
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


def _percentages(numbers: Mapping[str, Floats], family: Family) -> Iterator[str]:
    if family.prediction_range.high != 1:
        return
    for role in ("prediction",) if "exposure" in numbers else ("prediction", "outcome"):
        values = numbers[role]
        if np.mean(values > 1) <= 0.01:
            continue
        if role == "outcome" and family.binary and _is_whole(values) and values.max() < 100:
            yield (
                "The outcomes must be 0 or 1. Recode them, or for counts choose the poisson or "
                "binomial family."
            )
        elif _nearly_all((values >= 0) & (values <= 100)):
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
