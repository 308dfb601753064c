"""Tests, curves and scores for one sample, built on isotonic regression."""

from calib_core.batch.binned import HosmerLemeshow, hosmer_lemeshow
from calib_core.batch.bootstrap import ClassicalLRT, classical_lrt
from calib_core.batch.evidence import Evidence
from calib_core.batch.lqrt import split_lqrt
from calib_core.batch.lrt import split_lrt
from calib_core.batch.online_ehl import EvidencePath, permuted_ehl, sequential_ehl
from calib_core.batch.recalibration import Recalibration, recalibrate
from calib_core.batch.reliability import ConsistencyBand, ReliabilityCurve, reliability_curve
from calib_core.batch.scores import Murphy, gini, murphy
from calib_core.batch.split_ehl import ehl

__all__ = [
    "ClassicalLRT",
    "ConsistencyBand",
    "Evidence",
    "EvidencePath",
    "HosmerLemeshow",
    "Murphy",
    "Recalibration",
    "ReliabilityCurve",
    "classical_lrt",
    "ehl",
    "gini",
    "hosmer_lemeshow",
    "murphy",
    "permuted_ehl",
    "recalibrate",
    "reliability_curve",
    "sequential_ehl",
    "split_lqrt",
    "split_lrt",
]
