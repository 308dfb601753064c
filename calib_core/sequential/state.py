"""What all sequential tests share: a frozen state, which each update replaces as a whole.

It is saved as versioned, strict JSON. Floats keep every bit, so saving changes nothing.
"""

import json
import math
from abc import ABC, abstractmethod
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import (
    Any,
    ClassVar,
    Generic,
    Literal,
    Protocol,
    Self,
    TypeVar,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np

from calib_core.arrays import Floats
from calib_core.errors import InputError
from calib_core.sequential.settings import Settings
from calib_core.sequential.version_1 import upgraded

T = TypeVar("T")

#: Raise it with any change to the fields of a state or to what they mean, and keep the old reading.
VERSION = 2
#: The metadata of a field that earlier states lack. Its default continues them as they were.
ADDED = {"added": True}


class State(Protocol):
    @property
    def settings(self) -> Settings: ...

    @property
    def periods(self) -> int: ...


S = TypeVar("S", bound=State)


class SequentialTest(ABC, Generic[S]):
    """Each starts from keyword arguments, from `Settings` by `under`, or from its saved state."""

    #: Its name in a saved state.
    _kind: ClassVar[str]
    _state_type: type[S]
    _state: S

    @classmethod
    def _holding(cls, state: S) -> Self:
        test = cls.__new__(cls)
        test._state = state
        return test

    @property
    @abstractmethod
    def alarmed(self) -> bool: ...

    @property
    def periods(self) -> int:
        return self._state.periods

    def to_json(self) -> str:
        """All that is needed to continue, in a size that does not grow with the history."""
        return dump(self._kind, self._state)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        return cls._holding(load(cls._kind, text, cls._state_type))


class SingleTest(SequentialTest[S]):
    """A test of one null, with one figure for its evidence."""

    @property
    @abstractmethod
    def log_e(self) -> float: ...

    @property
    def log_threshold(self) -> float:
        """log(1/α)."""
        return self._state.settings.log_threshold

    def __repr__(self) -> str:
        return (
            f"{self._kind}({self._state.settings.family}, periods={self.periods}, "
            f"log_e={self.log_e:.3f}, alarmed={self.alarmed})"
        )


def dump(kind: str, state: object) -> str:
    document = {"format": kind, "version": VERSION, "state": state}
    return json.dumps(document, default=_plain, allow_nan=False, separators=(",", ":"))


def load(kind: str, text: str | bytes, state_type: type[T]) -> T:
    try:
        document = json.loads(text)
        found, version = document["format"], document["version"]
    except (TypeError, ValueError, KeyError):
        raise InputError(f"this is no saved {kind}; pass the text that to_json gave") from None
    if found != kind:
        raise InputError(f"this is a saved {found}, not a saved {kind}")
    if version not in (1, VERSION):
        raise InputError(
            f"the saved {kind} has format version {version!r}, and this calibwatch reads up to "
            f"version {VERSION}; upgrade calibwatch to continue it"
        )
    try:
        saved = document["state"] if version == VERSION else upgraded(document["state"])
        state: T = _typed(saved, state_type)
    except (TypeError, ValueError, KeyError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"the saved {kind} is damaged: {cause}; restore or replay it") from None
    return state


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return {field.name: getattr(value, field.name) for field in fields(value)}


_hints = cache(get_type_hints)


def _typed(value: Any, kind: Any) -> Any:
    """Rebuild a value from JSON by its annotation."""
    origin, arguments = get_origin(kind), get_args(kind)
    if isinstance(kind, type) and is_dataclass(kind):
        names = [own.name for own in fields(kind) if own.name in value or own.metadata != ADDED]
        return kind(**{name: _typed(value[name], _hints(kind)[name]) for name in names})
    if origin is tuple:
        return tuple(_typed(item, arguments[0]) for item in value)
    if origin is UnionType:
        return None if value is None and NoneType in arguments else _typed(value, arguments[0])
    if kind == Floats:
        value = np.array(value, dtype=np.float64)
        sound = bool(np.isfinite(value).all())
    elif kind is float:
        sound = isinstance(value, int | float) and math.isfinite(value)
    else:
        sound = value in arguments if origin is Literal else isinstance(value, kind)
    if not sound:
        raise ValueError(f"it holds the invalid value {value!r:.40}")
    return value
