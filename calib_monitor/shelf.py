"""Where rows wait for which memory has no room."""

import mmap
import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import IO, Any

from calib_core.blocks import Blocks, K, R, T, by_key
from calib_monitor.errors import OperationalError

#: Arrays begin at a multiple of this many bytes, as Arrow and NumPy prefer.
_ALIGNED = 64
#: Smaller things are read back, since a process may have only so many mappings.
_MAPPED_BYTES = 2**20
#: So little stays in memory.
_SPOOLED_BYTES = 16 * 2**20


class Shelf:
    """A temporary file that has no name, so that nobody else can open it, and not even a killed
    run leaves it behind. It lasts for as long as something on it can be fetched."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_SPOOLED_BYTES)  # noqa: SIM115 (See below.)
        self._turn = threading.Lock()
        weakref.finalize(self, _discard, self._file)

    def put(self, thing: R) -> Callable[[], R]:
        """Returns what fetches it. Only those of its arrays that are then used take up memory."""
        arrays: list[pickle.PickleBuffer] = []
        head = pickle.dumps(thing, 5, buffer_callback=arrays.append)
        spans = []
        with _room(), self._turn:
            end = self._file.seek(0, 2)
            for part in (memoryview(head), *(array.raw() for array in arrays)):
                start = end + self._file.write(bytes(-end % _ALIGNED))
                spans.append((start, end := start + self._file.write(part)))
            if end - spans[0][0] >= _MAPPED_BYTES:
                self._file.rollover()
            self._file.flush()
        return partial(self._fetch, spans)

    def _fetch(self, spans: Sequence[tuple[int, int]]) -> Any:
        first, end = spans[0][0], spans[-1][1]
        if end - first < _MAPPED_BYTES:
            with self._turn:
                self._file.seek(first)
                view = memoryview(bytearray(self._file.read(end - first)))
        else:
            first -= first % mmap.ALLOCATIONGRANULARITY
            how = {"access": mmap.ACCESS_COPY, "offset": first}
            view = memoryview(mmap.mmap(self._file.fileno(), end - first, **how))
        head, *arrays = (view[start - first : stop - first] for start, stop in spans)
        return pickle.loads(head, buffers=arrays)


class Shelved(Blocks[T]):
    """Blocks that are fetched each time they are needed."""

    def __init__(self, fetchers: Sequence[Callable[[], T]]) -> None:
        self.fetchers = fetchers

    def __len__(self) -> int:
        return len(self.fetchers)

    def map(self, work: Callable[[T], R]) -> Iterator[R]:
        return (work(fetch()) for fetch in self.fetchers)

    def through(self, work: Callable[[T], R]) -> Blocks[R]:
        return Shelved([partial(lambda own: work(own()), fetch) for fetch in self.fetchers])

    def dealt(self, work: Callable[[T], Mapping[K, R]]) -> dict[K, Blocks[R]]:
        shelf = Shelf()
        deals = self.map(lambda block: {key: shelf.put(x) for key, x in work(block).items()})
        return {key: Shelved(fetchers) for key, fetchers in by_key(deals).items()}


@contextmanager
def _room() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OperationalError(
            f"cannot put rows aside in {tempfile.gettempdir()}: {error.strerror}; set TMPDIR to a "
            "folder with more room"
        ) from None


def _discard(file: IO[bytes]) -> None:
    with suppress(OSError):  # A full disk refuses what was still to be written.
        file.close()
