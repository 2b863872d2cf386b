"""Measuring how far one date is shifted against the other."""

from collections.abc import Iterable

import numpy as np

from geochange._types import Array, Doubles, Mask

_MIN_SIZE = 48
_MIN_PEAK = 6.5  # standard deviations of the correlation surface; chance peaks reach about 5
_AGREEMENT = 1.5  # pixels
_PASSBAND = 0.2  # cycles a pixel; finer detail is mostly noise and aliasing
_SUBPIXEL = np.linspace(-1, 1, 101)


def estimate_shift(windows: Iterable[tuple[Array, Array, Mask]]) -> tuple[float, float] | None:
    """Columns and rows by which POST's content lies right of and below PRE's.

    Each window, as PRE, POST and validity, gets a vote by phase correlation. The answer is the
    median of the largest group that agrees, or None if the windows do not tell.
    """
    votes = np.array([vote for window in windows if (vote := _window_shift(*window)) is not None])
    if not len(votes):
        return None
    agreeing = np.linalg.norm(votes[:, None] - votes, axis=2) <= _AGREEMENT
    group = votes[agreeing[agreeing.sum(1).argmax()]]
    if 3 * len(group) <= len(votes):
        return None
    cols, rows = np.median(group, axis=0)
    return round(float(cols), 2) + 0.0, round(float(rows), 2) + 0.0


def _edges(values: Array, valid: Mask) -> Array:
    """The spectrum of edge strength, which seasons and sensors alter less than brightness."""
    grey = np.where(valid, values, 0).mean(0, dtype=np.float32)
    down, across = np.gradient(np.where(valid, grey, np.nan))
    strength = np.sqrt(np.hypot(down, across))
    known = np.isfinite(strength)
    centred = np.where(known, strength - (strength[known].mean() if known.any() else 0), 0)
    taper = np.sqrt(np.outer(*(np.hanning(size) for size in grey.shape)))
    return np.fft.fft2((centred * taper).astype(np.float32))


def _window_shift(pre: Array, post: Array, valid: Mask) -> Doubles | None:
    if min(valid.shape) < _MIN_SIZE or valid.sum() < _MIN_SIZE**2:
        return None
    cross = _edges(post, valid) * _edges(pre, valid).conj()
    if not cross.any():
        return None
    down, across = (np.fft.fftfreq(size) for size in valid.shape)
    passband = np.exp(-(down[:, None] ** 2 + across**2) / (2 * _PASSBAND**2))
    cross *= passband / np.maximum(np.abs(cross), 1e-6 * np.abs(cross).max())
    surface = np.fft.ifft2(cross).real
    if surface.max() < _MIN_PEAK * surface.std():
        return None
    peak = np.unravel_index(surface.argmax(), surface.shape)
    rows, cols = (
        (index + size // 2) % size - size // 2 + _SUBPIXEL
        for index, size in zip(peak, valid.shape, strict=True)
    )
    # The same surface, evaluated finely around its peak.
    fine = (
        np.exp(2j * np.pi * np.outer(rows, down))
        @ cross
        @ np.exp(2j * np.pi * np.outer(across, cols))
    )
    row, col = np.unravel_index(fine.real.argmax(), fine.shape)
    return np.array([cols[col], rows[row]])
