"""The survey of a monitor's files, kept between runs so that unchanged files need not be read.

It holds sums and where each period lies. If it is lost or damaged, the files are read again.
"""

import gzip
import hashlib
import json
import logging
import os
import tempfile
import time
import zlib
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import astuple
from datetime import date
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from calib_monitor import limits
from calib_monitor.config import Monitor
from calib_monitor.files.folder import Part
from calib_monitor.periods import Period, now
from calib_monitor.sources.file_chunks import Chunk
from calib_monitor.sources.file_contents import Contents, Share
from calib_monitor.totals import BadRow, Totals

#: Less is read as quickly as it would be looked up.
SMALLEST_BYTES = 2**20
#: Some disks keep times so coarsely that a younger file could change again unnoticed.
SETTLING_SECONDS = 2.0
#: A survey that no run has used for so long is removed.
_KEPT_SECONDS = 100 * 86_400
_SUFFIX = ".json.gz"

log = logging.getLogger("calibwatch")


class SurveyCache:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        # The year tells which two digits can be one.
        settings = [monitor.model_dump_json(), version("calibwatch"), now().year, limits.BLOCK_ROWS]
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
        name = hashlib.sha256(repr(settings).encode()).hexdigest()
        self._path = Path(home, "calibwatch", "surveys", name + _SUFFIX)
        self._period = cache(lambda day: monitor.calendar.period_of(date.fromordinal(day)))

    def recall(self, outcomes: Collection[Part]) -> list[Chunk]:
        """The chunks as they were surveyed, if that was with these files of outcomes."""
        try:
            kept = json.loads(gzip.decompress(self._path.read_bytes()))
            if set(map(_part, kept["outcomes"])) == set(outcomes):
                return [self._chunk(**chunk) for chunk in kept["chunks"]]
        except (OSError, EOFError, zlib.error, ValueError, LookupError, TypeError) as error:
            log.debug("no survey of the files was kept: %s", error)
        return []

    def keep(
        self, chunks: Sequence[Chunk], outcomes: Collection[Part], began: float, *, new: bool
    ) -> None:
        """`began` is the time at which the files were listed."""
        parts = [part for chunk in chunks for part in chunk.parts]
        if sum(part.size for part in parts) < SMALLEST_BYTES or not self._is_apart():
            return

        def settled(files: Collection[Part]) -> bool:
            return all(part.changed <= began - SETTLING_SECONDS for part in files)

        if not settled([*parts, *outcomes]):
            chunks = [chunk for chunk in chunks if chunk.self_contained and settled(chunk.parts)]
        try:
            if new:
                kept = {"outcomes": [*map(_file, outcomes)], "chunks": [*map(_record, chunks)]}
                self._write(gzip.compress(json.dumps(kept).encode(), 1))
            else:
                os.utime(self._path)
        except OSError as error:
            log.info(
                "cannot keep the files' sums in %s: %s. Each run reads all files, until "
                "XDG_CACHE_HOME names a folder that can be written",
                self._path.parent,
                error.strerror,
            )

    def forget(self) -> None:
        with suppress(OSError):
            self._path.unlink()

    def _is_apart(self) -> bool:
        """A source is only ever read. Without a home, ~ would be a folder of that name."""
        places = (self._monitor.source, self._monitor.outcomes)
        folders = [place.file.resolve() for place in places if place and place.file]
        return self._path.is_absolute() and not any(
            map(self._path.resolve().is_relative_to, folders)
        )

    def _write(self, content: bytes) -> None:
        (folder := self._path.parent).mkdir(0o700, parents=True, exist_ok=True)
        for old in folder.glob(f"*{_SUFFIX}"):
            with suppress(OSError):
                if old.stat().st_mtime < time.time() - _KEPT_SECONDS:
                    old.unlink()
        handle, draft = tempfile.mkstemp(_SUFFIX, dir=folder)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(content)
            Path(draft).replace(self._path)
        finally:
            Path(draft).unlink(missing_ok=True)

    def _chunk(self, **kept: Any) -> Chunk:
        contents = Contents(self._monitor)
        contents.notes = dict.fromkeys(kept.pop("notes"))
        contents.repeated_claim = kept.pop("repeated_claim")
        contents.shares |= {tuple(key): self._share(*own) for key, *own in kept.pop("shares")}
        return Chunk(
            parts=[*map(_part, kept.pop("parts"))],
            contents=contents,
            cuts=[*map(tuple, kept.pop("cuts"))],
            holdings=[{self._period(day): n for day, n in own} for own in kept.pop("holdings")],
            **kept,
        )

    def _share(self, totals: Any, labels: Any, undated: int, named: Any, triangle: Any) -> Share:
        period, share = self._period, Share(undated=undated)
        share.totals = {period(day): Totals(*sums) for day, *sums in totals}
        share.labels |= {period(day): Counter(counts) for day, counts in labels}
        share.undated_rows = [BadRow(*row) for row in named]
        share.triangle |= {(period(day), known and period(known)): n for day, known, n in triangle}
        return share


def _record(chunk: Chunk) -> dict[str, object]:
    shares = [
        (
            key,
            [(_day(period), *vars(sums).values()) for period, sums in share.totals.items()],
            [(_day(period), counts) for period, counts in share.labels.items()],
            share.undated,
            [*map(astuple, share.undated_rows)],
            [(_day(own), known and _day(known), n) for (own, known), n in share.triangle.items()],
        )
        for key, share in chunk.contents.shares.items()
    ]
    return {name: value for name, value in vars(chunk).items() if name != "contents"} | {
        "parts": [*map(_file, chunk.parts)],
        "holdings": [[(_day(period), n) for period, n in own.items()] for own in chunk.holdings],
        "notes": [*chunk.contents.notes],
        "repeated_claim": chunk.contents.repeated_claim,
        "shares": shares,
    }


def _day(period: Period) -> int:
    return period.start.toordinal()


def _file(part: Part) -> list[object]:
    return [str(part.path), part.name, part.size, part.version]


def _part(kept: Sequence[Any]) -> Part:
    path, name, size, changes = kept
    return Part(Path(path), name, size, tuple(changes))
