"""Sorting a period's rows into the levels of a segment: as they are, banded, crossed or pooled."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from calib_core.arrays import Ints
from calib_core.blocks import Blocks
from calib_core.columns import LEVELS_COUNTED, Labelled, WholeColumn, largest_levels
from calib_core.features import Feature

#: The level that holds those for which there was no room.
OTHER = "(other)"
#: Up to so many whole numbers are taken for codes or grades, and keep a level each.
MOST_CODES = 24
#: The same for numbers with fractions, if they repeat.
MOST_STEPS = 12
ROLE = "segment column"


def crossed(names: Iterable[str]) -> str:
    return " × ".join(names)


def bands_of(column: WholeColumn, most: int | None = None) -> Feature | None:
    """For numbers with more than `most` values, or by default too many to be codes or grades."""
    if column.holds_times or not column.holds_numbers:
        return None
    if most is None:
        # A small first period shows few values, but next to none of them twice.
        fewest, usual = (MOST_STEPS, MOST_CODES) if column.numbers.are_whole else (2, MOST_STEPS)
        most = int(np.clip(0.8 * column.given, fewest, usual))
    return Feature.learn(column, 0) if len(column.numbers.highest(most + 1)) > most else None


def rank(bands: Feature | None, level: str | None) -> tuple[int, int, str]:
    """Bands in their own order and others by name, then the pooled and the missing."""
    names = _band_names(bands) if bands else []
    place = names.index(level) if level in names else 0
    return 2 if level is None else level == OTHER, place, level or ""


@dataclass(frozen=True)
class Levels:
    """Those of one column, or of a crossing of several."""

    parts: Sequence[str]
    bands: Mapping[str, Feature]
    #: The others are pooled.
    own: Collection[str | None] = ()

    def admitting(self, period: Blocks[Labelled], known: set[str | None], most: int) -> Self:
        """The `known` levels stay, and the largest others join them up to `most`."""
        counts = list(period.map(lambda x: _sizes(*self._coded(x), LEVELS_COUNTED + most)))
        sizes = sum((named for named, _ in counts), Counter[str]())
        ranked = sorted(sizes, key=lambda name: (-sizes[name], name))
        missing = [None] * any(blank for _, blank in counts)
        new, room = [x for x in (*missing, *ranked) if x not in known], most - len(known)
        joining = new[: max(room - (OTHER not in known), 0)] if len(new) > room else new
        return type(self)(self.parts, self.bands, {*known, *joining})

    def rows(self, block: Labelled) -> dict[str | None, Ints]:
        """The positions of each level's rows."""
        codes, names = self._coded(block)
        number: dict[str | None, int] = {}
        target = np.zeros(len(names), np.min_scalar_type(len(self.own) + 1))
        for at in np.flatnonzero(np.bincount(codes)).tolist():
            level = names[at] if names[at] in self.own else OTHER
            target[at] = number.setdefault(level, len(number))
        levels = target[codes]
        ends = np.cumsum(np.bincount(levels))[:-1]
        return dict(zip(number, np.split(np.argsort(levels, kind="stable"), ends), strict=True))

    def _coded(self, block: Labelled) -> tuple[Ints, list[str | None]]:
        """Each row's index into a list of levels. None comes last, if at all."""
        codes, levels = self._part(block, self.parts[0])
        for name in self.parts[1:]:
            more, others = self._part(block, name)
            both, codes = np.unique(codes * len(others) + more, return_inverse=True)
            pairs = ((levels[at // len(others)], others[at % len(others)]) for at in both.tolist())
            levels = [
                crossed("(missing)" if own is None else own for own in pair) for pair in pairs
            ]
        return codes, levels

    def _part(self, block: Labelled, name: str) -> tuple[Ints, list[str | None]]:
        column = block.column(name, ROLE)
        if name in self.bands:
            return self.bands[name].codes(column), [*_band_names(self.bands[name]), None]
        codes, names = column.text
        return np.where(codes < 0, len(names), codes), [*names, None]


def _sizes(codes: Ints, levels: list[str | None], most: int) -> tuple[Counter[str], bool]:
    """The rows of the largest levels, and whether any row has none."""
    names = [name for name in levels if name is not None]
    blank = codes == len(names)
    return largest_levels(np.where(blank, -1, codes), names, most), bool(blank.any())


def _band_names(bands: Feature) -> list[str]:
    return [bands.words(cell, cell + 1) for cell in range(bands.cells - 1)]
