"""A group's members: those that its rows show, and those that earlier runs have found."""

import logging
from collections.abc import Sequence

from calib_core.errors import InputError
from calib_monitor.alerts.channels import channels_for
from calib_monitor.alerts.lifecycle import AlertBook
from calib_monitor.config.root import Config
from calib_monitor.notices import Notice
from calib_monitor.store.connection import Store
from calib_monitor.store.epochs import lock_monitor
from calib_monitor.store.members import members_of

log = logging.getLogger("calibwatch")


def enrol(store: Store, config: Config, name: str, found: Sequence[str] | None) -> list[str]:
    """The members that a name stands for. Any that is new after the group's first run is announced.

    `found` has their values as the rows show them, or is None if those were not looked at.
    """
    group = config.group_of(name) or name
    with store.writing() as connection:
        lock_monitor(connection, group)
        known = [x for x in members_of(connection, config, [group]) if x != group]
        new = sorted({f"{group}/{value}" for value in found or ()} - set(known))
        for member in new if name == group or not known else set(new) & {name}:
            monitor_id = lock_monitor(connection, member)
            if known:
                line = f"The rows have a new value of {' and '.join(config.monitor(group).each)}."
                notice = Notice("member", "", None, "a new member is being watched", [line])
                AlertBook(connection, monitor_id, None, channels_for(config, member)).take(notice)
        members = [x for x in members_of(connection, config, [name]) if x != group]
    if found is not None and not members:
        raise InputError(f"the source has no rows from which {group} could take its members")
    for unused in config.monitors[group].overrides.keys() - set(found) if found else ():
        log.info("%s: overrides names %r, which no row has", group, unused)
    return members
