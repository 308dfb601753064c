"""Pooling adjacent violators, inside compiled loops."""

from calib_core.arrays import Floats
from calib_core.compiled import kernel

#: The columns of a table of blocks.
TOTAL, VOLUME, START = range(3)


@kernel
def pool(blocks: Floats, first: int, stop: int) -> int:
    """Join the blocks from `first` up to `stop`, in place, until their means rise.

    Returns where they stop now.
    """
    top = first
    for at in range(first, stop):
        total, volume, start = blocks[at, TOTAL], blocks[at, VOLUME], blocks[at, START]
        # Cross-multiplied, so that a block with no volume joins its neighbour too.
        while top > first and total * blocks[top - 1, VOLUME] <= blocks[top - 1, TOTAL] * volume:
            top -= 1
            total, volume = total + blocks[top, TOTAL], volume + blocks[top, VOLUME]
            start = blocks[top, START]
        blocks[top, TOTAL], blocks[top, VOLUME], blocks[top, START] = total, volume, start
        top += 1
    return top
