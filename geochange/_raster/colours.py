"""What a band's description or tag says that it shows."""

import re
from collections.abc import Sequence
from typing import Any

RGB = ("red", "green", "blue")
Colours = Sequence[tuple[int, str | None]]

# The first match counts, so that "near infrared" and "red edge" are not taken for red.
_WORDS = (
    ("other", r"swir\d*|short ?wave|thermal|tir\d*|red ?edge\d*|coastal|deep blue|vv|vh|hh|hv"),
    ("other", r"elevation|height|d[est]m|ndvi"),
    ("nir", r"nir\d*|(near ?)?infra ?red|near ?ir|^n$|^ir$"),
    ("red", r"red|^r$"),
    ("green", r"green|^g$"),
    ("blue", r"blue|^b$"),
    ("grey", r"pan|panchromatic|gr[ae]y"),
)
_SENTINEL = {"b02": "blue", "b03": "green", "b04": "red", "b08": "nir"}


def colour_named(description: str | None) -> str | None:
    """The colour that a band's description names, if any."""
    text = re.sub(r"[\W_]+", " ", description or "").strip().lower()
    for colour, pattern in _WORDS:
        if re.search(rf"\b({pattern})\b", text):
            return colour
    return _SENTINEL.get(text)


def colours_of(src: Any) -> list[str | None]:
    """Descriptions outrank colour interpretation, which GDAL sets to RGB unasked."""
    described = [colour_named(text) for text in src.descriptions]
    tagged = [c.name if c.name in (*RGB, "nir") else None for c in src.colorinterp]
    return [d or (None if t in described else t) for d, t in zip(described, tagged, strict=True)]
