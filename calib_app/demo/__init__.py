"""A simulated book and its config, written where a user can read and adapt them."""

import shutil
import sqlite3
from contextlib import closing
from importlib.resources import files
from pathlib import Path
from typing import Literal

import pandas as pd

from calib_app.demo import walk_throughs
from calib_app.demo.books import MONTHS, simulate
from calib_core.errors import InputError
from calib_monitor.periods import Period, now

CONFIG = "calibwatch.yaml"
SOURCE = "warehouse.db"
STORE = "calibwatch.db"


def write_demo(folder: Path) -> Path:
    """Write the source and the config, with an empty store. Returns the config's path.

    The last month is the one just past, so that nothing looks stale. A config that the user has
    changed is kept under another name.
    """
    text = files(__name__).joinpath(CONFIG).read_text(encoding="utf-8")
    config, marker = folder / CONFIG, folder / ".calibwatch-demo"
    taken = [name for name in (CONFIG, SOURCE, STORE) if (folder / name).exists()]
    if taken and not marker.exists():
        raise InputError(
            f"{folder / taken[0]} is not the demo's; name another folder with --folder"
        )
    folder.mkdir(parents=True, exist_ok=True)
    marker.write_text("Running the demo again replaces the databases here.\n", encoding="utf-8")
    if config.exists() and config.read_bytes() != text.encode():
        shutil.copyfile(config, folder / f"calibwatch.{now():%Y%m%d-%H%M%S}.yaml")
    for name in (SOURCE, STORE, f"{SOURCE}-journal", f"{STORE}-journal"):
        (folder / name).unlink(missing_ok=True)
    first = Period.containing(now().date(), "month").shifted(-MONTHS)
    _write_tables(folder / SOURCE, simulate(first))
    config.write_bytes(text.encode())
    return config


def write_walk_through(
    name: Literal["motor", "severity", "snapshots"],
) -> tuple[Path, dict[str, int]]:
    """Write one walk-through's database here. Returns its path, and its tables' sizes."""
    if (path := Path(f"{name}.db")).exists():
        raise InputError(f"{path} exists; delete it, or begin in an empty folder")
    tables = getattr(walk_throughs, name)()
    _write_tables(path, tables)
    return path, {table: len(frame) for table, frame in tables.items()}


def _write_tables(path: Path, tables: dict[str, pd.DataFrame]) -> None:
    with closing(sqlite3.connect(path)) as connection:
        for table, frame in tables.items():
            frame.to_sql(table, connection, index=False)
