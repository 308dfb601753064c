"""The early warning, for many runs at once.

A bet's log wealth is linear in the events. So one real warning is fed the expected events, and each
run adds what its own noise has won. Under a shock, large wins are cut as they are for the
expected events.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np

from calib_core.arrays import Floats
from calib_core.planning.book import TypicalPeriod
from calib_core.planning.closed import MOST_CLEAN
from calib_core.sample import unchecked
from calib_core.sequential.cohorts import Slice
from calib_core.sequential.early_state import EarlyState, settled

#: For each start, by its label and clock: each run's events beyond those expected, by cell.
Noise = dict[tuple[str, float], Floats]
#: The true means, given the calendar period and the cohort, both counted from the drift's start.
Means = Callable[[int, int], Floats]


class EarlyRuns:
    """Runs that have all watched the calibrated book for `clean` calendar periods."""

    def __init__(self, book: TypicalPeriod, fresh: EarlyState, clean: int, runs: int) -> None:
        self.book, self.clean, self.runs = book, clean, runs
        # The real periods come round in turn, since the envelope costs more where volumes vary.
        family, prediction = book.null.family, book.cells.prediction
        ages = range(len(fresh.envelope))
        self._cohorts = [
            fresh.prepared(unchecked(family, prediction, 0 * prediction, volume), ages)
            for volume in book.volumes
        ]
        self._shares = fresh.envelope.increments
        self._slices: dict[tuple[int, int, bytes], Slice] = {}
        skipped = max(clean - MOST_CLEAN, 0)
        self.clean -= skipped
        self._start: tuple[EarlyState, Noise] = replace(fresh, played=skipped), {}
        steps = self._play(lambda *_: book.cells.prediction, seed=0)
        self._start = deque([self._start, *islice(steps, self.clean)], 1)[0]

    def evidence(self, means: Means) -> Iterator[Floats]:
        """Each run's log evidence after each further calendar period."""
        for state, noise in self._play(means, seed=1):
            starts, settings = state.starts, state.settings
            assert starts is not None
            logs = starts.log_wealth(settings, state.envelope, state.dispersion)
            shifts = starts.shifts(settings).reshape(len(logs), logs[0].size, -1)
            # Bets that have lost everything cannot come back by noise.
            wealth = np.full(self.runs, state.unstaked)
            for start, key in enumerate(zip(starts.labels, starts.new, strict=True)):
                alive = logs[start].ravel() > -60
                won = noise[key] @ shifts[start, alive].T + logs[start].ravel()[alive]
                wealth += np.exp(np.clip(won, -60, 60, dtype=np.float32)).sum(axis=1)
            yield np.log(wealth)

    def _play(self, means: Means, seed: int) -> Iterator[tuple[EarlyState, Noise]]:
        (state, noise), rng = self._start, np.random.default_rng(seed)
        for period in count(state.periods):
            now, ages = period - self.clean, range(min(period + 1, len(self._shares)))
            slices = {age: self._slice(period - age, age, means(now, now - age)) for age in ages}
            state = settled(state, slices, str(period))
            if not (state.starts and state.grid):
                return
            events = np.zeros((len(ages), len(state.grid.low)))
            for age in (age for age in ages if period - age in state.followed):
                events[age] = np.bincount(
                    state.grid.index(slices[age]), slices[age].events, events.shape[1]
                )
            level = self.book.shocked(rng, self.book.cells.prediction, self.runs)
            level = level @ self.book.cells.volume / self.book.cells.expected
            drawn = rng.poisson(level[:, None, None] * events / state.dispersion)
            extra = np.cumsum(drawn * state.dispersion - events, axis=1)
            starts = zip(state.starts.labels, state.starts.new, state.starts.ages, strict=True)
            noise = {
                (label, new): noise.get((label, new), 0.0)
                + extra[:, min(int(age), len(ages)) - 1 if new else -1]
                for label, new, age in starts
            }
            yield state, noise

    def _slice(self, cohort: int, age: int, mean: Floats) -> Slice:
        turn = cohort % len(self._cohorts)
        if (key := (turn, age, mean.tobytes())) not in self._slices:
            term = mean * self.book.volumes[turn]
            before = term * self._shares[:age].sum()
            part = self._cohorts[turn].at(age, term * self._shares[age], before)
            self._slices[key] = replace(part, lumped=False)  # Each cell stands for many rows.
        return self._slices[key]
