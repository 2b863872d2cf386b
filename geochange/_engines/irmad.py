"""Iteratively reweighted multivariate alteration detection (Nielsen 2007).

Canonical correlation finds the combinations of each date's bands that agree best. Their
differences, the MAD variates, do not depend on gain, offset or band order, and their squared sum
is large where the ground changed.
"""

from dataclasses import dataclass

import numpy as np

from geochange._engines.base import Execution
from geochange._errors import InputError
from geochange._types import Array, Doubles, Floats

_MAX_ITERATIONS = 50
_CONVERGED = 1e-3  # relative change in the pixels' weights
_NOISE_FLOOR = 0.01  # of a band's spread: smaller differences are never evidence
# Shares of pure noise that would pass a threshold.
_WITHIN_NOISE, _BEYOND_NOISE = 1e-3, 1e-5

Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class IrmadFit:
    """variates = weights @ (both dates' bands - mean), scaled to unit variance without change."""

    mean: tuple[float, ...]
    weights: Matrix
    threshold: float


def fit_irmad(pre: Array, post: Array) -> IrmadFit:
    """Fit to C x N samples of valid pixels."""
    from scipy.special import chdtrc  # here, since SciPy would add a third to every start

    data = np.concatenate([pre, post]).astype(np.float64)
    if not data.size:
        return IrmadFit((0.0,) * len(data), ((0.0,) * len(data),), 1.0)
    # The ridge keeps constant bands and identical dates from dividing by zero.
    ridge = np.concatenate([_noise_floor(pre), _noise_floor(post)]) ** 2
    unchanged = np.ones(data.shape[1])
    for _ in range(_MAX_ITERATIONS):
        mean = data @ unchanged / unchanged.sum()
        centred = data - mean[:, None]
        covariance = (centred * unchanged) @ centred.T / unchanged.sum() + np.diag(ridge)
        weights = _mad_weights(covariance, len(pre))
        chi_square = ((weights @ centred) ** 2).sum(0)
        previous, unchanged = unchanged, np.maximum(chdtrc(len(weights), chi_square), 1e-12)
        if np.abs(unchanged - previous).mean() < _CONVERGED * unchanged.mean():
            break
    threshold = _threshold(chi_square, len(weights))
    return IrmadFit(tuple(mean.tolist()), tuple(map(tuple, weights.tolist())), threshold)


def _noise_floor(values: Array) -> Doubles:
    spread = values.std(1, dtype=np.float64)
    level = float(np.abs(values).mean(dtype=np.float64)) or 1.0
    return np.asarray(np.maximum(_NOISE_FLOOR * spread, 1e-4 * level))


def _mad_weights(covariance: Doubles, split: int) -> Doubles:
    first = np.linalg.inv(np.linalg.cholesky(covariance[:split, :split]))
    second = np.linalg.inv(np.linalg.cholesky(covariance[split:, split:]))
    cross = first @ covariance[:split, split:] @ second.T
    # Where the dates share nothing, the small identity pairs band with band, not at random.
    left, correlations, right = np.linalg.svd(
        cross + 1e-9 * np.eye(*cross.shape), full_matrices=False
    )
    spread = np.sqrt(2 * np.maximum(1 - correlations, 1e-9))
    return np.asarray(np.hstack([left.T @ first, -right @ second]) / spread[:, None])


def _two_means(distances: Doubles) -> float:
    """The split of lowest within-group variance. A few extreme pixels cannot claim a group."""
    ordered = np.sort(np.minimum(distances, np.quantile(distances, 0.999)))
    if ordered[0] == ordered[-1]:
        return 0.0
    below = np.arange(1, len(ordered))
    sums = np.cumsum(ordered)
    low, high = sums[:-1] / below, (sums[-1] - sums[:-1]) / below[::-1]
    best = (below * below[::-1] * (high - low) ** 2).argmax()
    return float(low[best] + high[best]) / 2


def _threshold(chi_square: Doubles, variates: int) -> float:
    """The two-means split, unless it only cuts the noise in two, as it does without change.

    Reweighting underestimates the noise; the median restores its scale.
    """
    from scipy.special import chdtri

    inflation = max(float(np.median(chi_square)) / chdtri(variates, 0.5), 1)
    within, beyond = np.sqrt(inflation * chdtri(variates, [_WITHIN_NOISE, _BEYOND_NOISE]))
    split = _two_means(np.sqrt(chi_square))
    return split if split > within else float(beyond)


class IrmadEngine:
    """Gives a score that is 0.5 at the fitted threshold. It is not a calibrated probability."""

    execution = Execution("irmad", "cpu", "fp32")

    def __init__(self, fit: IrmadFit, threads: int) -> None:
        self.lanes = min(threads, 4)
        self._mean = np.array(fit.mean, np.float32)[:, None]
        self._weights = (np.array(fit.weights) / fit.threshold).astype(np.float32)

    def batch_size(self, pixels: int) -> int:
        return 1

    def predict(self, pre: Array, post: Array) -> Floats:
        data = np.concatenate([pre, post], 1, dtype=np.float32).reshape(
            len(pre), len(self._mean), -1
        )
        data -= self._mean
        with np.errstate(over="ignore"):
            score = 1 - 1 / (1 + ((self._weights @ data) ** 2).sum(1) ** 2)
        return np.asarray(score, np.float32).reshape(len(pre), 1, *pre.shape[2:])


def check_execution(wanted: Execution) -> None:
    allowed = {"engine": ("auto",), "device": ("auto", "cpu"), "precision": ("auto", "fp32")}
    for option, values in allowed.items():
        if (value := getattr(wanted, option)) not in values:
            raise InputError(
                f"--{option} {value} does not apply to irmad, which runs in NumPy on the CPU. "
                "Leave the option out, or name a network with --model."
            )
