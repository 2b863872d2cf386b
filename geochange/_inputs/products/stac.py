"""A STAC item, of version 1.0 or 1.1, as a product."""

import http.client
import json
import os
import posixpath
import re
import urllib.request
from itertools import zip_longest
from typing import Any
from urllib.parse import unquote, urlsplit

from geochange._errors import InputError
from geochange._files import RASTER_SUFFIXES
from geochange._inputs.products.product import Asset, Product, Stated
from geochange._inputs.quality import scheme_of
from geochange._inputs.spectra import meaning_at, meaning_of
from geochange._notes import Notes
from geochange._raster import gdal
from geochange._raster.archives import MAX_TEXT, Entry
from geochange._raster.colours import RGB

_PICTURES = {"thumbnail", "overview", "rendered_preview", "preview", "reduced_resolution_browse"}
_OFFSET_APPLIED = ("earthsearch:boa_offset_applied", "sentinel:boa_offset_applied")
_FIRST_BASELINE_WITH_OFFSET = "04.00"
_SECONDS = 60


def read_item(location: str, notes: Notes) -> Product:
    """The user named it, so its remote assets may be read. Files that are at hand come first."""
    is_remote = gdal.is_remote(location)
    path = location if is_remote else os.path.abspath(location)
    item = _parse(_fetch(path) if is_remote else Entry(path).read(), path)
    folder = os.path.dirname(path)
    at_hand, remote = [], []
    for asset in _assets(item):
        copy = os.path.join(folder, posixpath.basename(urlsplit(asset.path).path))
        spellings = (
            asset.path.removeprefix("file://"),
            unquote(asset.path.removeprefix("file://")),
            copy,
        )
        local = None if is_remote else next(filter(os.path.isfile, spellings), None)
        if local:
            at_hand.append(Asset(local, asset.label, asset.bands))
        elif gdal.is_remote(asset.path) or gdal.is_virtual(asset.path):
            remote.append(asset)
    if remote and _has_colour(at_hand):
        notes.assume("only the bands that are on this machine are read.", path)
        has_quality = any(scheme_of(asset.label) for asset in at_hand)
        remote = [asset for asset in remote if scheme_of(asset.label) and not has_quality]
    if not at_hand + remote:
        raise InputError(f"{path}: none of this item's rasters is there. Download them beside it.")
    beside = (
        [] if is_remote else [Entry(os.path.join(folder, n)) for n in sorted(os.listdir(folder))]
    )
    return Product(path, at_hand + remote, _names(item), _metadata(beside))


def local_item(entry: Entry, known: dict[str, Entry], beside: list[Entry]) -> Product | None:
    """An item that lies in a folder or an archive, with those of its assets that are `known`."""
    try:
        item = _parse(entry.read(), entry.name)
    except InputError:
        return None
    assets = [
        Asset(found.path, asset.label, asset.bands)
        for asset in _assets(item)
        if (found := known.get(posixpath.normpath(asset.path)))
    ]
    return Product(entry.name, assets, _names(item), _metadata(beside)) if assets else None


def _metadata(beside: list[Entry]) -> list[Entry]:
    """A folder of many scenes would lend this one another's."""
    count = sum(
        bool(re.search(r"(?i)(mtl\.txt|_metadata\w*\.xml)$", entry.name)) for entry in beside
    )
    return beside if count <= 1 else []


def _has_colour(assets: list[Asset]) -> bool:
    named = {meaning_of(a.label) for a in assets} | {b.meaning for a in assets for b in a.bands}
    return named >= set(RGB)


def _fetch(address: str) -> bytes:
    if not address.lower().startswith(("http://", "https://")):
        raise InputError(f"{address}: an item is read from a file or over HTTP. Download it.")
    try:
        with urllib.request.urlopen(address, timeout=_SECONDS) as reply:
            return bytes(reply.read(MAX_TEXT))
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = error if isinstance(error, OSError) else "not a valid address or reply"
        raise InputError(f"{address}: cannot be read ({cause}). Check the address.") from None


