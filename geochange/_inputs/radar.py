"""Radar in linear units, whose noise grows with its brightness until it is in decibels."""

import numpy as np

from geochange._inputs.products.product import Image
from geochange._inputs.spectra import RADAR
from geochange._notes import Notes
from geochange._raster.reader import Source
from geochange._types import Array

_POSITIVE = 0.98  # taking out thermal noise leaves a few values at zero or below
_SKEW, _RANGE = 1.15, 12  # mean over median; 99th percentile over 1st
_BELOW_MEDIAN = 1e-3  # 30 dB


def radar_floor(values: Array, source: Source, date: str, notes: Notes) -> float | None:
    """For C x N samples that are such radar, the least value whose logarithm is to be taken."""
    if source.dtype == "uint8" or not values.size or (values > 0).mean() < _POSITIVE:
        return None
    image = source.header
    meanings = (
        [image.meanings[band - 1] for band in source.bands] if isinstance(image, Image) else []
    )
    low, middle, high = np.percentile(values, (1, 50, 99), axis=1)
    if meanings and set(meanings) <= set(RADAR):
        verb = "is"
    elif (
        "float" in source.dtype
        and len(values) <= 2
        and not any(dict(image.colours).get(band) for band in source.bands)
        and ((middle < 1) & (values.mean(1) > _SKEW * middle) & (high > _RANGE * low)).all()
    ):
        verb = "looks like"
    else:
        return None
    notes.assume(f"{date} {verb} radar in linear units, and is converted to decibels.")
    return float(middle.min() * _BELOW_MEDIAN)
