"""Signs in the rows that an assumption of the evidence has failed.

Each must be sure, since it stops a verdict. None is a test of calibration.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from calib_core.arrays import Floats, Ints
from calib_core.blocks import Blocks
from calib_core.sample import Sample

#: Minus the log of the chance that sound rows show a symptom.
SURE = 10.0
#: The share of events that must repeat beyond chance. Accident-prone policies stay below it.
REPEATING = 0.45
REPEATING_COUNTS = 0.6
#: More rows than this with one prediction are a grade, and not copies.
MOST_COPIES = 20
#: Horizons are nested if this share of the events recurs. Cures keep it below 1.
NESTED, MOST_HORIZONS = 0.8, 400
MOST_DECIMALS = 6
#: Outcomes are missing, and not merely low, where they fall below this share of their old level.
IMMATURE = 1 / 3
#: No drift is taken to cut outcomes to less than this share.
CREDIBLE = 0.5
SURE_OF_FALL = 6.0

Keys = dict[str, "pd.Series[Any]"]


@dataclass(frozen=True)
class Repeats:
    """Of `rows` that share a key with a row that had an event, `again` had one too."""

    key: str
    rows: int
    again: float
    expected: float
    examples: tuple[str, ...]


def overlapping(
    name: str, known: "pd.Series[Any]", column: "pd.Series[Any]", sample: Sample
) -> Repeats | None:
    """Whether the keys that had events in the period before have them again, as snapshots do."""
    event = sample.outcome > 0
    if known.dtype != column.dtype:
        known, column = _as_text(known), _as_text(column)
    recurring = column[column.isin(known)].drop_duplicates(keep=False)
    rows = recurring.index.to_numpy()
    if not event[rows].any():
        return None
    expected, again = float(_event_chance(sample)[rows].sum()), int(event[rows].sum())
    found = Repeats(name, len(rows), again, expected, _some(recurring[event[rows]]))
    return found if _beyond_chance(found, sample) else None


def copies(
    name: str, key: "pd.Series[Any]", period: Ints | None, sample: Sample, share: float
) -> Repeats | None:
    """Whether over a `share` of the rows share a key in a period, and their events with it."""
    event = sample.outcome > 0
    group = pd.factorize(key)[0]
    group = np.where(group < 0, len(key) + np.arange(len(key)), group)  # Blanks are not alike.
    group = pd.factorize(group if period is None else group + 2 * len(key) * period)[0]
    sizes, events = np.bincount(group), np.bincount(group, event)
    repeated = (sizes > 1) & (sizes <= MOST_COPIES)
    telling = repeated & (events > 0)
    if not telling.any() or np.sum(sizes[repeated] - 1) <= share * len(sample):
        return None
    chance = np.bincount(group, _event_chance(sample))[telling] / sizes[telling]
    again = float(np.sum((events[telling] - 1) / (sizes[telling] - 1)))
    examples = _some(key[(telling & (events == sizes))[group]])
    found = Repeats(name, int(telling.sum()), again, float(chance.sum()), examples)
    return found if _beyond_chance(found, sample) else None


def nested(name: str, key: "pd.Series[Any]", period: Ints | None, sample: Sample) -> Repeats | None:
    """Whether an event recurs at a key's next higher prediction, as it does at a longer horizon."""
    group = pd.factorize(key)[0] + (0 if period is None else len(key) * period)
    order = np.lexsort((sample.prediction, group))
    event, group = sample.outcome[order] > 0, group[order]
    few = pd.Series(group).groupby(group).transform("size").to_numpy() <= MOST_HORIZONS
    following = np.flatnonzero(event[:-1] & few[:-1] & (group[:-1] == group[1:])) + 1
    if not len(following) or event[following].mean() < NESTED:
        return None
    expected = float(_event_chance(sample)[order[following]].sum())
    examples = _some(key.iloc[order[following]])
    found = Repeats(name, len(following), int(event[following].sum()), expected, examples)
    return found if _beyond_chance(found, sample) else None


