"""Which band of a file shows which colour."""

import re
from collections.abc import Sequence
from typing import Any

from geochange._errors import InputError
from geochange._notes import Notes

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


def shows_visible_light(colours: Colours, dtype: str) -> bool:
    """False where the file is known, or very likely, to hold something other than a picture."""
    names = {name for _, name in colours}
    if names >= set(RGB) or "grey" in names:
        return True
    if len(colours) == 1:
        return names == {None} and dtype in ("uint8", "uint16")
    return len(colours) >= 3 and (names == {None} or all(c[1] is None for c in colours[:3]))


def choose_bands(
    path: str, colours: Colours, wanted: Sequence[str], notes: Notes
) -> tuple[int, ...]:
    """The file's band for each band that a model wants."""
    numbers = [number for number, _ in colours]
    known = {name: number for number, name in reversed(colours) if name}
    names = [colour_named(name) or name for name in wanted]
    if known.keys() == set(RGB) and len(numbers) == 4 and "nir" in names:
        known["nir"] = next(n for n in numbers if n not in known.values())
        notes.assume(f"band {known['nir']} is taken as near-infrared.", path)
    if "other" not in names and all(name in known for name in names):
        chosen = tuple(known[name] for name in names)
        if list(chosen) != numbers[: len(chosen)]:
            notes.assume(f"its labels give bands {_listed(chosen)} as {', '.join(wanted)}.", path)
        return chosen
    if len(numbers) == 1 and set(names) <= {*RGB, "grey"}:
        if len(names) > 1:
            notes.warn("has one band, read as grey. A colour model finds less in grey.", path)
        return (numbers[0],) * len(names)
    first = tuple(numbers[: len(names)])
    labels = [name for _, name in colours]
    contradicted = any(
        label and label != name and name in (*RGB, "nir")
        for label, name in zip(labels, names, strict=False)
    )
    guess = f"bands {_listed(first)} are taken as {', '.join(wanted)}"
    if not contradicted and len(numbers) == len(names):
        notes.assume(f"its bands are not labelled, so {guess}. --bands changes that.", path)
        return first
    if not contradicted and (len(numbers), len(names)) == (4, 3):
        notes.warn(
            f"its bands are not labelled, so {guess}. Satellite products often start with blue: "
            "for those, set --bands 3,2,1.",
            path,
        )
        return first
    raise InputError(
        f"{path}: has {len(numbers)} bands and does not say which are {', '.join(wanted)}. "
        "Name them with --bands (or --pre-bands, --post-bands), or use --model irmad."
    )


def _listed(bands: Sequence[int]) -> str:
    return ",".join(map(str, bands))
