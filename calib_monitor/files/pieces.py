"""Files as pieces that each fit in memory, and can each be read again without the others."""

from collections.abc import Iterator
from typing import Protocol

from calib_monitor import limits
from calib_monitor.files.parquet import Choice
from calib_monitor.files.table import Table

#: Where a piece lies. Each kind of file knows what the numbers mean.
Cut = tuple[int, ...]


def piece_rows() -> int:
    """Half a block, since reading takes copies."""
    return max(limits.BLOCK_ROWS // 2, 1)


class LargeFile(Protocol):
    #: If not, it is small, or of a kind that can only be read whole.
    is_large: bool
    #: About how many rows had to be unpacked only to reach others.
    skipped: int

    def pieces(self, choice: Choice) -> Iterator[tuple[Cut, Table]]:
        """All rows in their order. Columns that are not chosen may be left unread."""

    def piece(self, cut: Cut) -> Table:
        """One of those again, with all columns that are wanted."""

    def head(self) -> Table:
        """The first rows with all columns."""
