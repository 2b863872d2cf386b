"""Measuring how far one date is shifted against the other."""

from collections.abc import Iterable

import numpy as np

from geochange._types import Array, Mask

WINDOW = 256

_MIN_PIXELS = 48**2
_MIN_PEAK = 6.0  # standard deviations of the correlation surface; chance peaks reach about 5
_MAD_TO_SIGMA = 1.48
_NEAR = 24  # pixels
_PASSBAND = 0.2  # cycles a pixel; finer detail is mostly noise and aliasing
_SUBPIXEL = np.linspace(-1, 1, 101)
_FREQUENCIES = np.fft.fftfreq(WINDOW)


def estimate_shift(windows: Iterable[tuple[Array, Array, Mask]]) -> tuple[float, float] | None:
    """Columns and rows by which POST's content lies right of and below PRE's; None if unclear.

    Phase correlation, summed over windows of up to WINDOW pixels, each as PRE, POST and validity.
    Ground that changed adds only noise, and ground that stayed adds to one peak.
    """
    total = np.zeros((WINDOW, WINDOW), np.complex64)
    for pre, post, valid in windows:
        if valid.sum() >= _MIN_PIXELS and min(valid.shape) > 2:
            cross = _spectra(post, valid) * _spectra(pre, valid).conj()
            size = np.abs(cross)
            phase = cross / np.maximum(size, 1e-6 * size.max((1, 2), keepdims=True) + 1e-20)
            total += valid.mean() * phase.sum(0)
    total *= np.exp(-(_FREQUENCIES[:, None] ** 2 + _FREQUENCIES**2) / (2 * _PASSBAND**2))
    surface = np.fft.ifft2(total).real
    peak = np.array(divmod(int(surface.argmax()), WINDOW))
    # Chance is judged near the peak, since small windows leave the far surface flat.
    around = np.roll(surface, _NEAR - peak, (0, 1))[: 2 * _NEAR, : 2 * _NEAR]
    if not surface.max() > _MIN_PEAK * _MAD_TO_SIGMA * np.median(np.abs(around)):
        return None
    rows, cols = ((peak + WINDOW // 2) % WINDOW - WINDOW // 2)[:, None] + _SUBPIXEL
    # The same surface, evaluated finely around its peak.
    down, across = (np.exp(2j * np.pi * np.outer(x, _FREQUENCIES)) for x in (rows, cols))
    row, col = divmod(int((down @ total @ across.T).real.argmax()), len(cols))
    return round(float(cols[col]), 2) + 0.0, round(float(rows[row]), 2) + 0.0


def _spectra(values: Array, valid: Mask) -> Array:
    """Of the direction of edges, signed and unsigned: a season can swap an edge's bright side."""
    image = np.where(valid, values, np.nan).astype(np.float32)
    down, across = np.gradient(image, axis=(1, 2))
    gradient = np.nan_to_num(across + 1j * down)
    features = np.stack([gradient.sum(0), (gradient**2).sum(0)])
    for feature in features:
        strength = np.abs(feature)
        feature /= strength + np.median(strength[valid]) + 1e-20
    taper = np.sqrt(np.outer(*(np.hanning(size) for size in valid.shape))).astype(np.float32)
    return np.fft.fft2(features * taper, (WINDOW, WINDOW))
