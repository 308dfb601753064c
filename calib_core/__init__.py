"""Calibration statistics: arrays in, frozen results out."""

from calib_core.errors import CalibwatchError, InputError, NotDefinedError
from calib_core.families import Family
from calib_core.sample import Sample

__all__ = ["CalibwatchError", "Family", "InputError", "NotDefinedError", "Sample"]
