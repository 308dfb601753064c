"""The errors that every kind of file shares."""

from collections.abc import Iterable

from calib_core.errors import InputError
from calib_monitor import limits


class AmbiguityError(InputError):
    """The file can be read in two ways. The message names the setting that says which."""


def ambiguous(cause: str, key: str, choices: Iterable[str]) -> AmbiguityError:
    return AmbiguityError(f"{cause}; {option(key, *map(repr, choices))}")


def option(key: str, *values: str) -> str:
    """The setting that settles a doubt, as the command line and as a config spell it."""
    flag = "--" + key.replace("_", "-")
    return f"give {flag} (in a config, {key}:) as {' or '.join(values)}"


def damaged(name: str, kind: str, error: BaseException) -> InputError:
    cause = (str(error).splitlines() or [type(error).__name__])[0][:200]
    return InputError(f"{name} is damaged or no {kind} ({cause}); export it again")


def limit_size(name: str, size: int) -> None:
    if size > limits.FILE_BYTES:
        raise _beyond(f"{name} is larger than", f"{limits.FILE_BYTES / 2**30:g} GiB")


def limit_unpacked(name: str, size: int) -> None:
    if size > limits.UNPACKED_BYTES:
        raise _beyond(f"{name} unpacks to more than", f"{limits.UNPACKED_BYTES / 2**30:g} GiB")


def limit_rows(name: str, rows: int) -> None:
    """For a file that is read whole."""
    if rows > limits.FILE_ROWS:
        raise _beyond(f"{name} has more rows than", f"{limits.FILE_ROWS:,}")


def limit_streamed(name: str, size: int, rows: int) -> None:
    """For a file that is read in pieces."""
    if size > limits.STREAMED_BYTES:
        raise _beyond(f"{name} holds more than", f"{limits.STREAMED_BYTES / 2**30:g} GiB")
    if rows > limits.STREAMED_ROWS:
        raise _beyond(f"{name} has more rows than", f"{limits.STREAMED_ROWS:,}")


def limit_files(name: str, files: int) -> None:
    if files > limits.FOLDER_FILES:
        raise _beyond(f"{name} has more files than", f"{limits.FOLDER_FILES:,}")


def _beyond(cause: str, limit: str) -> InputError:
    return InputError(f"{cause} the limit of {limit}; split it, or load it into a database")
