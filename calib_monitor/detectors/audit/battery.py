"""The batch tests of one sample."""

import math
from dataclasses import replace
from importlib.metadata import version

import numpy as np

import calib_core as cc
from calib_core.arrays import Floats, Ints
from calib_core.batch.recommended import calibration_test_under
from calib_core.compiled import Progress
from calib_core.curves.scores import gini_error
from calib_core.ranking import canonical_order
from calib_monitor.config import AuditConfig, Model
from calib_monitor.detectors.audit.results import (
    Audit,
    BandPoint,
    CurveBlock,
    PrudenceTest,
    Reliability,
)
from calib_monitor.detectors.audit.rows import Whole
from calib_monitor.numbers import finite
from calib_monitor.quality.hints import unit_hints

#: The store, the charts and the report keep no more than this, whatever the number of rows.
BAND_POINTS = 400
CURVE_BLOCKS = 200


def run_audit(
    sample: cc.Sample,
    model: Model,
    settings: AuditConfig,
    *,
    amount: Floats | None = None,
    period: Ints | None = None,
    falling: bool = False,
    biased: bool = False,
    whole: Whole | None = None,
    progress: Progress | None = None,
) -> Audit:
    """`period` numbers each row's period. `falling` says that the last ones may be immature.

    `biased` says that rows were left out for their outcome. With `whole`, the rows are a sample.
    """
    splits, seed = settings.splits, settings.seed
    prudence, prudence_doubt = _prudence(sample, amount, period, model, seed, falling)
    if biased and (prudence or prudence_doubt):
        prudence, prudence_doubt = None, "range"
    if whole and prudence and prudence.verdict == "prudent" and whole.actual >= whole.expected:
        prudence, prudence_doubt = None, "sample"
    order = canonical_order(sample)  # Once, so that no method has to sort again.
    dependent = model.null.dependent or model.null.overlap > 1
    sample, period = sample.take(order), period[order] if dependent and period is not None else None
    del order
    binary = sample.family.binary
    half = 0.5 if binary else 1.0
    first = _part(progress, 0, half)
    if whole:
        test = whole.test.result(cc.split_lrt(sample, splits=splits, seed=seed, progress=first))
    else:
        test = calibration_test_under(model.null, sample, period, splits, seed, progress=first)
    ehl = None
    if binary:
        ehl = cc.ehl(sample, splits=splits, seed=seed, progress=_part(progress, half, 1))
    drawn = run_reliability(sample, model.alpha)
    exact = sample.family.trusts_likelihood(sample.dispersion) and not test.approximate
    doubts = {"dependence": dependent, "rounding": model.precision, "distribution": not exact}
    doubts["exposure"] = sample.family.volume_follows_outcome
    murphy = cc.murphy(sample)
    return Audit(
        version=version("calibwatch"),
        alpha=model.alpha,
        seed=seed,
        splits=splits,
        rows=whole.rows if whole else len(sample),
        sample_rows=len(sample) if whole else None,
        actual=(whole or sample).actual,
        expected=(whole or sample).expected,
        log_e=finite(test.log_e),
        log_e_split=finite(test.split.log_e),
        log_e_ehl=None if ehl is None else finite(ehl.log_e),
        dispersion=_number(test.dispersion),
        approximate=test.approximate,
        band=drawn.band,
        band_rejects=drawn.band_rejects,
        outside=drawn.outside,
        curve=drawn.curve,
        score=_number(murphy.score),
        miscalibration=_number(murphy.miscalibration),
        discrimination=_number(murphy.discrimination),
        uncertainty=_number(murphy.uncertainty),
        gini=_number(cc.gini(sample)),
        prudence=tuple(
            PrudenceTest(row.test, row.weighting, _number(row.p_prudent), _number(row.p_aggressive))
            for row in (prudence.rows if prudence else ())
        ),
        verdict=prudence.verdict if prudence else None,
        band_doubt=next((doubt for doubt, holds in doubts.items() if holds), None),
        prudence_doubt=prudence_doubt,
        # Overlapping periods hold each outcome up to that many times.
        gini_error=_number((gini_error(sample) or math.nan) * math.sqrt(model.null.overlap)),
    )


def run_reliability(sample: cc.Sample, alpha: float) -> Reliability:
    band = cc.calibration_band(sample, alpha=alpha).thinned(BAND_POINTS)
    curve = cc.reliability_curve(sample, max_blocks=CURVE_BLOCKS)
    stated = sample.family.stated
    points = _rows(*map(stated, (band.prediction, band.lower, band.upper)))
    blocks = _rows(*map(stated, (curve.low, curve.high, curve.fitted)), curve.volume)
    outside = (
        replace(x, low=float(stated(np.array(x.low))), high=float(stated(np.array(x.high))))
        for x in band.outside
    )
    return Reliability(
        alpha,
        tuple(BandPoint(at, _number(lower), _number(upper)) for at, lower, upper in points),
        band.rejects,
        tuple(outside),
        tuple(CurveBlock(*block) for block in blocks),
    )


def _prudence(
    sample: cc.Sample,
    amount: Floats | None,
    period: Ints | None,
    model: Model,
    seed: int,
    falling: bool,
) -> tuple[cc.Prudence | None, str | None]:
    """For a credit model, which is one of probabilities or rates, or one with money at stake.

    The second value says why there is no verdict, or why it is only a guide.
    """
    rates = sample.family.rates
    if amount is None and not rates:
        return None, None
    if unit_hints(sample, has_volume=True):
        return None, "mix-up"
    if model.sampled:
        amount = None  # The amounts of a sample do not weigh the book.
    if model.null.shock:
        return None, "shock"
    if period is not None and model.null.overlap > 1:
        apart = (period.max() - period) % model.null.overlap == 0
        sample, amount = sample.take(apart), None if amount is None else amount[apart]
    try:
        found = cc.prudence(
            sample, amount=amount, alpha=model.alpha, correlation=model.null.correlation, seed=seed
        )
    except cc.NotDefinedError:
        return None, None
    if found.verdict == "prudent" and falling:
        return None, "fall"
    if found.verdict == "undecided":
        return found, None
    if not (rates and sample.family.has_likelihood):
        return found, "tails"
    equal = [row for row in found.rows if (row.test, row.weighting) == (found.test, "equal")]
    by_amounts = found.verdict == "aggressive" and all(
        row.p_aggressive > model.alpha for row in equal
    )
    return found, "amounts" if by_amounts else None


def _part(progress: Progress | None, start: float, end: float) -> Progress | None:
    return progress and (lambda share: progress(start + share * (end - start)))


def _rows(*columns: Floats) -> list[tuple[float, ...]]:
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _number(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
