"""Compiling kernels with Numba, and running them on several cores."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, update_wrapper
from typing import Any, ParamSpec, TypeVar, cast

from calib_core.arrays import as_count

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")

#: Called with the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]


class _Kernel:
    """Loads Numba at the first call, since a command that only reads a config needs none."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.py_func = function

    @cached_property
    def _compiled(self) -> Any:
        import numba

        options = {"nogil": True, "error_model": "numpy"}
        try:
            return numba.njit(cache=True, **options)(self.py_func)
        except RuntimeError:  # No cache directory is writable.
            return numba.njit(**options)(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        """What Numba asks for when another kernel calls this one."""
        return self._compiled._numba_type_

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._compiled(*arguments, **keywords)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a serial kernel that releases the GIL, cached on disk where that is possible.

    Numba's own parallel loops abort the process when entered from several threads.
    """
    return cast(Callable[P, R], _Kernel(function))


def in_threads(work: Callable[[T], R], items: Iterable[T], threads: int | None) -> Iterator[R]:
    """`work` on each item, in order. None means a thread for each core, up to eight."""
    count = min(os.cpu_count() or 1, 8) if threads is None else as_count("threads", threads)
    if count == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(count) as pool:
        yield from pool.map(work, items)


def in_batches(
    work: Callable[[slice], R],
    count: int,
    size: int,
    threads: int | None,
    progress: Progress | None,
) -> Iterator[R]:
    """`work` on consecutive slices of `range(count)`. Progress is told in the caller's thread."""
    parts: Sequence[slice] = [slice(at, min(at + size, count)) for at in range(0, count, size)]
    for done, result in enumerate(in_threads(work, parts, threads), start=1):
        if progress is not None:
            progress(done / len(parts))
        yield result
