"""What a path is: a file, an archive, a folder of bands, a provider's product or a STAC item."""

import os
import posixpath
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from geochange._errors import InputError
from geochange._files import rasters_by_stem
from geochange._inputs.folders import files_under
from geochange._inputs.products.grouping import find_images
from geochange._inputs.products.product import Asset, Image, Product, assemble
from geochange._inputs.products.providers import band_number, find_provider
from geochange._inputs.products.stac import read_item
from geochange._inputs.quality import Clouds, is_imagery, scheme_of
from geochange._inputs.spectra import colour_of, meaning_of
from geochange._notes import Notes
from geochange._raster import gdal
from geochange._raster.archives import Entry, is_archive, is_hidden
from geochange._raster.colours import RGB
from geochange._raster.header import Header, read_header
from geochange._types import PathLike

ENDINGS = re.compile(r"(?i)(\.(safe|zip|tar|gz|tgz|json|nc))+(?=/|$)")

_METADATA = re.compile(r"(?i)(MTD_MSIL(1C|2A)\.xml|manifest\.safe|_MTL\.(txt|xml|json))$")
_BESIDE_ITS_MASK = re.compile(r"(?i)(.*_)(Analytic\w*|Visual\w*)\.tiff?$")
_CONTAINERS = (".nc", ".nc4", ".h5", ".hdf5")
_COORDINATES = re.compile(r"(?i)lat(itude)?|lon(gitude)?|[xy]|time|.*_b(ou)?nds")


def open_image(location: PathLike | Product | Entry, notes: Notes, crs: str | None = None) -> Image:
    """Its bands by meaning, and its clouds. `crs` is for files that have none."""
    if not isinstance(location, Product | Entry):
        location = _identify(os.fspath(location), notes)
    if isinstance(location, Entry):
        location = _variables(location.path) or location
    if isinstance(location, Product):
        return assemble(location, notes, crs)
    return _from_labels(read_header(location.path, notes).with_crs(crs), notes)


def is_product_folder(folder: Path) -> bool:
    """Whether it is one image, and not a folder of images."""
    entries = files_under(folder.absolute(), False, lambda _: None)
    images = find_images(list(entries))
    return len(images) == 1 and isinstance(images[0], Product)


def images_by_stem(folder: Path) -> dict[str, Path]:
    """Its rasters; or if it has none, its folders, archives, items and NetCDF files."""
    if rasters := rasters_by_stem(folder):
        return rasters
    paths = (path for path in sorted(folder.iterdir()) if not is_hidden(path.name))
    return {
        ENDINGS.sub("", path.name): path
        for path in paths
        if path.is_dir() or ENDINGS.search(path.name)
    }


def _identify(path: str, notes: Notes) -> Product | Entry:
    if os.path.isfile(path) and _METADATA.search(path):
        return _beside(path, re.sub(_METADATA, "", os.path.basename(path))) or Entry(path)
    if (path.partition("?")[0] if gdal.is_remote(path) else path).lower().endswith(".json"):
        if not (gdal.is_remote(path) or os.path.exists(path)):
            raise InputError(f"{path}: no such file. Check the path.")
        return read_item(path, notes)
    if os.path.isfile(path) and is_archive(path):
        return _only_image(path, list(Entry(os.path.abspath(path)).unpacked()))
    if os.path.isdir(path):
        with suppress(InputError):  # a few formats are folders
            gdal.open_raster(path).close()
            if not path.rstrip("/\\").upper().endswith(".SAFE"):
                return Entry(path)
        entries = files_under(Path(os.path.abspath(path)), False, lambda _: None)
        return _only_image(path, [e for entry in entries for e in _unpacked(entry)])
    found = os.path.isfile(path) and _BESIDE_ITS_MASK.fullmatch(os.path.basename(path))
    if found and (product := _beside(path, found[1])):
        own = os.path.abspath(path)
        assets = [a for a in product.assets if a.path == own or not is_imagery(a.label)]
        if any(asset.path == own for asset in assets):
            return Product(own, assets, product.names, product.metadata)
    return Entry(path)


