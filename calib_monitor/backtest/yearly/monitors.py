"""The tables of a monitor, or of each member of a group, from its source."""

from calib_core.errors import InputError
from calib_monitor.backtest.yearly.rows import SourceRows
from calib_monitor.backtest.yearly.tables import (
    NoYearError,
    YearHeldError,
    YearlyTables,
    require_credit_model,
    yearly_tables,
)
from calib_monitor.config import Config, near_miss
from calib_monitor.periods import Period, now
from calib_monitor.quality.look import Look, steadily
from calib_monitor.sources.parts import Selection, Sources
from calib_monitor.store import open_store
from calib_monitor.store.epochs import counted_periods, open_epochs
from calib_monitor.store.members import member_value

#: By monitor. A member without tables has the reason instead, and stops no other.
Found = dict[str, YearlyTables | NoYearError | YearHeldError]


def monitor_tables(config: Config, name: str, year: int | None, initial: int | None) -> Found:
    require_credit_model(name, monitor := config.monitor(name))

    def tables(sources: Sources, member: str) -> YearlyTables:
        own, value = config.monitor(member), member_value(config, member)
        members = sources.shared(own).members if own.split_by else {}
        if value is not None and value not in members:
            cure = near_miss(value, list(members))
            raise InputError(f"{config.group_of(member)} has no member {value!r}; {cure}")
        versions: list[str | None] = (
            [*members.get(value or "", ())] if own.columns.version else [None]
        )
        counted = _counted(config, member)
        looks = {x: Look.at(sources, own, Selection(value, x), now()) for x in versions}
        rows = [SourceRows(look, x, counted.get(x, ())) for x, look in looks.items()]
        return yearly_tables(member, rows, year, initial)

    def work(sources: Sources) -> Found:
        if not config.is_group(name):
            return {name: tables(sources, name)}
        sources.shared(monitor).surveys(None)
        found: Found = {}
        for member in (f"{name}/{value}" for value in sorted(sources.shared(monitor).members)):
            try:
                found[member] = tables(sources, member)
            except (NoYearError, YearHeldError) as error:
                found[member] = error
        if all(isinstance(one, NoYearError) for one in found.values()):
            raise NoYearError(str(next(iter(found.values()), f"{name} has no rows yet")))
        return found

    return steadily(monitor, config.folder, work)


def _counted(config: Config, name: str) -> dict[str | None, set[Period]]:
    """By version."""
    found: dict[str | None, set[Period]] = {}
    with open_store(config, create=False) as store, store.reading() as connection:
        for epoch in open_epochs(connection, name):
            found.setdefault(epoch.version, set()).update(counted_periods(connection, epoch))
    return found
