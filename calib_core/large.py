"""A sample in blocks. The sequential tests take from it the sums that one `Sample` would give."""

from typing import TypeAlias

import numpy as np

from calib_core.blocks import Blocks, InMemory
from calib_core.sample import Sample, pool

#: Up to so many rows, the bets look at each prediction, and so need them side by side.
FEW_ROWS = 2**14


class LargeSample:
    """None of its blocks is empty."""

    def __init__(self, blocks: Blocks[Sample]) -> None:
        self.blocks = blocks
        likes, sizes, actual, expected = zip(*blocks.map(_outline), strict=True)
        like: Sample = likes[0]
        self.family, self.dispersion = like.family, like.dispersion
        self.dispersion_assumed = like.dispersion_assumed
        self.rows: int = sum(sizes)
        self.actual: float = sum(actual)
        self.expected: float = sum(expected)

    def __len__(self) -> int:
        return self.rows


AnySample: TypeAlias = Sample | LargeSample


def _outline(rows: Sample) -> tuple[Sample, int, float, float]:
    return rows.take(np.empty(0, np.int64)), len(rows), rows.actual, rows.expected


def blocks_of(sample: AnySample) -> Blocks[Sample]:
    return InMemory(sample) if isinstance(sample, Sample) else sample.blocks


def sample_of(blocks: Blocks[Sample]) -> AnySample:
    if len(blocks) == 1:
        return next(iter(blocks))
    return gathered(LargeSample(blocks), FEW_ROWS)


def own_variance(sample: AnySample) -> float:
    """Of the total outcome, for independent rows with φ = 1."""
    return blocks_of(sample).sum(
        lambda x: float(np.sum(x.volume * x.family.variance(x.prediction)))
    )


def gathered(sample: AnySample, most: int) -> AnySample:
    """In one piece, if it has no more rows than that."""
    return sample if isinstance(sample, Sample) or len(sample) > most else whole(sample)


def whole(sample: AnySample) -> Sample:
    return sample if isinstance(sample, Sample) else pool(list(sample.blocks))