def _unpacked(entry: Entry) -> list[Entry]:
    return list(entry.unpacked()) if is_archive(entry.name) else [entry]


def _beside(path: str, start: str) -> Product | None:
    """The product of the files whose names start as this one's does."""
    folder = Path(os.path.abspath(path)).parent
    entries = files_under(folder, False, lambda _: None)
    own = [e for e in entries if posixpath.basename(e.name).lower().startswith(start.lower()[:-1])]
    images = find_images(own)
    return next((image for image in images if isinstance(image, Product)), None)


def _only_image(path: str, entries: list[Entry]) -> Product | Entry:
    images = find_images(entries)
    images = [image for image in images if isinstance(image, Product)] or images
    if len(images) == 1 and not (isinstance(images[0], Entry) and os.path.isdir(path)):
        return images[0]
    kind = "a folder" if os.path.isdir(path) else "an archive"
    if not images:
        raise InputError(
            f"{path}: is {kind} without imagery. Name a raster file or a product, or use "
            "'geochange batch' for map sheets."
        )
    example = images[0].path if isinstance(images[0], Entry) else images[0].path.rstrip("*")
    raise InputError(
        f"{path}: is {kind}, and no one product: it holds {len(images)} separate "
        f"image{'s' * (len(images) > 1)}, such as {example}. Name a raster file, or use "
        "'geochange batch' for map sheets. Band files need names that end like B04 or red."
    )


def _variables(path: str) -> Product | None:
    """A container with one variable a band."""
    if not path.lower().endswith(_CONTAINERS):
        return None
    with gdal.open_raster(path) as src:
        names = list(src.tags(ns="SUBDATASETS").items())
    found = {}
    for name in (value for key, value in names if key.endswith("_NAME")):
        label = re.split(r"[:/]", name)[-1]
        if not _COORDINATES.fullmatch(label):
            with gdal.open_raster(name) as src:
                if src.count > 1:
                    raise InputError(
                        f"{path}: its variable {label} has {src.count} times or levels. Extract "
                        "one date into a file of its own, for example with ncks -d time,0."
                    )
                found[name] = label, src.width * src.height
    if not found:
        return None
    largest = max(size for _, size in found.values())
    absolute = path if gdal.is_virtual(path) else os.path.abspath(path)
    assets = [
        Asset(name.replace(path, absolute, 1), label)
        for name, (label, size) in found.items()
        if size * 100 > largest
    ]
    return Product(absolute, assets, os.path.basename(path))


def _from_labels(header: Header, notes: Notes) -> Image:
    """One file, which has only its bands' descriptions to go by."""
    labels = header.labels
    provider = find_provider(os.path.basename(header.path.partition("?")[0]), labels)
    meanings = [
        provider.numbers.get(band_number(label) or "") or meaning_of(label) for label in labels
    ]
    if not any(labels) and header.count in provider.by_count and header.dtype != "uint8":
        meanings = list(provider.by_count[header.count])
    colours = [(n, tagged) for n, tagged in header.colours if is_imagery(labels[n - 1])]
    if not colours:  # a quality band alone is there to be compared
        return Image(**vars(header), meanings=tuple(meanings))
    if any(meanings[n - 1] in RGB for n, _ in colours):  # then GDAL's own tags are no evidence
        shown = {n: colour_of(meanings[n - 1]) for n, _ in colours}
        colours = [
            (n, shown[n] or (None if tagged in shown.values() else tagged)) for n, tagged in colours
        ]
    clouds = None
    for number, label in enumerate(labels, 1):
        if not is_imagery(label):
            notes.assume(f"band {number}, {label}, is a quality band and no imagery.", header.path)
        if (scheme := scheme_of((label or "").partition(",")[0])) not in (None, "UDM2"):
            clouds = clouds or Clouds.of(header, number, scheme or "")
    header = replace(header, colours=tuple(colours))
    return Image(**vars(header), meanings=tuple(meanings), clouds=clouds)
