"""Which files of a folder or an archive make one image."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from geochange._errors import InputError
from geochange._inputs.folders import IMAGE_SUFFIXES, copy_rank
from geochange._inputs.products.product import Asset, Product
from geochange._inputs.products.providers import NOBODY, find_provider
from geochange._inputs.products.stac import local_item
from geochange._inputs.quality import ANCILLARY, is_imagery, scheme_of
from geochange._notes import Notes
from geochange._raster.archives import Entry
from geochange._raster.header import read_header

_WORDS = (
    r"coastal|blue|green|yellow|red|red_?edge\d?|nir(0[89])?|swir(1|2|16|22)|cirrus|pan|lwir\d*"
    r"|[vh][vh]"
)
_WHOLE = r"Analytic(MS)?(_SR|_8b|_harmonized)*|Visual|TCI"  # files of many bands
_NAME = re.compile(
    rf"(?i)(?P<scene>.*?)(?:^|[_.\- ])(?P<label>(?:(?:S[RT]_)?B(?:and)?_?\d\d?A?(?:_VCID_\d)?"
    rf"|{_WORDS}|{_WHOLE}|(?:Analytic(?:MS)?_)?(?:DN_)?udm2?|SCL|{ANCILLARY})"
    r"(?:_(?P<metres>\d+)m)?)(?:_clip)?"
)
_INNER = re.compile(r"(?i)(?<=\.SAFE)/.*|/(GRANULE/[^/]+/)?IMG_DATA(/R\d+m)?$|/R\d+m$")
_EXTRAS = re.compile(r"(?i)thumb|preview|browse|quick.?look|overview")


def find_images(entries: Sequence[Entry]) -> list[Product | Entry]:
    """The products among `entries`, and the rasters that belong to none."""
    by_name = {entry.name: entry for entry in entries}
    rasters = [e for e in entries if e.name.lower().endswith(IMAGE_SUFFIXES)]
    products: list[Product] = []
    taken: set[str] = set()
    by_folder = defaultdict(list)
    for entry in entries:
        by_folder[posixpath.dirname(entry.name)].append(entry)
    items = (
        local_item(e, by_name, by_folder[posixpath.dirname(e.name)])
        for e in entries
        if e.name.lower().endswith(".json")
    )
    for item in filter(None, items):
        paths = {asset.path for asset in item.assets}
        if not paths & taken and any(is_imagery(asset.label) for asset in item.assets):
            products.append(item)
            taken |= paths
    owned = {posixpath.dirname(product.path) for product in products}
    for (root, scene), assets in _groups(rasters).items():
        is_listed = any(asset.path in taken for asset in assets)
        if is_listed or _is_one_image(assets, root):
            taken |= {asset.path for asset in assets}
            owned.add(root)
            is_extra = root.upper().endswith(".SAFE") and not any(
                is_imagery(a.label) for a in assets
            )
            if not (is_listed or is_extra):
                products.append(_product(root, scene, assets, by_folder[root]))
    return [*products, *(e for e in rasters if e.path not in taken and not _belongs(e, owned))]


def _split(entry: Entry) -> tuple[str, str]:
    folder, name = posixpath.split(entry.name)
    return _INNER.sub("", folder), posixpath.splitext(name)[0]


def _groups(rasters: list[Entry]) -> dict[tuple[str, str], list[Asset]]:
    """By folder and by what their names have before the band. The finest come first."""
    groups = defaultdict(list)
    for entry in rasters:
        root, stem = _split(entry)
        if found := _NAME.fullmatch(stem):
            label = re.sub(r"(?i)^Analytic\w*?_(?=(DN_)?udm)", "", found["label"])
            # Surface reflectance before radiance, and an original before its quick look.
            rank = int(found["metres"] or 0), "_SR" not in label, copy_rank(entry)
            groups[root, found["scene"].lower()].append((rank, Asset(entry.path, label)))
    for entry in rasters:  # an image that has its quality band's name, without the ending
        root, stem = _split(entry)
        group = groups.get((root, stem.lower()), [])
        if group and not any(is_imagery(asset.label) for _, asset in group):
            group.append(((0, True, copy_rank(entry)), Asset(entry.path, "image")))
    return {
        key: [a for _, a in sorted(assets, key=lambda x: x[0])] for key, assets in groups.items()
    }


def _is_one_image(assets: list[Asset], root: str) -> bool:
    """Map sheets may be called B1 and B2 too, but they lie apart or have several bands."""
    labels = {asset.label.lower(): asset for asset in assets}
    if len(assets) == 1 and is_imagery(assets[0].label) and not root.upper().endswith(".SAFE"):
        return False
    provider = find_provider(" ".join(posixpath.basename(a.path) for a in assets), ())
    if provider is not NOBODY or root.upper().endswith(".SAFE") or any(map(scheme_of, labels)):
        return True
    bands = [
        asset
        for label, asset in labels.items()
        if is_imagery(label) and not re.match(_WHOLE, label, re.I)
    ]
    with suppress(InputError):
        if len(bands) < 2:
            return False
        first, second = (read_header(a.path, Notes(silent=True)) for a in bands[:2])
        shared = first.grid.common_ground(second.grid).area / first.grid.box.area
        return first.count == second.count == 1 and (shared > 0.9 or not first.grid.is_located)
    return False


def _product(root: str, scene: str, assets: list[Asset], entries: Sequence[Entry]) -> Product:
    def is_own(entry: Entry) -> bool:
        return posixpath.basename(entry.name).lower().startswith((scene, "mtd_", "mtl."))

    first = posixpath.basename(assets[0].path)
    names = " ".join([first, *(asset.label for asset in assets), posixpath.basename(root)])
    is_whole = not scene or root.upper().endswith(".SAFE")
    path = root if is_whole else f"{root}/{first[: len(scene)]}*"
    return Product(path, assets, names, [entry for entry in entries if is_own(entry)])


def _belongs(entry: Entry, owned: set[str]) -> bool:
    """Whether it is a quick look or the like of one of the products."""
    root, stem = _split(entry)
    return root in owned and bool(root.upper().endswith(".SAFE") or _EXTRAS.search(stem))
