"""The rows in which a key may show that events count twice. A large period gives a sample."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from calib_core.arrays import Floats, Ints
from calib_core.blocks import by_key
from calib_core.sample import Sample, pool
from calib_monitor import limits
from calib_monitor.quality.inspection import Checked, Inspection
from calib_monitor.quality.symptoms import MOST_HORIZONS, Keys
from calib_monitor.sources.hashes import highest_lot, id_hashes
from calib_monitor.sources.rows import Rows

#: Of a block's rows. The symptoms are shares of nearly a half, which far fewer rows would show.
WITNESSES = 0.25


@dataclass(frozen=True, eq=False)
class Witnesses:
    key: "pd.Series[Any]"
    sample: Sample
    #: The positions of the rows' periods, where they may be of several.
    period: Ints | None = None
    #: They are all rows of some of the period's keys.
    sampled: bool = False


def row_keys(ids: pd.DataFrame, prediction: Floats) -> Keys:
    """What may tell that two rows are the same loan: each id column, or an unusual prediction."""
    keys = {str(name): column.reset_index(drop=True) for name, column in ids.items()}
    if len(keys) > 1:
        keys[", ".join(keys)] = pd.Series(id_hashes(ids))
    return keys | {"prediction": pd.Series(prediction)}


def witnesses(checked: Checked) -> dict[str, Witnesses]:
    """For each key, in the order of `row_keys`."""
    if checked.sample is None:
        return {}
    if isinstance(checked, Inspection):
        sample, positions = checked.tested, checked.positions
        period = None if positions is None else positions[checked.kept]
        keys = row_keys(checked.kept_ids, sample.prediction)
        return {name: Witnesses(key, sample, period) for name, key in keys.items()}
    choose = _chooser(checked.rows)

    def chosen(block: Inspection) -> dict[str, tuple["pd.Series[Any]", Sample, Ints]]:
        keys, sample = row_keys(block.kept_ids, block.tested.prediction), block.tested
        rows = {name: _uncrowded(key, choose(key)) for name, key in keys.items()}
        # A block is of one period, but those of a whole file may be of several.
        period = 0 if block.positions is None else block.positions[0]
        return {
            name: (keys[name].iloc[at], sample.take(at), np.full(len(at), period))
            for name, at in rows.items()
        }

    found: dict[str, Witnesses] = {}
    for name, parts in by_key(checked.blocks.map(chosen)).items():
        keys, samples, periods = zip(*parts, strict=True)
        key: pd.Series[Any] = pd.concat(keys, ignore_index=True)
        found[name] = Witnesses(key, pool(samples), np.concatenate(periods), sampled=True)
    return found


def event_keys(found: Mapping[str, Witnesses]) -> Keys:
    return {name: own.key[own.sample.outcome > 0] for name, own in found.items()}


def recalled_keys(rows: int, pieces: Iterable[Rows]) -> Keys:
    """The same from rows as they were read, in a period of so many."""
    choose = _chooser(rows)

    def chosen(piece: Rows) -> Keys:
        events = (piece.numbers["outcome"] > 0).to_numpy()
        keys = row_keys(piece.ids[events], piece.numbers["prediction"].to_numpy()[events])
        return {name: key.iloc[choose(key)] for name, key in keys.items()}

    return {name: pd.concat(parts) for name, parts in by_key(map(chosen, pieces)).items()}


def _chooser(rows: int) -> Callable[["pd.Series[Any]"], Ints]:
    highest = highest_lot(WITNESSES * limits.BLOCK_ROWS / rows if rows > limits.BLOCK_ROWS else 1)
    return lambda key: np.flatnonzero(id_hashes(key.to_frame()) <= highest)


def _uncrowded(key: "pd.Series[Any]", rows: Ints) -> Ints:
    """A key that very many rows share, as a grade's prediction is, tells of no one risk."""
    group = pd.factorize(key.iloc[rows], use_na_sentinel=False)[0]
    return rows[np.bincount(group)[group] <= MOST_HORIZONS]
