"""Murphy's decomposition of a score, and the Gini index."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from calib_core.arrays import Floats, check_choice
from calib_core.errors import NotDefinedError
from calib_core.families import Normal
from calib_core.ranking import Pooled, ranked, run_starts
from calib_core.sample import Sample, with_likelihood

Loss = Literal["deviance", "brier"]


@dataclass(frozen=True)
class Murphy:
    """score = uncertainty − discrimination + miscalibration, as means weighted by volume.

    `uncertainty` is the score of the mean outcome, `discrimination` what the model's ranking
    takes off that, and `miscalibration` what isotonic recalibration would take off the score.
    """

    loss: Loss
    score: float
    miscalibration: float
    discrimination: float
    uncertainty: float


def murphy(sample: Sample, *, loss: Loss = "deviance") -> Murphy:
    """Murphy's decomposition (3.4) of Delong and Wüthrich.

    The default loss is the family's unit deviance, not divided by φ, as scikit-learn and glum
    report it; for probabilities that is twice the log loss. "brier" is the squared error, for any
    family. The paper's (3.5) is on another scale: `classical_lrt` gives its log likelihood ratio.

    An outcome that was predicted to be impossible makes the deviance `score` and
    `miscalibration` infinite. The other two terms stay finite.

    >>> sample = Sample("bernoulli", [0.25, 0.25, 0.75, 0.75], [0, 0, 1, 1])
    >>> murphy(sample, loss="brier")
    Murphy(loss='brier', score=0.0625, miscalibration=0.0625, discrimination=0.25, uncertainty=0.25)
    """
    check_choice("loss", loss, get_args(Loss))
    rows = ranked(with_likelihood(sample) if loss == "deviance" else sample)
    deviance = (rows.family if loss == "deviance" else Normal()).deviance

    def score(means: Floats) -> float:
        return float(np.average(deviance(rows.outcome, means), weights=rows.volume))

    fit = Pooled.of(rows).isotonic()
    own, recalibrated = score(rows.prediction), score(fit.at(rows.prediction))
    uncertainty = score(fit.merged(1).at(rows.prediction))
    return Murphy(
        loss, own, max(own - recalibrated, 0.0), max(uncertainty - recalibrated, 0.0), uncertainty
    )


def gini(sample: Sample, *, normalised: bool = True) -> float:
    """How well the predictions rank the outcomes, weighted by volume. It ignores calibration.

    The plain index is twice the area between the diagonal and the curve of the share of the
    outcome against the share of the volume, in order of prediction. Ties form one straight
    piece. `normalised` divides by the index of a perfect ranking, which gives −1 to 1, and for
    yes-or-no outcomes the accuracy ratio 2 AUC − 1.

    Where all outcomes are equal, as with no events, there is nothing to rank and the index is 0.

    >>> gini(Sample("bernoulli", [0.1, 0.2, 0.3, 0.4], [0, 1, 0, 1]))
    0.5
    """
    rows = ranked(sample)
    if not normalised and rows.outcome.min() < 0:
        raise NotDefinedError("the plain Gini needs outcomes of 0 or more; use normalised=True")
    # Two outcomes that came as total / exposure can differ by rounding alone.
    if np.ptp(rows.outcome) <= 4 * np.spacing(np.abs(rows.outcome).max()):
        return 0.0
    share = rows.volume / rows.volume.sum()
    mean = float(np.sum(share * rows.outcome))
    excess = share * (rows.outcome - mean)
    area = _concentration(rows.prediction, share, excess)
    if not normalised:
        return area / mean
    if rows.family.counts_trials:
        # A perfect model would rank single trials, not the rows that group them.
        return float(np.clip(area / (mean * (1 - mean)), -1, 1))
    best = np.argsort(rows.outcome, kind="stable")
    perfect = _concentration(rows.outcome[best], share[best], excess[best])
    return float(np.clip(area / perfect, -1, 1))


def gini_error(sample: Sample) -> float | None:
    """The standard error of the normalised `gini` for independent rows, by the delta method.

    For yes-or-no outcomes it is DeLong's. None where there is nothing to rank.
    """
    rows = ranked(sample)
    share, outcome = rows.volume / rows.volume.sum(), rows.outcome
    mean, index = float(share @ outcome), gini(sample)
    if np.ptp(outcome) <= 4 * np.spacing(np.abs(outcome).max()):
        return None
    excess = share * (outcome - mean)
    rank, pull = (_signed_sums(rows.prediction, each) for each in (share, excess))
    if rows.family.counts_trials:
        yes, no = (1 - mean) * (rank - index) - pull, -mean * (rank + index) - pull
        squares = share @ (outcome * yes**2 + (1 - outcome) * no**2) / rows.volume.sum()
        return float(np.sqrt(squares) / (mean * (1 - mean)))
    best = np.argsort(outcome, kind="stable")
    ideal = np.empty(len(rows))
    best_rank, best_pull = (_signed_sums(outcome[best], each[best]) for each in (share, excess))
    ideal[best] = excess[best] * best_rank - share[best] * best_pull
    influence = (excess * rank - share * pull - index * ideal) / (excess[best] @ best_rank)
    return float(np.sqrt(influence @ influence))


def _signed_sums(key: Floats, values: Floats) -> Floats:
    """For each row, the values of those with a lower `key` less those with a higher. It ascends."""
    starts = run_starts(key)
    tied = np.add.reduceat(values, starts)
    return np.repeat(2 * np.cumsum(tied) - tied - tied.sum(), np.diff(starts, append=len(key)))


def _concentration(key: Floats, share: Floats, excess: Floats) -> float:
    """Twice the covariance of the outcome with its mid-rank by `key`, which ascends."""
    return float(np.sum(excess * _signed_sums(key, share)))
