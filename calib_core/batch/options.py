"""Checks and small steps that the batch methods share."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import TypeVar

from calib_core.arrays import UNIT
from calib_core.compiled import Progress, in_threads
from calib_core.dispersion import estimate_dispersion
from calib_core.errors import InputError, NotDefinedError
from calib_core.sample import Sample

R = TypeVar("R")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an option that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; choose from {', '.join(map(repr, choices))}")


def require_probabilities(sample: Sample, method: str) -> None:
    """Refuse a sample whose predictions are not probabilities."""
    if sample.family.prediction_range != UNIT:
        raise NotDefinedError(
            f"{method} tests probabilities, which the {sample.family.name} family does not "
            "predict; use split_lrt, its form for every family"
        )


def dispersion_of(sample: Sample) -> float:
    """φ as given, or else Pearson's estimate."""
    if sample.dispersion is not None:
        return sample.dispersion
    return estimate_dispersion(sample, method="pearson")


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
