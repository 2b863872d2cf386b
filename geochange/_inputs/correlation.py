"""Measuring how far one date is shifted against the other."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from geochange._types import Array, Mask

WINDOW = 256

_MIN_PIXELS = 48**2
_MIN_PEAK = 6.0  # standard deviations of the correlation surface; chance peaks reach about 5
_MAD_TO_SIGMA = 1.48
_THINNED = 7  # a median takes every so many values
_NEAR = 24  # pixels
_PASSBAND = 0.2  # cycles a pixel; finer detail is mostly noise and aliasing
_SUBPIXEL = np.linspace(-1, 1, 101)


Shift = tuple[float, float]


def estimate_shift(
    windows: Iterable[tuple[Array, Array, Mask]], size: int = WINDOW
) -> Shift | None:
    """Columns and rows by which POST's content lies right of and below PRE's; None if unclear.

    Phase correlation, summed over windows of up to `size` pixels, each as PRE, POST and validity.
    Ground that changed adds only noise, and ground that stayed adds to one peak.
    """
    return peak_of(sum((phases(*window, size) for window in windows), _nothing(size)))


def phases(pre: Array, post: Array, valid: Mask, size: int) -> Array:
    """One window's part of the sum."""
    if valid.sum() < _MIN_PIXELS or min(valid.shape) <= 2:
        return _nothing(size)
    cross = _spectra(post, valid, size) * _spectra(pre, valid, size).conj()
    strength = np.abs(cross)
    phase = cross / np.maximum(strength, 1e-6 * strength.max((1, 2), keepdims=True) + 1e-20)
    return np.asarray(np.float32(valid.mean()) * phase.sum(0))


def _nothing(size: int) -> Array:
    return np.zeros((size, size), np.complex64)


@cache
def _constants(size: int) -> tuple[Array, Array, Array]:
    """The frequencies, the filter over them, and their waves at fractions of a pixel."""
    frequencies = np.fft.fftfreq(size)
    passed = np.exp(-(frequencies**2) / (2 * _PASSBAND**2)).astype(np.float32)
    waves = np.exp(2j * np.pi * np.outer(_SUBPIXEL, frequencies)).astype(np.complex64)
    return frequencies, np.outer(passed, passed), waves


def peak_of(total: Array) -> Shift | None:
    frequencies, passed, waves = _constants(size := len(total))
    total = total * passed
    surface = np.fft.ifft2(total).real
    peak = np.array(divmod(int(surface.argmax()), size))
    # Chance is judged near the peak, since small windows leave the far surface flat.
    around = np.roll(surface, _NEAR - peak, (0, 1))[: 2 * _NEAR, : 2 * _NEAR]
    if not surface.max() > _MIN_PEAK * _MAD_TO_SIGMA * np.median(np.abs(around)):
        return None
    whole = (peak + size // 2) % size - size // 2
    rows, cols = whole[:, None] + _SUBPIXEL
    # The same surface, evaluated finely around its peak.
    down, across = (
        waves * np.exp(2j * np.pi * x * frequencies).astype(np.complex64) for x in whole
    )
    row, col = divmod(int((down @ total @ across.T).real.argmax()), len(cols))
    return round(float(cols[col]), 2) + 0.0, round(float(rows[row]), 2) + 0.0


def _spectra(values: Array, valid: Mask, size: int) -> Array:
    """Of the direction of edges, signed and unsigned: a season can swap an edge's bright side."""
    image = values.astype(np.float32)
    image[:, ~valid] = np.nan
    gradient = np.empty(image.shape, np.complex64)
    gradient.imag, gradient.real = np.gradient(image, axis=(1, 2))
    gradient[np.isnan(gradient)] = 0
    features = np.stack([gradient.sum(0), (gradient * gradient).sum(0)])
    for feature in features:
        strength = np.abs(feature)
        feature *= 1 / (strength + np.median(strength[valid][::_THINNED]) + 1e-20)
    taper = np.sqrt(np.outer(*(np.hanning(side) for side in valid.shape))).astype(np.float32)
    return np.fft.fft2(features * taper, (size, size), norm="ortho")  # the default works in doubles
