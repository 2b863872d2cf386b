"""Writing a uint8 Cloud Optimized GeoTIFF tile by tile."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from xml.etree import ElementTree

import numpy as np
import rasterio
import rasterio.shutil

from geochange._box import Box
from geochange._errors import RunError
from geochange._layers import NODATA
from geochange._palette import UNCHANGED, Colour
from geochange._raster import gdal
from geochange._raster.grid import Grid
from geochange._types import Bytes

_TILE = 512
_WORTH_THREADS = 2**24  # pixels


@dataclass(frozen=True)
class Legend:
    """What a raster's values mean."""

    description: str
    names: Mapping[int, str] = field(default_factory=dict)
    colours: Mapping[int, Colour] = field(default_factory=dict)
    unit: str | None = None


class CogWriter:
    """Collects tiles and their overviews in scratch files, and copies them to a COG at the end.

    Overviews are made as the tiles pass, so that empty parts of a scene cost nothing.
    """

    def __init__(self, path: Path, grid: Grid, legend: Legend) -> None:
        self._path, self._grid, self._legend = path, grid, legend
        self._levels: list[Any] = []
        count = max(math.ceil(math.log2(max(grid.box.shape) / _TILE)), 0) + 1
        with gdal.writing(path):
            for level in range(count):
                height, width = (math.ceil(size / 2**level) for size in grid.box.shape)
                self._levels.append(
                    rasterio.open(
                        path.with_suffix(f".{level}.scratch"), "w", "GTiff", width, height, 1,
                        dtype="uint8", nodata=NODATA, tiled=True, blockxsize=_TILE,
                        blockysize=_TILE,
                        compress="zstd", zstd_level=1, sparse_ok=True, bigtiff="yes",
                    )
                )  # fmt: skip

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with gdal.writing(self._path):
            for level in self._levels:
                level.close()
                os.unlink(level.name)

    def write(self, box: Box, values: Bytes) -> None:
        with gdal.writing(self._path):
            for level, dst in enumerate(self._levels):
                step = 2**level
                picked = values[-box.top % step :: step, -box.left % step :: step]
                top, left = math.ceil(box.top / step), math.ceil(box.left / step)
                if picked.size:
                    rows, cols = picked.shape
                    dst.write(picked, 1, window=((top, top + rows), (left, left + cols)))

    def finish(self) -> None:
        with gdal.writing(self._path):
            for level in self._levels:
                level.close()
                _check_complete(Path(level.name))
            rasterio.shutil.copy(
                self._describe(), self._path, driver="COG", compress="deflate", level=1,
                blocksize=_TILE, overviews="force_use_existing", sparse_ok=True,
                num_threads=2 if self._grid.box.area > _WORTH_THREADS else 1,
                bigtiff="if_safer",  # GDAL's default never switches for a compressed file
            )  # fmt: skip
            _check_complete(self._path)

    def _describe(self) -> str:
        root, band = vrt_skeleton(self._grid, self._legend)
        for index, level in enumerate(self._levels):
            source = ElementTree.SubElement(band, "Overview" if index else "SimpleSource")
            ElementTree.SubElement(source, "SourceFilename").text = os.path.abspath(level.name)
            ElementTree.SubElement(source, "SourceBand").text = "1"
        return ElementTree.tostring(root, "unicode")


def _check_complete(path: Path) -> None:
    """GDAL does not report a write that fails while it closes a file, as on a full disk."""
    size = path.stat().st_size
    with rasterio.open(path, GEOREF_SOURCES="NONE") as src:
        ends = (
            int(src.get_tag_item(f"BLOCK_OFFSET_{col}_{row}", "TIFF", bidx=1) or 0)
            + int(src.get_tag_item(f"BLOCK_SIZE_{col}_{row}", "TIFF", bidx=1) or 0)
            for row, col in np.ndindex(math.ceil(src.height / _TILE), math.ceil(src.width / _TILE))
        )
        if max(ends) > size:
            raise RunError(
                f"{path}: was cut short. Free some space and run the same command again."
            )


def vrt_skeleton(grid: Grid, legend: Legend) -> tuple[ElementTree.Element, ElementTree.Element]:
    """A VRT dataset and its one band, which has no sources yet."""
    add = ElementTree.SubElement
    root = ElementTree.Element(
        "VRTDataset", rasterXSize=str(grid.width), rasterYSize=str(grid.height)
    )
    if grid.crs:
        add(root, "SRS").text = grid.crs
    if grid.is_located:
        add(root, "GeoTransform").text = ", ".join(repr(float(v)) for v in grid.transform.to_gdal())
    add(add(root, "Metadata"), "MDI", key="GEOCHANGE_FORMAT").text = "1"
    band = add(root, "VRTRasterBand", dataType="Byte", band="1")
    add(band, "Description").text = legend.description
    add(band, "NoDataValue").text = str(NODATA)
    if legend.unit:
        add(band, "UnitType").text = legend.unit
    metadata = add(band, "Metadata")
    for value, name in legend.names.items():
        add(metadata, "MDI", key=f"CLASS_{value}").text = name
    if legend.colours:
        add(band, "ColorInterp").text = "Palette"
        _add_colours(band, legend, see_through=False)
    return root, band


def _add_colours(band: ElementTree.Element, legend: Legend, see_through: bool) -> None:
    table = ElementTree.SubElement(band, "ColorTable")
    for value in range(max(legend.colours) + 1):
        colour = legend.colours.get(value, (0, 0, 0))
        channels = (*colour, 0 if see_through and colour == UNCHANGED else 255)
        ElementTree.SubElement(table, "Entry", {f"c{n}": str(c) for n, c in enumerate(channels, 1)})


def add_class_names(band: ElementTree.Element, legend: Legend) -> None:
    categories = ElementTree.SubElement(band, "CategoryNames")
    for value in range(max(legend.names) + 1):
        ElementTree.SubElement(categories, "Category").text = legend.names.get(value, "")


def write_class_names(path: Path, legend: Legend) -> None:
    """The `.aux.xml` from which GDAL and QGIS take what a GeoTIFF has no place for: class names,
    and a palette of just the classes, through whose unchanged ground the imagery shows.
    """
    root = ElementTree.Element("PAMDataset")
    band = ElementTree.SubElement(root, "PAMRasterBand", band="1")
    add_class_names(band, legend)
    _add_colours(band, legend, see_through=True)
    path.with_name(f"{path.name}.aux.xml").write_bytes(ElementTree.tostring(root, "utf-8"))
