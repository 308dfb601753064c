"""What can go wrong around the statistics. No message carries a secret."""

import os
import re
import shlex
import sys
from importlib.metadata import requires
from importlib.util import find_spec

from calib_core.errors import CalibwatchError, InputError


class ConfigError(InputError):
    """The config is wrong, or names something that does not exist."""


class OperationalError(CalibwatchError):
    """A database or a disk failed, though the config may be right."""


class TransientError(OperationalError):
    """A failure that may pass, such as a lost connection, and so is worth another try."""


class SourceChangedError(TransientError):
    """The source was being rewritten while it was read."""


def missing_extra(place: str, extra: str) -> ConfigError:
    """The cure names the extra's own packages: calibwatch itself may have come from no index."""
    lines = (line.partition(";") for line in requires("calibwatch") or ())
    packages = [
        name.strip() for name, _, marker in lines if re.search(f"['\"]{extra}['\"]", marker)
    ]
    return ConfigError(f"{place} needs the {extra} extra; install it with: {_install(packages)}")


def missing_package(place: str, package: str) -> ConfigError:
    cure = _install([package])
    return ConfigError(f"{place} needs the package {package}; install it with: {cure}")


def _install(packages: list[str]) -> str:
    """The command that installs them for this very Python, to which uv gives no pip."""
    python = f'"{sys.executable}"' if os.name == "nt" else shlex.quote(sys.executable)
    tool = f"{python} -m pip install" if find_spec("pip") else f"uv pip install --python {python}"
    return " ".join([tool, *(f'"{package}"' for package in packages)])
