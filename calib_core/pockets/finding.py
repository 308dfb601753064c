"""From wealth to pockets that a person can read."""

import math
from collections.abc import Iterator

import numpy as np

from calib_core.arrays import Floats
from calib_core.pockets.grid import Run
from calib_core.pockets.pocket import Condition, HeatMap, Pocket, Side
from calib_core.pockets.removal import part_inside, without
from calib_core.pockets.state import State, log_sum, summed

MOST_POCKETS = 5
#: A rule with more than this share of its rows in earlier pockets is one of them again.
MOST_SHARED = 0.5


class Findings:
    """What the richest strand of a search points to."""

    def __init__(self, state: State) -> None:
        self.state, self.grid = state, state.grid
        self.starts = max(state.strands, key=lambda strand: strand.log_e).starts
        self.tables = [start.tables(self.grid.cells) for start in self.starts]

    def pockets(self) -> Iterator[Pocket]:
        """The richest pocket, and then others for as long as the remaining rows would alarm."""
        state, grid = self.state, self.grid
        handicap = math.log(len(state.strands))
        rest, own = [tables[: state.bet_lines] for tables in self.tables], None
        for number in range(MOST_POCKETS):
            wealths = [state.wealth(*each) for each in zip(self.starts, rest, strict=True)]
            total = summed(grid, wealths) - handicap
            own = total if own is None else own
            total = np.minimum(total, own)
            if log_sum(total) < (state.settings.log_threshold if number else -1e300):
                return
            best = int(total.argmax())
            # The first start has the largest stake, which says nothing of when a pocket began.
            gains = [
                log_sum(logs[found == best]) - math.log(start.stake)
                for start, (found, logs) in zip(self.starts, wealths, strict=True)
            ]
            at = int(np.argmax(gains))
            rule = self._smaller_side(best, rest[at][1])
            left, whole = (grid.totals(each[at][1], rule) for each in (rest, self.tables))
            if left >= (1 - MOST_SHARED) * whole:
                shown = total[best] >= state.settings.log_threshold
                shown = shown or (not number and best in state.shown)
                yield self._pocket(rule, at, float(total[best]), shown=bool(shown))
            rest = [without(grid, tables, rule) for tables in rest]

    def shared(self, one: Pocket, other: Pocket) -> float:
        """The share of the smaller pocket that lies in the larger."""
        if not self.starts or not self._knows(one) or not self._knows(other):
            return 0.0
        due, rules = np.maximum(self.tables[0][1:2], 0), (self._rule(one), self._rule(other))
        both = self.grid.totals(part_inside(self.grid, due, rules[0]), rules[1])[0]
        least = min(self.grid.totals(due, rule)[0] for rule in rules)
        return float(both / least) if least > 0 else 0.0

    def heat_map(self, pocket: Pocket) -> HeatMap:
        at = [start.label for start in self.starts].index(pocket.since)
        rule = self._rule(pocket)
        block = self.grid.block(self.tables[at][self.state.real_lines], rule[1][0], rule[0][0])
        used = np.abs(block).sum(axis=0) > 0
        across, down = np.flatnonzero(used.any(axis=0)), np.flatnonzero(used.any(axis=1))
        sides = [
            Side(
                own.feature.name,
                tuple(own.feature.words(cell, cell + 1) for cell in cells.tolist()),
                tuple(own.first <= cell < own.stop for cell in cells.tolist()),
            )
            for own, cells in zip(pocket.conditions, (across, down), strict=False)
        ]
        actual, expected = (tuple(map(tuple, own)) for own in block[:, down][..., across].tolist())
        return HeatMap(sides[0], sides[1] if len(sides) > 1 else None, actual, expected)

    def _smaller_side(self, pocket: int, due: Floats) -> tuple[Run, Run]:
        """A pocket of one feature has the same evidence as its complement. The smaller is meant."""
        grid, rule = self.grid, self.grid.rule(pocket)
        (feature, first, stop), share = rule[0], grid.totals(due, rule) / grid.totals(due)
        if rule[1][0] == grid.whole and share > 0.5 and len(self.state.settings.null.signs) == 2:
            for other in map(grid.rule, grid.singles(feature)):
                apart = other[0][2] <= first or other[0][1] >= stop
                if apart and grid.totals(due, other) >= 0.9 * (1 - share) * grid.totals(due) > 0:
                    return other
        return rule

    def _pocket(self, rule: tuple[Run, Run], at: int, log_e: float, *, shown: bool) -> Pocket:
        state, grid, start = self.state, self.grid, self.starts[at]
        totals = grid.totals(self.tables[at], rule)
        actual, expected = totals[state.real_lines].tolist()
        return Pocket(
            tuple(Condition(state.features[f], *run) for f, *run in rule if f != grid.whole),
            "under" if totals[0] > totals[1] else "over",
            start.label,
            actual,
            expected,
            start.actual / start.expected if start.expected else None,
            float(totals[1] / grid.totals(self.tables[at][1])),
            float(totals[-1]) if state.with_amounts else None,
            log_e,
            shown,
        )

    def _knows(self, pocket: Pocket) -> bool:
        """Whether its cells are the present ones."""
        cells = {(each.name, each.cuts, each.slots) for each in self.state.features}
        features = (each.feature for each in pocket.conditions)
        return all((each.name, each.cuts, each.slots) in cells for each in features)

    def _rule(self, pocket: Pocket) -> tuple[Run, Run]:
        names = self.state.names
        runs = [(names.index(own.feature.name), own.first, own.stop) for own in pocket.conditions]
        return runs[0], runs[1] if len(runs) > 1 else (self.grid.whole, 0, 1)
