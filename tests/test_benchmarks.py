"""The benchmarks take too long to run here, but what they import must exist."""

import re
from importlib import import_module
from pathlib import Path

import pytest

FILES = sorted((Path(__file__).parents[1] / "benchmarks").glob("[a-z]*.py"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_it_finds_what_it_imports(file):
    import_module(f"benchmarks.{file.stem}")
    # Some hold programs for other processes, as text.
    for module, names in re.findall(r"(?m)^from (calib_\S+) import ([\w, ]+)$", file.read_text()):
        for name in names.split(", "):
            assert hasattr(import_module(module), name) or import_module(f"{module}.{name}")