def _beyond_chance(found: Repeats, sample: Sample) -> bool:
    rows, again, expected = found.rows, found.again, max(found.expected, 1e-9)
    least = REPEATING if sample.family.binary else REPEATING_COUNTS
    surprise = special.rel_entr([again, rows - again], [expected, max(rows - expected, 1e-9)]).sum()
    return bool(rows > 1 and again - expected >= least * (rows - expected) and surprise >= SURE)


def _event_chance(sample: Sample) -> Floats:
    """Each row's chance of an outcome above 0, at the level that these rows really had."""
    mean, events = sample.volume * sample.prediction, np.count_nonzero(sample.outcome > 0)
    if not sample.family.counts_trials and events >= np.count_nonzero(mean > 0):
        return np.ones(len(sample))
    level = np.log(np.maximum(mean, 1e-12))

    def chance(shift: float) -> Floats:
        return np.asarray(-np.expm1(-np.exp(np.minimum(level + shift, 5))))

    if not 0 < events < len(sample):
        return np.full(len(sample), events / len(sample))
    fitted = chance(
        optimize.brentq(lambda shift: chance(shift).sum() - events, -300, 40, xtol=1e-3)
    )
    # A model that ranks badly must not make common events look like copies.
    return np.maximum(fitted, events / len(sample))


def _as_text(column: "pd.Series[Any]") -> "pd.Series[str]":
    return column.astype(str).str.removesuffix(".0")


def _some(keys: "pd.Series[Any]") -> tuple[str, ...]:
    return tuple(sorted(_as_text(keys.drop_duplicates()), key=lambda text: (len(text), text))[:5])


def rounding_step(predictions: Blocks[Floats], certain: float) -> float | None:
    """The step to which predictions were rounded, if that made one of them `certain`."""
    lowest = np.concatenate(list(predictions.map(lambda own: np.unique(own)[:3])))
    if len(np.unique(lowest)) < 3:  # Two values show no grid.
        return None
    nearest = min(predictions.map(lambda x: np.abs(x[x != certain] - certain).min(initial=np.inf)))
    for decimals in range(1, MOST_DECIMALS + 1):
        if all(predictions.map(partial(_is_on_grid, decimals))):
            return 10.0**-decimals if nearest * 10**decimals < 5.5 else None
    return None


def _is_on_grid(decimals: int, prediction: Floats) -> bool:
    """Single precision holds about seven digits."""
    scaled = prediction * 10**decimals
    return bool(np.allclose(scaled, np.rint(scaled), rtol=2e-7, atol=0))


@dataclass(frozen=True)
class Fall:
    """Outcomes from the period at `start` on are a `share` of what the earlier level implies."""

    start: int
    share: float
    #: The period before it was still at that level.
    abrupt: bool


def fall_at_end(
    actual: Sequence[float], expected: Sequence[float], *, counts: bool, to: float = CREDIBLE
) -> Fall | None:
    """Whether the latest periods' outcomes lie surely below `to` times their earlier level."""
    outcomes, means = np.array(actual), np.array(expected)
    if len(means) < 4 or not (means > 0).all() or (outcomes < 0).any():
        return None
    found = max(_falls(outcomes, means, counts, to), key=lambda pair: pair[0], default=None)
    return found[1] if found and found[0] >= SURE_OF_FALL else None


def _falls(
    actual: Floats, expected: Floats, counts: bool, to: float
) -> Iterator[tuple[float, Fall]]:
    # Differences between neighbours measure the noise and the swings, but hardly a slow fall.
    jumps = np.cumsum(np.diff(actual / expected) ** 2 / (1 / expected[1:] + 1 / expected[:-1]))
    for start in range(3, len(actual)):
        level = actual[:start].sum() / expected[:start].sum()
        seen, due = actual[start:].sum(), level * expected[start:].sum()
        if level <= 0 or seen >= to * due * (IMMATURE / CREDIBLE if to < 1 else 1):
            continue
        noise = max(jumps[start - 2] / (start - 1) / level, 1.0 if counts else 0.0, 1e-9 * due)
        # The earlier level is uncertain too.
        noise *= 1 + expected[start:].sum() / expected[:start].sum()
        last = level * expected[start - 1]
        abrupt = seen == 0 and actual[start - 1] > last - 2 * math.sqrt(noise * last)
        yield float(special.kl_div(seen, to * due)) / noise, Fall(start, seen / due, bool(abrupt))
