"""Calibration statistics: arrays in, frozen results out.

The names here are the public ones, and keep working in every later release.
"""

from calib_core.bands.band import Band, EpsilonTest, Excursion
from calib_core.bands.methods import calibration_band, yang_barber_band
from calib_core.batch.classical_lrt import ClassicalLRT, classical_lrt
from calib_core.batch.evidence import Evidence
from calib_core.batch.hosmer_lemeshow import HosmerLemeshow, hosmer_lemeshow
from calib_core.batch.online_ehl import EvidencePath, permuted_ehl, sequential_ehl
from calib_core.batch.recommended import CalibrationTest, calibration_test
from calib_core.batch.split.ehl import ehl
from calib_core.batch.split.lrt import split_lqrt, split_lrt
from calib_core.credit.grades import GradeRow, GradeTests, grade_tests
from calib_core.credit.verdict import Prudence, PrudenceRow, prudence
from calib_core.curves.recalibration import Recalibration, recalibrate
from calib_core.curves.reliability import ConsistencyBand, ReliabilityCurve, reliability_curve
from calib_core.curves.scores import Murphy, gini, murphy
from calib_core.dispersion import estimate_dispersion
from calib_core.errors import CalibwatchError, InputError, NotDefinedError
from calib_core.families import Family
from calib_core.pockets.pocket import Pocket
from calib_core.pockets.search import PocketSearch
from calib_core.sample import Sample
from calib_core.sequential.comparison import Comparison
from calib_core.sequential.diagnosis import Diagnosis
from calib_core.sequential.early import EarlyWarning
from calib_core.sequential.process import EProcess
from calib_core.sequential.ratio import RatioInterval
from calib_core.sequential.segments import Level, SegmentedEProcess

__all__ = [
    "Band",
    "CalibrationTest",
    "CalibwatchError",
    "ClassicalLRT",
    "Comparison",
    "ConsistencyBand",
    "Diagnosis",
    "EProcess",
    "EarlyWarning",
    "EpsilonTest",
    "Evidence",
    "EvidencePath",
    "Excursion",
    "Family",
    "GradeRow",
    "GradeTests",
    "HosmerLemeshow",
    "InputError",
    "Level",
    "Murphy",
    "NotDefinedError",
    "Pocket",
    "PocketSearch",
    "Prudence",
    "PrudenceRow",
    "RatioInterval",
    "Recalibration",
    "ReliabilityCurve",
    "Sample",
    "SegmentedEProcess",
    "calibration_band",
    "calibration_test",
    "classical_lrt",
    "ehl",
    "estimate_dispersion",
    "gini",
    "grade_tests",
    "hosmer_lemeshow",
    "murphy",
    "permuted_ehl",
    "prudence",
    "recalibrate",
    "reliability_curve",
    "sequential_ehl",
    "split_lqrt",
    "split_lrt",
    "yang_barber_band",
]
