"""More rows than memory holds, as blocks of which one is worked on at a time.

The work may be sent to another machine, so it should hold settings and sums, and never blocks.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import reduce
from operator import add
from typing import Generic, TypeVar

T = TypeVar("T", covariant=True)
R = TypeVar("R")
K = TypeVar("K", bound=Hashable)


class Blocks(ABC, Generic[T]):
    """They may wait in memory, on a disk or on the workers of a cluster. There is at least one."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def map(self, work: Callable[[T], R]) -> Iterator[R]:
        """What the work makes of each block, in their order."""

    @abstractmethod
    def through(self, work: Callable[[T], R]) -> "Blocks[R]":
        """The results as blocks. They take no room, so the work may be done again at each use."""

    @abstractmethod
    def dealt(self, work: Callable[[T], Mapping[K, R]]) -> "dict[K, Blocks[R]]":
        """The work cuts each block into parts, once. For each key, the parts that have it."""

    def kept(self, work: Callable[[T], R]) -> "Blocks[R]":
        """As `through`, for work that is too costly to do again."""
        return self.dealt(lambda block: {0: work(block)})[0]

    def sum(self, work: Callable[[T], R]) -> R:
        return reduce(add, self.map(work))

    def __iter__(self) -> Iterator[T]:
        return self.map(lambda block: block)


class InMemory(Blocks[T]):
    """All work is done at once, and once."""

    def __init__(self, *blocks: T) -> None:
        self._blocks = blocks

    def __len__(self) -> int:
        return len(self._blocks)

    def map(self, work: Callable[[T], R]) -> Iterator[R]:
        return map(work, self._blocks)

    def through(self, work: Callable[[T], R]) -> Blocks[R]:
        return InMemory(*self.map(work))

    def dealt(self, work: Callable[[T], Mapping[K, R]]) -> dict[K, Blocks[R]]:
        return {key: InMemory(*parts) for key, parts in by_key(self.map(work)).items()}


def by_key(deals: Iterable[Mapping[K, R]]) -> dict[K, list[R]]:
    found = defaultdict(list)
    for deal in deals:
        for key, part in deal.items():
            found[key].append(part)
    return found
