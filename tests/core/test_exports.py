"""The library's names load on first use, and behave as if they had been imported."""

import ast
import pickle
from importlib import import_module
from pathlib import Path

import pytest

import calib_core


def test_type_checkers_and_programs_get_the_same_names():
    tree = ast.parse(Path(calib_core.__file__).read_text())
    declared = {
        alias.name: getattr(import_module(node.module), alias.name)
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("calib_core.")
        for alias in node.names
    }
    starred = {}
    exec("from calib_core import *", {}, starred)
    assert starred == declared
    assert set(declared) <= set(dir(calib_core))


def test_every_export_pickles_as_itself():
    exports = [getattr(calib_core, name) for name in calib_core.__all__]
    assert pickle.loads(pickle.dumps(exports)) == exports


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'Samples'"):
        calib_core.Samples  # noqa: B018
