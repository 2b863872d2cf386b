"""Bringing pixel values to the 0..255 of ordinary colour imagery, from scene-level statistics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geochange._notes import Notes
from geochange._types import Array, Bytes

# The values that stand for white in common encodings: reflectance, and 8 to 16 bits.
_WHITES = (1, 255, 1023, 2047, 4095, 10000, 16383, 32767, 65535)
_TAILS = (0.1, 99.9)  # percentiles; glints and dead pixels lie beyond them
_SAME_UNITS = 4  # dates whose brightest values differ by more than this factor use other units


@dataclass(frozen=True)
class Scaling:
    """value * gain + offset, with one gain and offset for all bands or one for each."""

    gain: tuple[float, ...] = (1.0,)
    offset: tuple[float, ...] = (0.0,)

    def __call__(self, values: Array) -> Bytes:
        """Scale an array whose first axis is the band."""
        if values.dtype == np.uint8 and self == Scaling():
            return values
        shape = (-1,) + (1,) * (values.ndim - 1)
        gain, offset = (np.array(x, np.float32).reshape(shape) for x in (self.gain, self.offset))
        return np.asarray(np.clip(values * gain + (offset + 0.5), 0, 255), np.uint8)


def choose_scalings(
    samples: tuple[Array, Array],
    dtypes: tuple[str, str],
    notes: Notes,
    names: Sequence[str] = ("PRE", "POST"),
) -> tuple[Scaling, Scaling]:
    """A scaling for each date from C x N valid values.

    Dates in the same units share one, because separate ones would cancel a real change in
    brightness. All bands share it too, which keeps the colours.
    """
    if dtypes == ("uint8", "uint8") or not (samples[0].size and samples[1].size):
        return Scaling(), Scaling()
    (pre_low, pre_high), (post_low, post_high) = ranges = [
        np.percentile(s, _TAILS) for s in samples
    ]
    dim, bright = sorted([abs(pre_high), abs(post_high)])
    if "uint8" not in dtypes and bright <= _SAME_UNITS * dim:
        ranges = [np.array([min(pre_low, post_low), max(pre_high, post_high)])] * 2
    scalings = []
    for name, dtype, (low, high) in zip(names, dtypes, ranges, strict=True):
        if dtype == "uint8":
            scalings.append(Scaling())
            continue
        black, white = _black_and_white(float(low), float(high))
        notes.assume(f"{name} is {dtype}: {black:.6g} is taken as black and {white:.6g} as white.")
        gain = 255 / (white - black)
        scalings.append(Scaling((gain,), (-black * gain,)))
    return scalings[0], scalings[1]


def _black_and_white(low: float, high: float) -> tuple[float, float]:
    span = high - low
    if span > 0 and (low > 0.55 * high or low < -0.1 * high):  # zero is not black here
        return low - 0.1 * span, high + 0.1 * span
    for white in _WHITES:
        if 0.55 * white <= high <= 1.02 * white:
            return 0, white
    return min(low, 0) if high <= 0 else 0, high / 0.9 if high > 0 else 1


def matched(scalings: tuple[Scaling, Scaling], samples: tuple[Array, Array]) -> Scaling:
    """POST's scaling, adjusted so that each band has PRE's median and spread."""
    if not samples[0].size:
        return scalings[1]
    (low, middle, high), (own_low, own_middle, own_high) = (
        np.percentile(scaling(values), (10, 50, 90), axis=1)
        for scaling, values in zip(scalings, samples, strict=True)
    )
    factor = np.clip(np.maximum(high - low, 1) / np.maximum(own_high - own_low, 1), 1 / 3, 3)
    gain = factor * scalings[1].gain
    offset = factor * (scalings[1].offset - own_middle) + middle
    return Scaling(tuple(gain.tolist()), tuple(offset.tolist()))
