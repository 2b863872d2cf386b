"""Iteratively reweighted multivariate alteration detection (Nielsen 2007).

Canonical correlation finds the combinations of each date's bands that agree best. Their
differences, the MAD variates, do not depend on gain, offset or band order, and their squared sum
is large where the ground changed.
"""

from dataclasses import dataclass

import numpy as np

from geochange._types import Array, Doubles, Floats, Mask

_MAX_ITERATIONS = 50
_CONVERGED = 1e-3  # relative change in the pixels' weights
_NOISE_FLOOR = 0.01  # of a band's spread: smaller differences are never evidence
# Shares of pure noise that would pass a threshold.
_WITHIN_NOISE, _BEYOND_NOISE = 1e-3, 1e-5
_FAR = 8  # standard deviations; no unchanged pixel lies beyond
_EXTREME, _MANY = 12, 0.01  # times the median distance; a share of the pixels

Floors = tuple[float | None, float | None]
Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class IrmadFit:
    """variates = weights @ (both dates' bands - mean), scaled to unit variance without change.

    `floors` has, for each date that is first converted to decibels, the least value that counts.
    """

    mean: tuple[float, ...]
    weights: Matrix
    threshold: float
    floors: Floors = (None, None)


def _levelled(values: Array, floor: float | None) -> Array:
    return values if floor is None else 10 * np.log10(np.maximum(values, floor, dtype=np.float32))


def fit_irmad(pre: Array, post: Array, floors: Floors = (None, None)) -> IrmadFit:
    """Fit to C x N samples of valid pixels."""
    from scipy.special import chdtrc  # here, since SciPy would add a third to every start

    pre, post = map(_levelled, (pre, post), floors)
    data = np.concatenate([pre, post]).astype(np.float64)
    if not data.size:
        return IrmadFit((0.0,) * len(data), ((0.0,) * len(data),), 1.0)
    # The ridge keeps constant bands and identical dates from dividing by zero.
    ridge = np.concatenate([_noise_floor(pre), _noise_floor(post)]) ** 2
    distances = np.linspace(0, np.sqrt(len(data)) + _FAR, 4096)
    chances = np.maximum(chdtrc(min(len(pre), len(post)), distances**2), 1e-12)  # slow, so a table
    unchanged = _start(data, len(pre), ridge)
    for _ in range(_MAX_ITERATIONS):
        mean = data @ unchanged / unchanged.sum()
        centred = data - mean[:, None]
        covariance = (centred * unchanged) @ centred.T / unchanged.sum() + np.diag(ridge)
        weights = _mad_weights(covariance, len(pre))
        chi_square = ((weights @ centred) ** 2).sum(0)
        previous, unchanged = unchanged, np.interp(np.sqrt(chi_square), distances, chances)
        if np.abs(unchanged - previous).mean() < _CONVERGED * unchanged.mean():
            break
    threshold = _threshold(chi_square, len(weights))
    return IrmadFit(tuple(mean.tolist()), tuple(map(tuple, weights.tolist())), threshold, floors)


def _start(data: Doubles, split: int, ridge: Doubles) -> Doubles:
    """The first weights. From even ones, the fit settles on a flood or a cloud if that is large.

    So they are those of the half of either date, or the whole, in which the dates agree most.
    """

    def agreement(chosen: Mask) -> float:
        """Mutual information, times the number of pixels."""
        covariance = np.cov(data[:, chosen], bias=True) + np.diag(ridge)
        parts = (covariance[:split, :split], covariance[split:, split:], covariance)
        pre, post, both = (np.linalg.slogdet(part)[1] for part in parts)
        return float(chosen.sum() * (pre + post - both))

    halves = [half for date in np.split(data, [split]) for half in _halves(date)]
    large = [half for half in halves if half.mean() > 0.5]
    return np.where(max([np.ones(data.shape[1], bool), *large], key=agreement), 1.0, 1e-12)


def _halves(values: Doubles) -> tuple[Mask, Mask]:
    """Two-means clusters of the pixels, begun along their main axis."""
    scaled = values - values.mean(1, keepdims=True)
    scaled /= scaled.std(1, keepdims=True) + 1e-30
    along = np.linalg.eigh(scaled @ scaled.T)[1][:, -1] @ scaled
    side = along > _two_means(along)
    for _ in range(8 if side.any() and not side.all() else 0):
        first, second = scaled[:, side].mean(1), scaled[:, ~side].mean(1)
        side = (first - second) @ scaled > (first @ first - second @ second) / 2
    return side, ~side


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

    What is far beyond all else, such as a cloud, a flood or a tower, is change in any case, and
    must not draw the split above the lesser changes. Reweighting underestimates the noise;
    the median restores its scale.
    """
    from scipy.special import chdtri

    inflation = max(float(np.median(chi_square)) / chdtri(variates, 0.5), 1)
    within, beyond = np.sqrt(inflation * chdtri(variates, [_WITHIN_NOISE, _BEYOND_NOISE]))
    distances = np.sqrt(chi_square)
    limit = _EXTREME * max(float(np.median(distances)), 1.0)
    if (distances > limit).mean() > _MANY:  # then their thin edges are many too
        limit /= 2
    splits = _two_means(distances[distances <= limit]), min(_two_means(distances), beyond)
    return float(next((split for split in splits if split > within), beyond))


class IrmadScorer:
    """Gives a score that is 0.5 at the fitted threshold. It is not a calibrated probability."""

    def __init__(self, fit: IrmadFit) -> None:
        self._floors = fit.floors
        self._mean = np.array(fit.mean, np.float32)[:, None]
        self._weights = (np.array(fit.weights) / fit.threshold).astype(np.float32)

    def __call__(self, pre: Array, post: Array) -> Floats:
        pre, post = map(_levelled, (pre, post), self._floors)
        data = np.concatenate([pre, post], 1, dtype=np.float32).reshape(
            len(pre), len(self._mean), -1
        )
        data -= self._mean
        with np.errstate(over="ignore"):
            score = 1 - 1 / (1 + ((self._weights @ data) ** 2).sum(1) ** 2)
        return np.asarray(score, np.float32).reshape(len(pre), 1, *pre.shape[2:])
