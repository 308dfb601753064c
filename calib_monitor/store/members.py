"""The members that runs have found in each group."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import Connection, select

from calib_core.errors import InputError
from calib_monitor.config.fields import near_miss
from calib_monitor.config.root import Config
from calib_monitor.numbers import listing
from calib_monitor.store.epochs import NotFoundError
from calib_monitor.store.schema import monitors


def members_of(
    connection: Connection, config: Config, names: Sequence[str] | None = None
) -> list[str]:
    """The named monitors or all, with its members for each group that has any."""
    chosen, stored = config.select(list(names or ())), defaultdict(list)
    if any(config.is_group(name) or config.group_of(name) for name in chosen):
        for name in sorted(connection.scalars(select(monitors.c.name))):
            stored[config.group_of(name)].append(name)
    known = {name for members in stored.values() for name in members}
    for name in chosen:
        if (group := config.group_of(name)) and name not in known:
            cure = near_miss(name, stored[group]) if stored[group] else "it has not run yet"
            raise NotFoundError(f"{group} has no member {name!r}; {cure}")
    return [member for name in chosen for member in stored.get(name) or [name]]


def one_monitor(connection: Connection, config: Config, name: str) -> str:
    """For what cannot be done to a whole group."""
    if (found := members_of(connection, config, [name])) != [name]:
        raise InputError(f"{name} is a group; name one of its members: {listing(found, 5)}")
    return name


def member_value(config: Config, name: str) -> str | None:
    """What follows the group's name, in that of a member."""
    group = config.group_of(name)
    return group and name[len(group) + 1 :]
