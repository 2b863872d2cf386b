"""A product as a list of files, and the one image that they make."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from geochange._errors import InputError
from geochange._inputs.products.providers import Levels, Provider, band_number, find_provider
from geochange._inputs.quality import SCHEMES, Clouds, is_imagery, scheme_of
from geochange._inputs.spectra import AIRY, ORDER, colour_of, meaning_of
from geochange._notes import Notes
from geochange._raster.archives import Entry
from geochange._raster.colours import RGB
from geochange._raster.header import Header, read_header
from geochange._raster.reader import Reader, Source
from geochange._raster.sampling import spread_cells
from geochange._raster.vrt import rectangle, stacked

VISUAL = r"(?i)(ortho_)?(TCI|visual)"

_OFFSET_GONE = 0.25  # share of blue or red values far below zero, which reflectance never is


@dataclass(frozen=True)
class Image(Header):
    """A file or a product. Its `colours` leave out the quality bands.

    Attributes:
        meanings: for each band, what it measures, or else its label if that may match another's.
        clouds: from its quality band.
        is_product: whether its bands are known from more than the file's own labels.
    """

    meanings: tuple[str | None, ...] = ()
    clouds: Clouds | None = None
    is_product: bool = False


class Stated(NamedTuple):
    """What a catalogue says of a band."""

    meaning: str | None = None
    scale: float | None = None
    offset: float | None = None
    nodata: float | None = None


@dataclass(frozen=True)
class Asset:
    path: str
    label: str
    bands: tuple[Stated, ...] = ()


@dataclass(frozen=True)
class Product:
    """Attributes:
    assets: of several with one band, the first is taken.
    names: whatever may tell the provider.
    """

    path: str
    assets: Sequence[Asset]
    names: str
    metadata: Sequence[Entry] = field(default=())


class _Band(NamedTuple):
    header: Header
    number: int
    label: str
    meaning: str | None
    stated: Stated


def assemble(product: Product, notes: Notes, crs: str | None) -> Image:
    provider = find_provider(product.names, [asset.label for asset in product.assets])
    bands = _choose(product, provider, notes, crs)
    meanings = [band.meaning or _key(band.label) or None for band in bands]
    if "nir" not in meanings:  # the name that catalogues give Landsat's only one
        meanings = ["nir" if meaning == "nir08" else meaning for meaning in meanings]
    metadata = [e for e in product.metadata if re.search(f"{provider.metadata}$", e.name)][:1]
    text = "".join(entry.read().decode(errors="replace") for entry in metadata)
    nodata = [_nodata(band, provider) for band in bands]
    levels = _checked(bands, [_levels(b, provider, text, product.names) for b in bands], notes)
    clouds = _clouds(product, notes, crs)
    others = [*(clouds.source.header.files if clouds else ()), *(e.path for e in metadata)]
    header = _joined(product, bands, nodata)
    named = ", ".join(meaning or "?" for meaning in meanings)
    notes.assume(f"is read as {provider.name or 'one image'}: {named}.", product.path)
    header = replace(
        header,
        colours=tuple(enumerate(map(colour_of, meanings), 1)),
        nodata=(*nodata, *header.nodata[len(bands) :]),
        scales=tuple(scale for scale, _ in levels),
        offsets=tuple(offset for _, offset in levels),
        files=(*header.files, *others),
    )
    return Image(**vars(header), meanings=tuple(meanings), clouds=clouds, is_product=True)


def _choose(product: Product, provider: Provider, notes: Notes, crs: str | None) -> list[_Band]:
    """Each band of the ground once. A colour picture serves only if it is the finest there is."""
    pictures = [asset for asset in product.assets if re.match(VISUAL, asset.label)]
    assets = [a for a in product.assets if is_imagery(a.label) and a not in pictures]
    bands = list(_bands(assets, provider, notes, crs))
    if pictures and (len(bands) < len(RGB) or not provider.name):
        shown = list(_bands(pictures[:1], provider, notes, crs))
        if len(bands) < len(RGB) or _pixel(shown[0]) < 0.9 * min(map(_pixel, bands)):
            bands = shown
    if not bands:
        raise InputError(
            f"{product.path}: has only quality bands or metadata. Download its image too."
        )
    if len({band.header.path for band in bands}) > 1:
        ranks = {meaning: rank for rank, meaning in enumerate(ORDER)}
        bands.sort(key=lambda b: (ranks.get(b.meaning or "", len(ranks)), len(b.label), b.label))
    return bands


def _bands(
    assets: list[Asset], provider: Provider, notes: Notes, crs: str | None
) -> Iterator[_Band]:
    """A file is not opened if its label shows that it is not wanted."""
    known = [_meaning(asset, provider) for asset in assets]
    seen = {*AIRY, "pan"} if set(known) - {*AIRY, "pan"} else set()
    for asset, meaning in zip(assets, known, strict=True):
        if (key := meaning or _key(asset.label)) in seen:
            continue
        seen.add(key)
        header = read_header(asset.path, notes).with_crs(crs)
        if header.count == 1:
            yield _Band(header, 1, asset.label, meaning, (*asset.bands, Stated())[0])
            continue
        stated = (
            asset.bands if len(asset.bands) >= len(header.colours) else (Stated(),) * header.count
        )
        usual = provider.by_count.get(len(header.colours), (None,) * header.count)
        for index, (number, tagged) in enumerate(header.colours):
            meaning = stated[index].meaning or meaning_of(header.labels[number - 1]) or usual[index]
            yield _Band(header, number, "", meaning or tagged, stated[index])
        return  # a file of many bands is the whole image


def _meaning(asset: Asset, provider: Provider) -> str | None:
    number = provider.numbers.get(band_number(asset.label) or "")
    worded = meaning_of(re.sub(r"(?i)(_\d+m|-jp2|_analytic)$", "", asset.label))
    return number or worded or (asset.bands[0].meaning if len(asset.bands) == 1 else None)


def _key(label: str) -> str:
    """For a band whose meaning is unknown."""
    return f"band {number}" if (number := band_number(label)) else label.lower()


def _pixel(band: _Band) -> float:
    grid = band.header.grid
    return abs(grid.transform.determinant) ** 0.5 if grid.is_located else 1 / grid.width


def _joined(product: Product, bands: list[_Band], nodata: list[float | None]) -> Header:
    """On the grid of the finest."""
    finest = min(bands, key=_pixel).header
    if len({band.header.path for band in bands}) == 1:
        return finest
    grid, placed = finest.grid, []
    for band, fill in zip(bands, nodata, strict=True):
        header = band.header
        if not (grid.is_located or header.grid.is_located):
            header = replace(header, grid=grid.resized(*header.grid.box.shape))
        if (
            rectangle(header.grid, grid) is None
            or grid.common_ground(header.grid).area < grid.box.area / 2
        ):
            raise InputError(
                f"{header.path} and {finest.path} differ in place, CRS or orientation, so they are "
                "not bands of one image. Warp them to one grid, or use 'geochange batch'."
            )
        placed.append((header, band.number, fill))
    dtype = np.result_type(*(band.header.dtype for band in bands)).name
    return Header(
        product.path, grid, dtype, (), (), sensor=finest.sensor, in_rows=finest.in_rows,
        stack=stacked(placed, grid, dtype), files=tuple(f for b in bands for f in b.header.files),
    )  # fmt: skip


def _nodata(band: _Band, provider: Provider) -> float | None:
    usual = 0 if provider.name and band.header.dtype == "uint16" else None
    values = (band.header.nodata[band.number - 1], band.stated.nodata, usual)
    return next((value for value in values if value is not None), None)


def _levels(band: _Band, provider: Provider, text: str, names: str) -> Levels:
    """From the first to give them: the catalogue, the file, its metadata, the provider's rule."""
    header, stated = band.header, band.stated
    own = header.scales[band.number - 1], header.offsets[band.number - 1]
    usual = own
    if own == (1, 0) and header.dtype in ("uint16", "int16"):
        known = (v for key, v in provider.levels.items() if re.search(key, f"{names} {band.label}"))
        is_surface = "_SR" in header.path and provider.by_count  # its metadata is the radiance's
        read = (
            None
            if is_surface
            else provider.read_levels(text, band_number(band.label) or "", band.number)
        )
        usual = read or next(known, own)
    scale, offset = (u if s is None else s for s, u in zip(stated[1:3], usual, strict=True))
    return scale, offset


