"""Random subsets of rows, kept as one bit a row."""

import numpy as np
from numpy.typing import NDArray

from calib_core.arrays import Bools, Floats, Ints
from calib_core.compiled import kernel

#: Row i is bit i % 64 of word i // 64.
Words = NDArray[np.uint64]

ONE = np.uint64(1)
#: The first draw gives each row its chance to this many binary digits.
DIGITS = 10


def pack(masks: Bools) -> Words:
    """Each row of a matrix of flags, as words."""
    padded = np.pad(masks, ((0, 0), (0, -masks.shape[1] % 64)))
    packed = np.ascontiguousarray(np.packbits(padded, axis=1, bitorder="little"))
    return packed.view("<u8").astype(np.uint64)


def unpack(mask: Words, rows: int) -> Bools:
    """The flags of one subset."""
    return np.unpackbits(mask.astype("<u8").view(np.uint8), count=rows, bitorder="little") > 0


def sizes(masks: Words) -> Ints:
    """How many rows each subset holds."""
    return np.asarray(np.bitwise_count(masks).sum(axis=1, dtype=np.int64))


@kernel
def holds(mask: Words, row: int | np.uint64) -> bool:
    """Whether the row is in the subset."""
    return bool((mask[np.uint64(row) >> np.uint64(6)] >> (np.uint64(row) & np.uint64(63))) & ONE)


@kernel
def last_before(masks: Words, which: Ints, stop: Ints) -> Ints:
    """For each `stop`, the last row before it in the mask numbered `which`. There must be one."""
    last = stop - 1
    for at in range(len(last)):
        while not holds(masks[which[at]], last[at]):
            last[at] -= 1
    return last


@kernel
def sums_within(masks: Words, which: Ints, start: Ints, stop: Ints, columns: Floats) -> Floats:
    """For each range of rows, the columns' sums over those in the mask numbered `which`."""
    sums, chosen = np.zeros((len(start), columns.shape[1])), np.empty(len(columns) + 1, np.uint64)
    for at in range(len(start)):
        mask, count = masks[which[at]], 0
        for row in range(start[at], stop[at]):
            chosen[count] = row
            count += holds(mask, row)
        for row in chosen[:count]:
            for column in range(columns.shape[1]):
                sums[at, column] += columns[row, column]
    return sums


@kernel
def _random(key: np.uint64, step: int) -> np.uint64:
    """Word number `step` of the SplitMix64 stream that starts at `key`."""
    word = key + np.uint64(step) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def _count(mask: Words) -> int:
    count = 0
    for word in mask:
        while word:  # The compiler turns this loop into one instruction.
            word &= word - ONE
            count += 1
    return count


@kernel
def _draw(key: np.uint64, among: Words, rows: int, size: int, mask: Words) -> None:
    # Toss a coin for each row, 64 at a time, then add or drop random rows until the size is
    # right. No step favours any row, so every subset of that size is equally likely.
    chance = min(max(round(2**DIGITS * size / _count(among)), 1), 2**DIGITS - 1)
    step = 0
    for digit in range(DIGITS):
        if chance & ((2 << digit) - 1) == 0:
            continue
        raises = (chance >> digit) & 1
        for at in range(len(mask)):
            coins = _random(key, step + at) & among[at]
            mask[at] = mask[at] | coins if raises else mask[at] & coins
        step += len(mask)
    excess = _count(mask) - size
    while excess != 0:
        row = int((_random(key, step) >> np.uint64(11)) * 2.0**-53 * rows)
        step += 1
        if holds(among, row) and holds(mask, row) == (excess > 0):
            mask[row >> 6] ^= ONE << np.uint64(row & 63)
            excess -= 1 if excess > 0 else -1


@kernel
def draw_subsets(keys: Words, among: Words, rows: int, wanted: Ints) -> Words:
    """For each key, so many of the rows in its line of `among`, without replacement.

    One line may serve for all keys.
    """
    masks = np.zeros((len(keys), among.shape[1]), dtype=np.uint64)
    for split in range(len(keys)):
        if wanted[split] > 0:
            _draw(keys[split], among[split % len(among)], rows, wanted[split], masks[split])
    return masks
