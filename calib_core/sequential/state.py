"""States as versioned, strict JSON. Floats keep every bit, so saving changes nothing."""

import json
import math
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from calib_core.arrays import Floats
from calib_core.errors import InputError

T = TypeVar("T")

#: Raise it with any change to the fields of a state or to what they mean, and keep the old reading.
VERSION = 2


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
        saved = document["state"] if version == VERSION else _from_version_1(document["state"])
        state: T = _typed(saved, state_type)
    except (TypeError, ValueError, KeyError, AttributeError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"the saved {kind} is damaged: {cause}; restore or replay it") from None
    return state


def _from_version_1(state: Any) -> Any:
    """It had one strand, took rows as independent, and never doubted Poisson's variance."""
    settings = state["settings"]
    settings |= {"precision": 0, "shock": 0, "correlation": 0, "overlap": 1}
    # No bet of such a process reads these.
    unused = ["largest_variance", "clustering_errors"]
    unused += [f"{kind}_clustering" for kind in ("suspect", "proven", "vague", "wary")]
    settings["design"] |= dict.fromkeys(unused, 0)
    state["ratios"] = []
    for part in (state, *state.get("segments", ())):
        undoubted = {"clustering": None, "clustered": False, "suspected": None}
        part["estimates"] = [part.pop("spread") | undoubted]
        if wealth := part.get("wealth"):
            shared = {key: wealth[key] for key in ("timeline", "refutation")}
            part["strands"] = {"wealths": [wealth], **shared}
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
        return kind(**{name: _typed(value[name], hint) for name, hint in _hints(kind).items()})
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
