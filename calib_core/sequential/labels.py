"""Sorting a period's rows into the levels of a segment: as they are, banded, crossed or pooled."""

from collections.abc import Iterable, Sequence

import numpy as np

from calib_core.arrays import Ints
from calib_core.features import Column, Feature, Frame
from calib_core.sample import Sample

#: The level that holds those for which there was no room.
OTHER = "(other)"
#: Up to so many whole numbers are taken for codes or grades, and keep a level each.
MOST_CODES = 24
#: The same for numbers with fractions, if they repeat.
MOST_STEPS = 12


def crossed(names: Iterable[str]) -> str:
    return " × ".join(names)


def bands_of(column: Column, most: int | None = None) -> Feature | None:
    """For numbers with more than `most` values, or by default too many to be codes or grades."""
    if column.holds_times or not column.holds_numbers:
        return None
    values = np.unique(column.numbers[np.isfinite(column.numbers)])
    if most is None:
        # A small first period shows few values, but next to none of them twice.
        whole = np.all(values == np.rint(values))
        fewest, usual = (MOST_STEPS, MOST_CODES) if whole else (2, MOST_STEPS)
        most = int(np.clip(0.8 * column.given, fewest, usual))
    return Feature.learn(column, 0) if len(values) > most else None


class Labels:
    """One period's segment columns."""

    def __init__(self, frame: Frame, sample: Sample, bands: Iterable[Feature]) -> None:
        self.frame, self.sample = frame, sample
        self.bands = {own.name: own for own in bands}
        self._columns: dict[str, Column] = {}

    def consider_bands(self, name: str, most: int | None) -> None:
        """Band a column on its first values, if they are numbers and more than `most`."""
        if bands := bands_of(self._column(name), most):
            self.bands[name] = bands

    def coded(self, names: Sequence[str]) -> tuple[Ints, list[str | None]]:
        """Each row's index into a list of levels, for one column or a crossing of several."""
        codes, levels = self._levels(names[0])
        for name in names[1:]:
            more, others = self._levels(name)
            both, codes = np.unique(codes * len(others) + more, return_inverse=True)
            pairs = ((levels[at // len(others)], others[at % len(others)]) for at in both.tolist())
            levels = [
                crossed("(missing)" if own is None else own for own in pair) for pair in pairs
            ]
        return codes, levels

    def rank(self, name: str, level: str | None) -> tuple[int, int, str]:
        """Bands in their own order and others by name, then the pooled and the missing."""
        bands = _band_names(self.bands[name]) if name in self.bands else []
        place = bands.index(level) if level in bands else 0
        return 2 if level is None else level == OTHER, place, level or ""

    def _column(self, name: str) -> Column:
        if name not in self._columns:
            column = Column(self.frame, name, len(self.sample), "segment column")
            self.sample.check_order(column.title, column.values)
            self._columns[name] = column
        return self._columns[name]

    def _levels(self, name: str) -> tuple[Ints, list[str | None]]:
        column = self._column(name)
        if name in self.bands:
            self.bands[name].check(column)
            return self.bands[name].codes(column), [*_band_names(self.bands[name]), None]
        codes, names = column.text
        return codes % (len(names) + 1), [*names, None]


def rows_by_level(
    codes: Ints, names: Sequence[str | None], known: set[str | None], most: int
) -> dict[str | None, Ints]:
    """The positions of each level's rows. The `known` levels stay, and the largest others join
    them up to `most`. The rest are pooled.
    """
    sizes = np.bincount(codes, minlength=len(names))
    present = np.flatnonzero(sizes).tolist()
    new = sorted(
        (at for at in present if names[at] not in known),
        key=lambda at: (names[at] is not None, -sizes[at], names[at]),
    )
    room = most - len(known)
    pooled = set(new[max(room - (OTHER not in known), 0) :] if len(new) > room else ())
    number: dict[str | None, int] = {}
    target = np.zeros(len(names), np.min_scalar_type(len(known) + most + 1))
    for at in present:
        target[at] = number.setdefault(OTHER if at in pooled else names[at], len(number))
    levels = target[codes]
    ends = np.cumsum(np.bincount(levels))[:-1]
    return dict(zip(number, np.split(np.argsort(levels, kind="stable"), ends), strict=True))


def _band_names(bands: Feature) -> list[str]:
    return [bands.words(cell, cell + 1) for cell in range(bands.cells - 1)]
