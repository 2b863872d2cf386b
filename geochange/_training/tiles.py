"""Folders of labelled tiles, read into arrays."""

from collections import OrderedDict
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

from geochange._errors import InputError
from geochange._files import rasters_by_stem
from geochange._raster import gdal
from geochange._training.recipe import Dataset
from geochange._types import Bytes
from geochange._zoo.card import Card

IGNORE = 255

_CACHE_BYTES = 2**30  # for each data set
_IMAGES = ("pre", "post", "image")
_FOLDERS = {
    "pairs": {"pre": "A", "post": "B", "label": "label"},
    "stable": {"pre": "A", "post": "B"},
    "masks": {"image": "image", "mask": "mask"},
}


@dataclass(frozen=True)
class Tile:
    """One or two dates, each H x W x C, and an H x W label of change or of classes."""

    images: tuple[Bytes, ...]
    label: Bytes

    @property
    def size(self) -> int:
        return self.label.nbytes + sum(image.nbytes for image in self.images)


class TileSet:
    """The tiles of one recipe entry, read on demand and kept in a bounded cache."""

    def __init__(self, dataset: Dataset, root: Path, card: Card) -> None:
        self.dataset = dataset
        self.folder = (root / dataset.path).resolve()
        self.zoom = dataset.gsd / card.gsd if dataset.gsd and card.gsd else 1.0
        self._card = card
        self._cache: OrderedDict[int, Tile] = OrderedDict()
        self.files = self._match_files()

    @property
    def images(self) -> set[Path]:
        return {files[role].resolve() for files in self.files for role in _IMAGES if role in files}

    def __len__(self) -> int:
        return len(self.files)

    def __getitem__(self, index: int) -> Tile:
        if index not in self._cache:
            self._cache[index] = self._read(self.files[index])
            while len(self._cache) > 1 and sum(t.size for t in self._cache.values()) > _CACHE_BYTES:
                self._cache.popitem(last=False)
        self._cache.move_to_end(index)
        return self._cache[index]

    def _match_files(self) -> list[dict[str, Path]]:
        names = _FOLDERS[self.dataset.kind] | {str(k): v for k, v in self.dataset.folders.items()}
        found = {role: rasters_by_stem(self.folder / name) for role, name in names.items()}
        stems = sorted(
            stem
            for stem in set().union(*found.values())
            if any(fnmatch(stem, pattern) for pattern in self.dataset.include)
        )
        if not stems:
            raise InputError(f"{self.folder}: has no tiles. Check the recipe's path and include.")
        for role, files in found.items():
            if missing := [stem for stem in stems if stem not in files]:
                raise InputError(
                    f"{self.folder / names[role]}: has no file named {missing[0]}. "
                    "Every tile needs a file of the same name in each folder."
                )
        return [{role: files[stem] for role, files in found.items()} for stem in stems]

    def _read(self, files: dict[str, Path]) -> Tile:
        images = tuple(self._image(files[r]) for r in _IMAGES if r in files)
        path = files.get("label") or files.get("mask")
        label = self._label(path) if path else np.zeros(images[0].shape[:2], np.uint8)
        if any(image.shape[:2] != label.shape for image in images):
            names = ", ".join(map(str, files.values()))
            raise InputError(f"{names}: differ in size. Cut them to the same extent.")
        return Tile(images, label)

    def _image(self, path: Path) -> Bytes:
        pixels, bands = _read_bytes(path), len(self._card.bands)
        if len(pixels) < bands:
            raise InputError(f"{path}: has {len(pixels)} bands, fewer than card.bands. Check both.")
        return np.ascontiguousarray(pixels[:bands].transpose(1, 2, 0))

    def _label(self, path: Path) -> Bytes:
        values = _read_bytes(path)[0]
        ignored = np.isin(values, self.dataset.ignore)
        classes = len(self._card.classes)
        if self.dataset.kind == "masks" and classes > 2:
            if (largest := values[~ignored].max(initial=0)) >= classes:
                raise InputError(
                    f"{path}: holds the value {largest}, but the card has {classes} classes, "
                    "numbered from 0. Add the class, or list the value under ignore."
                )
            label = values
        else:
            if path.suffix.lower() in (".jpg", ".jpeg"):  # compression leaves grey around edges
                values = np.where(values > 127, 255, 0).astype(np.uint8)
            label = (~np.isin(values, self.dataset.unchanged)).astype(np.uint8)
        return np.where(ignored, IGNORE, label).astype(np.uint8)


def _read_bytes(path: Path) -> Bytes:
    with gdal.open_raster(str(path)) as src, gdal.reading(str(path)):
        pixels: Bytes = src.read()
    if pixels.dtype != np.uint8:
        raise InputError(f"{path}: is {pixels.dtype}, and training reads uint8. Convert it.")
    return pixels
