"""What each provider's names and numbers mean. A new provider is a row of `PROVIDERS`."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

Levels = tuple[float, float]  # value = stored * scale + offset


@dataclass(frozen=True)
class Provider:
    """Attributes:
    named: finds it in the name of a file or a platform.
    labelled: matches the labels, joined by spaces, of bands that nobody else has.
    numbers: what each band number measures.
    by_count: what the bands of one file measure, by how many it has.
    levels: of whole numbers, where nothing else gives them; the first whose key is in the name.
    metadata: ends the name of the file that `read_levels` takes the text of.
    """

    name: str
    named: str
    labelled: str = "(?!)"
    numbers: Mapping[str, str] = field(default_factory=dict)
    by_count: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    levels: Mapping[str, Levels] = field(default_factory=dict)
    metadata: str = "(?!)"
    read_levels: Callable[[str, str, int], Levels | None] = lambda text, number, band: None


def band_number(label: str | None) -> str | None:
    """`4` of `B04`, `SR_B4`, `band 4` or `B4_10m`; `8A` of `B8A`."""
    found = re.fullmatch(r"(?i)(?:[a-z]+[_ ])?b(?:and)?[_ ]?0?(\d+A?)(?:_\d+m|,.*)?", label or "")
    return found[1].upper() if found else None


def _numbered(meanings: str, numbers: str) -> dict[str, str]:
    return dict(zip(numbers.split(), meanings.split(), strict=True))


_MSI = _numbered(
    "coastal blue green red rededge1 rededge2 rededge3 nir nir08 nir09 cirrus swir16 swir22",
    "1 2 3 4 5 6 7 8 8A 9 10 11 12",
)
_OLI = _numbered(
    "coastal blue green red nir swir16 swir22 pan cirrus lwir lwir", "1 2 3 4 5 6 7 8 9 10 11"
)
_TM = _numbered("blue green red nir swir16 lwir swir22 pan", "1 2 3 4 5 6 7 8")
_COLLECTION_2 = {r"_L2S[PR]_|SR_B\d": (2.75e-5, -0.2)}


def _sentinel_levels(text: str, number: str, band: int) -> Levels | None:
    """The offset goes by the processing baseline, and never by the date."""
    full = re.search(r"<(?:BOA_)?QUANTIFICATION_VALUE[^>]*>\s*([1-9][\d.]*)", text)
    index = list(_MSI).index(number) if number in _MSI else 0
    offset = re.search(rf'_ADD_OFFSET band_id="{index}">\s*(-?\d+)', text)
    if not (full or offset):
        return None
    scale = 1 / float(full[1]) if full else 1e-4
    return scale, float(offset[1]) * scale if offset else 0


def _landsat_levels(text: str, number: str, band: int) -> Levels | None:
    """Level 2 repeats the keys of Level 1, in a group of its own. Text, XML and JSON are alike."""
    text = text[max(text.find("LEVEL2_SURFACE_REFLECTANCE_PARAMETERS"), 0) :]
    scale, offset = (
        re.search(rf'REFLECTANCE_{key}_BAND_{number}[\s=>:"]+(-?[\d.]+(?:[eE][-+]?\d+)?)', text)
        for key in ("MULT", "ADD")
    )
    return (float(scale[1]), float(offset[1])) if scale and offset else None


def _planet_levels(text: str, number: str, band: int) -> Levels | None:
    found = re.findall(r"<\w+:reflectanceCoefficient>\s*([\d.]+(?:[eE][-+]?\d+)?)", text)
    return (float(found[band - 1]), 0) if band <= len(found) else None


PROVIDERS = (
    Provider(
        "Landsat 8 or 9", r"(?<![a-z])L[CO]0?[89]_|landsat.?[89]",
        r"SR_B6|ST_B10|^(?!.*SR_B[17]\b).*SR_B\d", _OLI,
        levels=_COLLECTION_2, metadata=r"MTL\.(txt|xml|json)", read_levels=_landsat_levels,
    ),
    Provider(
        "Landsat 4 to 7", r"(?<![a-z])L[TE]0?[457]_|landsat.?[457]", r"SR_B\d", _TM,
        levels=_COLLECTION_2, metadata=r"MTL\.(txt|xml|json)", read_levels=_landsat_levels,
    ),
    Provider(
        "Sentinel-2", r"(?-i:\bS2[A-D]_|(\b|_)T\d\d[A-Z]{3}_)|sentinel.?2",
        r"\b(B0\d|B8A|B12|SCL)|^(?!.*\bB1\b).*\bB8\b", _MSI,
        levels={r"_N0[4-9]\d\d_": (1e-4, -0.1), "": (1e-4, 0)},
        metadata=r"MTD_MSIL(1C|2A)\.xml", read_levels=_sentinel_levels,
    ),
    Provider(
        "PlanetScope", r"3[AB]_Analytic|AnalyticMS|planetscope",
        by_count={
            3: ("red", "green", "blue"),
            4: ("blue", "green", "red", "nir"),
            8: ("coastal", "blue", "green1", "green", "yellow", "red", "rededge1", "nir"),
        },
        levels={r"Analytic\w*_SR": (1e-4, 0)},
        metadata=r"_metadata(_clip)?\.xml", read_levels=_planet_levels,
    ),
)  # fmt: skip
NOBODY = Provider("", "(?!)")


def find_provider(names: str, labels: Collection[str | None]) -> Provider:
    """By name where one tells, else by the set of bands."""
    joined = " ".join(filter(None, labels))
    by_name = (p for p in PROVIDERS if re.search(p.named, names, re.IGNORECASE))
    by_labels = (p for p in PROVIDERS if re.search(p.labelled, joined, re.IGNORECASE))
    return next(by_name, None) or next(by_labels, NOBODY)
