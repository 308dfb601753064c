"""Calibration statistics: arrays in, frozen results out.

The names here are the public ones, and keep working in every later release.
Each is loaded on first use,
so that importing one module does not load them all.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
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

_EXPORTS = {
    "bands.band": ("Band", "EpsilonTest", "Excursion"),
    "bands.methods": ("calibration_band", "yang_barber_band"),
    "batch.classical_lrt": ("ClassicalLRT", "classical_lrt"),
    "batch.evidence": ("Evidence",),
    "batch.hosmer_lemeshow": ("HosmerLemeshow", "hosmer_lemeshow"),
    "batch.online_ehl": ("EvidencePath", "permuted_ehl", "sequential_ehl"),
    "batch.recommended": ("CalibrationTest", "calibration_test"),
    "batch.split.ehl": ("ehl",),
    "batch.split.lrt": ("split_lqrt", "split_lrt"),
    "credit.grades": ("GradeRow", "GradeTests", "grade_tests"),
    "credit.verdict": ("Prudence", "PrudenceRow", "prudence"),
    "curves.recalibration": ("Recalibration", "recalibrate"),
    "curves.reliability": ("ConsistencyBand", "ReliabilityCurve", "reliability_curve"),
    "curves.scores": ("Murphy", "gini", "murphy"),
    "dispersion": ("estimate_dispersion",),
    "errors": ("CalibwatchError", "InputError", "NotDefinedError"),
    "families": ("Family",),
    "pockets.pocket": ("Pocket",),
    "pockets.search": ("PocketSearch",),
    "sample": ("Sample",),
    "sequential.comparison": ("Comparison",),
    "sequential.diagnosis": ("Diagnosis",),
    "sequential.early": ("EarlyWarning",),
    "sequential.process": ("EProcess",),
    "sequential.ratio": ("RatioInterval",),
    "sequential.segments": ("Level", "SegmentedEProcess"),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
