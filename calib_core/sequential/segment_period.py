"""One level of a segment, and what one period does to all of them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from calib_core.arrays import Floats, Ints
from calib_core.bets.cells import FINE_CELLS
from calib_core.bets.clustering import Clustering
from calib_core.bets.design import Design
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.blocks import Blocks, by_key
from calib_core.columns import Labelled
from calib_core.large import AnySample, blocks_of, gathered, whole
from calib_core.sample import Sample, pool
from calib_core.sequential.labels import Levels
from calib_core.sequential.overlap import OverlapProcesses, replaced
from calib_core.sequential.segment_bets import after_together, can_join
from calib_core.sequential.segment_contrast import Contrast, RowLines, level_sums
from calib_core.sequential.settings import Settings
from calib_core.sequential.state import ADDED

#: A column and one of its levels.
_Key = tuple[str, str | None]
#: A block's rows, and by column and level their positions.
_Grouped = tuple[Sample, dict[str, dict[str | None, Ints]]]


@dataclass(frozen=True)
class Segment:
    column: str
    level: str | None
    log_threshold: float
    #: It appeared after the first period.
    newcomer: bool
    estimates: tuple[DispersionEstimate, ...]
    strands: OverlapProcesses
    rows: int = 0
    contrast: Contrast | None = field(default=None, metadata=ADDED)


@dataclass(frozen=True)
class SegmentPeriod:
    """What all levels share in one period."""

    settings: Settings
    strand: int
    name: str
    #: The whole book's dispersion before the period, and what the period cast doubt on.
    book: DispersionEstimate
    suspected: float | None
    sample: AnySample

    @cached_property
    def ordinary(self) -> bool:
        """No outcome was impossible."""
        return not any(blocks_of(self.sample).map(lambda own: len(own.impossible)))

    def played(self, segments: list[Segment], rows: list[AnySample]) -> Iterator[Segment]:
        """Levels whose bets are of one kind are played together, and the others one by one."""
        settings, design, family = self.settings, self.settings.design, self.settings.null.family
        owns = [old.estimates[self.strand].as_part_of(self.book) for old in segments]
        afters, alike = _estimates_together(owns, rows, design), defaultdict(list)
        strands: dict[int, OverlapProcesses] = {}
        for at, (old, own) in enumerate(zip(segments, owns, strict=True)):
            # No larger than a block, it is quicker in one piece.
            part = gathered(rows[at], len(self.sample) // len(blocks_of(self.sample)))
            after = afters[at] = afters.get(at) or own.after(part, design)
            before = own.within(self.book, family, design)
            suspected = max(after.suspected or 0, self.suspected or 0) or None
            bound = before.bound(family, design)
            joins = can_join(settings, old.strands, len(rows[at]))
            if self.ordinary and joins and bound and (before.clustered or not suspected):
                kind = before.given, before.value, bound, before.clustered
                alike[kind, len(old.strands.timeline.ages)].append((at, before))
            else:
                strands[at] = old.strands.after(
                    self.strand, part, self.name, settings, before, suspected
                )
        for members in alike.values():
            places = [at for at, _ in members]
            part, level = _stacked([rows[at] for at in places])
            olds = [segments[at].strands for at in places]
            news = after_together(
                olds, self.strand, part, level, self.name, settings, members[0][1]
            )
            strands.update(zip(places, news, strict=True))
        for at, old in enumerate(segments):
            estimates = replaced(old.estimates, self.strand, afters[at])
            yield replace(
                old, strands=strands[at], estimates=estimates, rows=old.rows + len(rows[at])
            )


def sorted_out(
    period: Blocks[Labelled], columns: Mapping[str, Levels], lines: RowLines
) -> dict[str, dict[str | None, tuple[Blocks[Sample], Floats]]]:
    """By column and level, its rows and the sums of their lines."""
    grouped = period.through(lambda x: (x.sample, {n: own.rows(x) for n, own in columns.items()}))

    def summed(block: _Grouped) -> dict[_Key, Floats]:
        values = lines(block[0])
        found: dict[_Key, Floats] = {}
        for column, levels in block[1].items():
            sums = level_sums(values, list(levels.values()))
            found |= {(column, level): own for level, own in zip(levels, sums, strict=True)}
        return found

    def parts(block: _Grouped) -> dict[_Key, Sample]:
        sample, groups = block
        return {(x, level): sample.take(at) for x in groups for level, at in groups[x].items()}

    sums, rows = by_key(grouped.map(summed)), grouped.dealt(parts)
    return {
        column: {key[1]: (rows[key], np.sum(sums[key], axis=0)) for key in rows if key[0] == column}
        for column in columns
    }


def _estimates_together(
    estimates: list[DispersionEstimate], rows: list[AnySample], design: Design
) -> dict[int, DispersionEstimate]:
    """After the period, by level, if all are small enough to be worked out at once."""
    if not estimates[0].clustering or max(map(len, rows)) > FINE_CELLS:
        return {}
    pairs = zip(estimates, Clustering.of_levels(*_stacked(rows)), strict=True)
    return dict(enumerate(own.with_clustering(new, design) for own, new in pairs))


def _stacked(rows: list[AnySample]) -> tuple[Sample, Ints]:
    """The rows of some levels, and the place of each one's level."""
    return pool(list(map(whole, rows))), np.repeat(np.arange(len(rows)), list(map(len, rows)))
