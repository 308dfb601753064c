"""One level of a segment, and what one period does to all of them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from calib_core.arrays import Ints
from calib_core.bets.cells import FINE_CELLS
from calib_core.bets.clustering import Clustering
from calib_core.bets.design import Design
from calib_core.bets.dispersion import DispersionEstimate
from calib_core.sample import Sample
from calib_core.sequential.overlap import OverlapProcesses, replaced
from calib_core.sequential.segment_bets import after_together, can_join
from calib_core.sequential.segment_contrast import Contrast
from calib_core.sequential.settings import Settings
from calib_core.sequential.state import ADDED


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

    def played(
        self, segments: list[Segment], sample: Sample, rows: list[Ints]
    ) -> Iterator[Segment]:
        """Levels whose bets are of one kind are played together, and the others one by one."""
        settings, design = self.settings, self.settings.design
        owns = [old.estimates[self.strand].as_part_of(self.book) for old in segments]
        afters = _estimates_after(owns, sample, rows, design)
        ordinary, alike = not len(sample.impossible), defaultdict(list)
        strands: dict[int, OverlapProcesses] = {}
        for at, (old, own, after) in enumerate(zip(segments, owns, afters, strict=True)):
            before = own.within(self.book, sample.family, design)
            suspected = max(after.suspected or 0, self.suspected or 0) or None
            bound = before.bound(sample.family, design)
            joins = can_join(settings, old.strands, len(rows[at]))
            if ordinary and joins and bound and (before.clustered or not suspected):
                kind = before.given, before.value, bound, before.clustered
                alike[kind, len(old.strands.timeline.ages)].append((at, before))
            else:
                part = sample.take(rows[at])
                strands[at] = old.strands.after(
                    self.strand, part, self.name, settings, before, suspected
                )
        for members in alike.values():
            places = [at for at, _ in members]
            part, level = _stacked(sample, [rows[at] for at in places])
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


def _estimates_after(
    estimates: list[DispersionEstimate], sample: Sample, rows: list[Ints], design: Design
) -> list[DispersionEstimate]:
    if estimates[0].clustering and max(map(len, rows)) <= FINE_CELLS:
        found = Clustering.of_levels(*_stacked(sample, rows))
        return [own.with_clustering(new, design) for own, new in zip(estimates, found, strict=True)]
    return [own.after(sample.take(at), design) for own, at in zip(estimates, rows, strict=True)]


def _stacked(sample: Sample, rows: list[Ints]) -> tuple[Sample, Ints]:
    """The rows of some levels, and the place of each one's level."""
    return sample.take(np.concatenate(rows)), np.repeat(np.arange(len(rows)), list(map(len, rows)))
