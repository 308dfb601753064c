"""The search over a monitor's features. New features replay the epoch."""

from dataclasses import asdict, dataclass

from sqlalchemy import Connection, delete

from calib_core import Pocket, PocketSearch
from calib_core.sequential.state import dump, load
from calib_monitor.config import Monitor
from calib_monitor.detectors.base import Detector, Turn
from calib_monitor.detectors.pockets.results import FoundPocket, PocketRecord
from calib_monitor.notices import Notice, one_line
from calib_monitor.numbers import finite, format_evidence
from calib_monitor.periods import Period
from calib_monitor.quality.look import Look
from calib_monitor.store.epochs import Epoch, counted_periods, insert_rows, of_epoch
from calib_monitor.store.schema import pocket_searches
from calib_monitor.totals import Totals

#: A pocket is one that was told already, with other edges, if so much of the smaller is shared.
SAME_POCKET = 0.3


@dataclass(frozen=True)
class _Told:
    pockets: tuple[Pocket, ...] = ()


class Pockets(Detector[Turn]):
    def __init__(self, look: Look) -> None:
        super().__init__(look)
        self.features, self._dated = sorted(self.monitor.features), bool(self.monitor.columns.time)
        settings = self.monitor.process_settings(self.monitor.period)
        self.search = PocketSearch.under(settings, self.features, once=not self._dated)
        self._told: list[Pocket] = []
        self._period: str | None = None
        self._alarm_period: str | None = None
        #: The epoch's periods so far, and those of them that the search has still to see.
        self._periods = 0
        self._missed: dict[Period, Totals] = {}
        self._moved = False

    @classmethod
    def is_wanted(cls, monitor: Monitor) -> bool:
        return bool(monitor.features)

    @property
    def record(self) -> PocketRecord:
        """Once the evidence has fallen back the richest rule is noise, so what was told stands."""
        search = self.search
        present = search.pockets if search.log_e >= search.log_threshold else ()
        found = present or (self._told if search.alarmed else ())
        return PocketRecord(
            list(self.monitor.features),
            self._period if self._dated else None,
            finite(search.log_e),
            search.alarmed,
            self._alarm_period if self._dated else None,
            tuple(FoundPocket.of(pocket, dated=self._dated) for pocket in found),
            search.heat_map(present[0]) if present else None,
        )

    def resume(self, connection: Connection, epoch: Epoch) -> None:
        self._periods = epoch.periods
        if row := connection.execute(of_epoch(pocket_searches, epoch)).first():
            self._told = list(load("told pockets", row.told, _Told).pockets)
            stood = sorted(row.features), row.amount, row.periods
            if stood == (self.features, self.monitor.columns.amount, epoch.periods):
                self.search = PocketSearch.from_json(row.state)
                self._period, self._alarm_period = row.period, row.alarm_period
                return
        self._missed = counted_periods(connection, epoch)

    def update(self, turn: Turn) -> None:
        self._catch_up()
        self._search(turn)
        self._periods += 1

    def finish(self) -> None:
        self._catch_up()

    def save(self, connection: Connection, epoch: Epoch) -> None:
        if self._moved:
            row = asdict(self.record) | {
                "periods": self._periods,
                "amount": self.monitor.columns.amount,
                "state": self.search.to_json(),
                "told": dump("told pockets", _Told(tuple(self._told))),
            }
            connection.execute(delete(pocket_searches).filter_by(epoch_id=epoch.id))
            insert_rows(connection, pocket_searches, epoch, [row])
            self._moved = False

    def _catch_up(self) -> None:
        missed, self._missed = self._missed, {}
        for period, inspection in self.look.counted_again(missed) if missed else ():
            self._search(Turn(period, inspection))

    def _search(self, turn: Turn) -> None:
        label = turn.period.label
        self.search.update_blocks(turn.labelled(self.monitor), label)
        self._period, self._moved = label, True
        if not self.search.alarmed:
            return
        first, self._alarm_period = not self._alarm_period, self._alarm_period or label
        unmatched = list(self._told)
        for place, pocket in enumerate(self.search.pockets):
            if same := [old for old in unmatched if self._is_same(old, pocket)]:
                unmatched.remove(same[0])
            elif pocket.shown or (first and not place):
                self._told.append(pocket)
                self.notices.append(self._notice(pocket, label))

    def _is_same(self, old: Pocket, new: Pocket) -> bool:
        if old.direction != new.direction:
            return False
        return str(old) == str(new) or self.search.shared(old, new) >= SAME_POCKET

    def _notice(self, pocket: Pocket, period: str) -> Notice:
        found, search = FoundPocket.of(pocket, dated=self._dated), self.search
        rests_on = (
            f"The evidence for some pocket is {format_evidence(search.log_e)}; the threshold is "
            f"{format_evidence(search.log_threshold)}. α is {self.monitor.alpha:g}."
        )
        title = f"a pocket is off where {one_line(found.rule)}"
        lines = [found.sentence(self.monitor), found.caution]
        return Notice("pocket", found.rule, period, title, lines, rests_on, once=True)
