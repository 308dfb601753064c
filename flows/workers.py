"""A large period's blocks on the workers of a Dask cluster.

The worker that runs the monitor keeps the rows as it read them. Every other step is a task that
depends on those, so Dask works out again whatever a lost worker held.
"""

import pickle
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from calib_core.blocks import Blocks, K, R, T, by_key
from calib_monitor.quality.look import Spread
from calib_monitor.shelf import Shelved

#: The periods that this worker has read, for as long as their blocks are in use.
_READ: WeakValueDictionary[str, Shelved[Any]] = WeakValueDictionary()
#: A monitor that waits for its blocks gives up its thread, so Dask would start any number.
_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def spreading() -> Iterator[Spread]:
    """For use in a task on a worker."""
    import distributed

    with ExitStack() as stack:
        clients: list[Any] = []

        def spread(blocks: Shelved[Any]) -> Blocks[Any]:
            if not clients:
                clients.append(stack.enter_context(distributed.worker_client()))
                stack.enter_context(_ONE_AT_A_TIME)
            return OnWorkers.of(clients[0], distributed.get_worker().address, blocks)

        yield spread


@dataclass(frozen=True, repr=False)
class _Held:
    """Tells Dask a block's size, by which it is placed and spilled, and keeps rows from its log."""

    value: Any

    def __sizeof__(self) -> int:
        arrays: list[pickle.PickleBuffer] = []
        head = pickle.dumps(self.value, 5, buffer_callback=arrays.append)
        return len(head) + sum(array.raw().nbytes for array in arrays)


@dataclass(frozen=True)
class _Block:
    #: Gives the future of what it is made from.
    future: Callable[[], Any]
    steps: tuple[Callable[[Any], Any], ...]
    #: Where its work is best done.
    worker: str

    def then(self, work: Callable[[Any], Any]) -> "_Block":
        return replace(self, steps=(*self.steps, work))


@dataclass(frozen=True)
class OnWorkers(Blocks[T]):
    client: Any
    blocks: Sequence[_Block]
    #: Kept alive, for the tasks that may have to be done again.
    origin: Shelved[Any]

    @classmethod
    def of(cls, client: Any, here: str, read: Shelved[R]) -> "OnWorkers[R]":
        _READ[token := uuid.uuid4().hex] = read
        workers = sorted(client.nthreads())
        fetch = partial(client.submit, _fetched, token, workers=[here], pure=False)
        blocks = [
            _Block(partial(fetch, n), (), workers[n % len(workers)]) for n in range(len(read))
        ]
        return OnWorkers(client, blocks, read)

    def __len__(self) -> int:
        return len(self.blocks)

    def map(self, work: Callable[[T], R]) -> Iterator[R]:
        futures = (self._submit(block.then(work)) for block in self.blocks)
        return (future.result().value for future in self._ahead(futures))

    def through(self, work: Callable[[T], R]) -> Blocks[R]:
        return OnWorkers(self.client, [block.then(work) for block in self.blocks], self.origin)

    def dealt(self, work: Callable[[T], Mapping[K, R]]) -> dict[K, Blocks[R]]:
        def begun(block: _Block) -> tuple[_Block, Any]:
            future = self._submit(block.then(work))
            stored = _Block(lambda: future, (), block.worker)
            return stored, self._submit(stored.then(list))

        deals = (
            {key: stored.then(itemgetter(key)) for key in keys.result().value}
            for stored, keys in self._ahead(map(begun, self.blocks))
        )
        return {key: OnWorkers(self.client, own, self.origin) for key, own in by_key(deals).items()}

    def _submit(self, block: _Block) -> Any:
        place = {"workers": [block.worker], "allow_other_workers": True}
        key = f"block-{uuid.uuid4().hex}"
        return self.client.submit(_Work(block.steps), block.future(), key=key, **place)

    def _ahead(self, tasks: Iterable[R]) -> Iterator[R]:
        """Enough are under way to keep the workers busy, and few enough to leave them room."""
        waiting: deque[R] = deque()
        most = 2 * len({block.worker for block in self.blocks})
        for task in tasks:
            waiting.append(task)
            if len(waiting) > most:
                yield waiting.popleft()
        yield from waiting


def _fetched(token: str, number: int) -> _Held:
    return _Held(_READ[token].fetchers[number]())


@dataclass(frozen=True)
class _Work:
    steps: Sequence[Callable[[Any], Any]]

    def __call__(self, held: _Held) -> _Held:
        value = held.value
        with np.errstate(all="ignore"):
            for step in self.steps:
                value = step(value)
        return _Held(value)
