"""What a band's label says that it measures, in the common names of STAC."""

import re

from geochange._raster.colours import RGB, colour_named

RADAR = ("vv", "vh", "hh", "hv")
# They show the air, or the day's temperature, more than the ground.
AIRY = ("coastal", "nir09", "cirrus", "lwir")

# Meaning, the words for it, and its wavelengths in nanometres. A product's bands take this order.
_BANDS = (
    ("coastal", r"coastal( blue| aerosol)?|deep blue|ultra blue", (400, 450)),
    ("blue", "", (450, 520)),
    ("green1", r"green ?(i|1)", (520, 540)),
    ("green", "", (540, 590)),
    ("yellow", "yellow", (590, 625)),
    ("red", "", (625, 690)),
    ("rededge1", r"red ?edge( ?1)?", (690, 730)),
    ("rededge2", r"red ?edge ?2", (730, 760)),
    ("rededge3", r"red ?edge ?3", (760, 800)),
    ("nir", "", (800, 855)),
    ("nir08", r"nir08|nir narrow|narrow nir", (855, 900)),
    ("nir09", r"nir09|water vapou?r", (900, 1050)),
    ("cirrus", "cirrus", (1300, 1450)),
    ("swir16", r"swir ?(1|16)", (1500, 1800)),
    ("swir22", r"swir ?(2|22)", (2000, 2400)),
    ("lwir", r"(lwir|tirs?) ?\d*|thermal", (8000, 14000)),
    ("pan", r"pan|panchromatic", (0, 0)),
    *((name, rf"(.* )?{name}( db)?", (0, 0)) for name in RADAR),
)
ORDER = tuple(name for name, _, _ in _BANDS)


def meaning_of(label: str | None) -> str | None:
    """From words, or a wavelength as in `B4, central wavelength 665 nm`; not from a number."""
    text = re.sub(r"[\W_]+", " ", label or "").strip().lower()
    for name, words, _ in _BANDS:
        if words and re.fullmatch(rf"(band )?({words})( band)?", text):
            return name
    if found := re.search(r"(\d+(?:\.\d+)?) ?nm\b", label or ""):
        return meaning_at(float(found[1]))
    colour = colour_named(label)
    return colour if colour in ORDER else None


def meaning_at(nanometres: float) -> str | None:
    return next((name for name, _, (low, high) in _BANDS if low <= nanometres < high), None)


def colour_of(meaning: str | None) -> str | None:
    """In the few words of `Header.colours`."""
    if meaning not in ORDER:
        return None
    return meaning if meaning in (*RGB, "nir") else "grey" if meaning == "pan" else "other"