def _checked(bands: list[_Band], levels: list[Levels], notes: Notes) -> list[Levels]:
    """Catalogues state Sentinel-2's offset also for files from which it was taken already."""
    probe = next((n for n, band in enumerate(bands) if band.meaning in ("blue", "red")), None)
    if probe is None or not np.allclose(levels[probe], (1e-4, -0.1)):
        return levels
    band = bands[probe]
    reader = Reader(
        Source(
            replace(band.header, scales=(1,) * band.number, offsets=(0,) * band.number),
            (band.number,),
            (0,),
        )
    )
    try:
        patches = [reader.read(cell) for cell in islice(spread_cells(band.header.grid.box, 64), 4)]
    finally:
        reader.close()
    values = np.concatenate([patch.values[0, patch.valid] for patch in patches])
    if not values.size or (values < 800).mean() < _OFFSET_GONE:
        return levels
    notes.warn(
        "its values have lost the offset that its metadata states, so that is not applied.",
        band.header.path,
    )
    return [(scale, 0) for scale, _ in levels]


def _clouds(product: Product, notes: Notes, crs: str | None) -> Clouds | None:
    for scheme in SCHEMES:
        for asset in (a for a in product.assets if scheme_of(a.label) == scheme):
            header = read_header(asset.path, Notes(silent=True)).with_crs(crs)
            if header.count < SCHEMES[scheme].bands:
                raise InputError(
                    f"{asset.path}: has too few bands for a {scheme}. Download it again."
                )
            return Clouds.of(header, 1, scheme)
    return None
