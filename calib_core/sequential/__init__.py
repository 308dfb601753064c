"""Evidence by betting against the predictions: period by period, by segment, or at once."""

from calib_core.sequential.diagnosis import Diagnosis
from calib_core.sequential.process import EProcess
from calib_core.sequential.recommended import CalibrationTest, calibration_test
from calib_core.sequential.segments import Level, SegmentedEProcess

__all__ = [
    "CalibrationTest",
    "Diagnosis",
    "EProcess",
    "Level",
    "SegmentedEProcess",
    "calibration_test",
]