def _parse(content: bytes, path: str) -> Any:
    remedy = "Name the .json of one STAC item, not of a collection or a search."
    if b'"assets"' not in content:
        raise InputError(f"{path}: is no STAC item, since it lists no assets. {remedy}")
    import pystac

    try:
        # Without links, nothing can lead pystac to the network.
        fields = json.loads(content) | {"links": []}
        item = pystac.Item.from_dict(
            fields, href=path.partition("?")[0] if "://" in path else path, migrate=False
        )
        _assets(item)
    except (
        pystac.STACError,
        pystac.STACTypeError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
    ) as error:
        raise InputError(
            f"{path}: is no valid STAC item ({type(error).__name__}). {remedy}"
        ) from None
    return item


def _names(item: Any) -> str:
    keys = ("platform", "constellation", "eo:platform")
    return " ".join(map(str, [item.id, *(item.properties.get(key, "") for key in keys)]))


def _assets(item: Any) -> list[Asset]:
    """The rasters, the finest first."""
    found = []
    for key, asset in item.assets.items():
        href = asset.get_absolute_href() or asset.href
        if "?" in asset.href and "://" not in asset.href and "://" in href:
            href = f"{href.partition('?')[0]}?{asset.href.partition('?')[2]}"
        is_raster = urlsplit(href).path.lower().endswith(RASTER_SUFFIXES) or "tiff" in (
            asset.media_type or ""
        )
        is_picture = key in _PICTURES or (set(asset.roles or ()) & _PICTURES and key != "visual")
        if is_raster and not is_picture:
            bands = _bands(asset.extra_fields, item.properties, href)
            label = key.removesuffix(".TIF")
            if not (scheme_of(label) or bands[0].meaning or _is_imagery(key, asset)):
                continue
            found.append((float(asset.extra_fields.get("gsd") or 0), Asset(href, label, bands)))
    finest = min((gsd for gsd, _ in found if gsd), default=0)
    return [asset for _, asset in sorted(found, key=lambda entry: entry[0] or finest)]


def _is_imagery(key: str, asset: Any) -> bool:
    """For an asset whose bands are not described. Catalogues call masks and angles data too."""
    described = asset.extra_fields.get("eo:bands") or asset.extra_fields.get("bands") or []
    is_named = re.search(
        r"(?i)^(SR_)?b(and)?_?\d|analytic|visual|^(image|data|ortho|rgbn?|cog)$", key
    )
    return bool(is_named or meaning_of(key) or len(described) > 1)


def _bands(asset: dict[str, Any], properties: dict[str, Any], href: str) -> tuple[Stated, ...]:
    """A value stands on the band, else on the asset, else on the item."""
    lists = [asset[key] for key in ("eo:bands", "raster:bands", "bands") if asset.get(key)]
    # The flag is for the catalogue's own copies; the JPEG 2000 files are the provider's.
    is_applied = any(map(properties.get, _OFFSET_APPLIED)) and not href.endswith(".jp2")
    has_offset = (
        str(properties.get("s2:processing_baseline", "")).zfill(5) >= _FIRST_BASELINE_WITH_OFFSET
    )
    found = []
    for parts in zip_longest(*lists, fillvalue={}) if lists else [()]:
        fields = {
            key.rpartition(":")[2]: value
            for part in (properties, asset, *parts)
            for key, value in part.items()
        }
        words = (meaning_of(fields.get(key)) for key in ("name", "common_name"))
        meaning = next(filter(None, words), None) or meaning_at(
            1e3 * (fields.get("center_wavelength") or 0)
        )
        scale, offset, nodata = (
            None if fields.get(key) is None else float(fields[key])
            for key in ("scale", "offset", "nodata")
        )
        if is_applied or (offset is None and has_offset):
            offset = 0 if is_applied else -0.1
        found.append(Stated(meaning, scale, offset, nodata))
    return tuple(found)
