"""Repeating a test over random splits of the rows into a training and a validation set."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from calib_core.arrays import OPEN_UNIT, Bools, Floats, Ints, as_count, as_number
from calib_core.batch.evidence import Evidence, Guarantee, averaged, running_log_mean
from calib_core.batch.split.masks import Words, draw_subsets, pack
from calib_core.batch.split.stretches import LANES
from calib_core.compiled import Progress, in_batches
from calib_core.errors import InputError
from calib_core.ranking import canonical_order
from calib_core.sample import Sample, with_likelihood

#: Splits times rows in a batch. Large samples take fewer splits at once, to save memory.
BATCH_FLAGS = 2**26


@dataclass(frozen=True, eq=False)
class Batch:
    """Some splits: their training rows, and a spare random key for each."""

    training: Words
    everyone: Words
    keys: Words

    @property
    def validation(self) -> Words:
        """The rows that each split leaves to bet on."""
        return self.everyone & ~self.training


#: Gives the log e-value of each split of a batch.
Bet = Callable[[Batch], Floats]


def no_bet(batch: Batch) -> Floats:
    """For outcomes that all equal their predictions, which leave no dispersion to estimate."""
    return np.zeros(len(batch.keys))


@dataclass(frozen=True, eq=False)
class Splitting:
    """The options that all split tests take."""

    splits: int
    seed: int
    training_share: float
    masks: ArrayLike | None
    stop_at_alpha: float | None
    threads: int | None
    progress: Progress | None

    def test(
        self,
        method: str,
        sample: Sample,
        make_bet: Callable[[Sample], Bet],
        keep: Bools | None = None,
    ) -> Evidence:
        """The mean over splits of a bet on the rows, or those in `keep`, in canonical order.

        It stops at the first split whose running mean reaches 1 / `stop_at_alpha`.
        """
        count, seed = as_count("splits", self.splits), as_count("seed", self.seed, 0)
        share = as_number("training_share", self.training_share, OPEN_UNIT)
        sample = with_likelihood(sample)
        order = canonical_order(sample)
        order = order if keep is None else order[keep[order]]
        rows = sample.take(order)
        given = None if self.masks is None else _given(self.masks, len(sample), order)
        count, goal = count if given is None else len(given), self._goal()
        if len(sample.impossible) or len(rows) < 2:
            terms = np.full(count, math.inf if len(sample.impossible) else 0.0)
        else:
            # Two for each split. With its own stream, a split is the same in any batch and thread.
            stream = np.random.SeedSequence([seed, tie_digest(rows)])
            keys = stream.generate_state(2 * count, np.uint64).astype(np.uint64).reshape(count, 2)
            terms = self._log_terms(make_bet(rows), len(rows), share, keys, given)
        if self.progress is not None:
            self.progress(1.0)
        guarantee: Guarantee = "e-value" if goal is None else "level"
        terms, estimated = terms[: _crossing(terms, goal)], sample.dispersion is None
        return averaged(method, terms, guarantee=guarantee, approximate=estimated)

    def _goal(self) -> float | None:
        if self.stop_at_alpha is None:
            return None
        if self.masks is not None:
            raise InputError(
                "stop_at_alpha keeps its level only over random splits; leave it or masks out"
            )
        return -math.log(as_number("stop_at_alpha", self.stop_at_alpha, OPEN_UNIT))

    def _log_terms(
        self, bet: Bet, rows: int, share: float, keys: Words, given: Words | None
    ) -> Floats:
        everyone, goal = pack(np.ones((1, rows), dtype=bool)), self._goal()

        def work(part: slice) -> Floats:
            first, spare = keys[part].T.copy()
            wanted = np.full(len(first), share_of(rows, share))
            training = draw_subsets(first, everyone, rows, wanted) if given is None else given[part]
            return bet(Batch(training, everyone, spare))

        done, size = [], min(max(BATCH_FLAGS // rows, LANES // 4), LANES)
        for terms in in_batches(work, len(keys), size, self.threads, self.progress):
            done.append(terms)
            if goal is not None and _crossing(np.concatenate(done), goal):
                break
        return np.concatenate(done)


def share_of(rows: int, share: float) -> int:
    """⌊rows × share⌋, leaving a row on each side where there are two."""
    return min(max(math.floor(round(rows * share, 6)), 1), max(rows - 1, 0))


def _crossing(terms: Floats, goal: float | None) -> int | None:
    """How many terms it takes for their mean to reach the goal, if it does."""
    if goal is None:
        return None
    reached = np.flatnonzero(running_log_mean(terms) >= goal)
    return int(reached[0]) + 1 if len(reached) else None


def tie_digest(rows: Sample) -> int:
    """A checksum of the outcomes that decide the canonical order.

    Rows that differ in nothing else are ranked by outcome, so one fixed mask would always put,
    say, the largest of them in the validation set. Seeding with this draws fresh masks instead.
    """
    tied = (np.diff(rows.prediction) == 0) & (np.diff(rows.volume) == 0)
    outcomes = rows.outcome[1:][tied] + rows.outcome[:-1][tied]
    # The low bits are dropped, so that rounding in the input seldom changes the splits.
    leading = ((outcomes + 0.0).view(np.uint64) + np.uint64(2**31)) >> np.uint64(32)
    return zlib.crc32(leading.astype("<u4").tobytes())


def _given(masks: ArrayLike, rows: int, order: Ints) -> Words:
    """The user's training masks, checked and in canonical order."""
    try:
        flags = np.atleast_2d(np.asarray(masks))
    except ValueError:
        raise InputError(f"masks differ in length; each must have {rows} flags") from None
    if flags.ndim != 2 or flags.shape[1] != rows or len(flags) == 0:
        raise InputError(
            f"masks has shape {flags.shape}; it must be (splits, {rows}), one line for each split"
        )
    if not np.isin(flags, (0, 1)).all():
        raise InputError("masks must hold only True or 1 (training) and False or 0 (validation)")
    chosen = flags[:, order].astype(bool)
    empty = np.flatnonzero(~chosen.any(axis=1))
    if len(empty) and len(order) > 1:
        raise InputError(f"masks[{empty[0]}] leaves no row to train on; mark at least one")
    return pack(chosen)
