"""Writing a uint8 Cloud Optimized GeoTIFF tile by tile."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from xml.etree import ElementTree

import rasterio
import rasterio.shutil
from affine import Affine

from geochange._box import Box
from geochange._layers import NODATA
from geochange._palette import UNCHANGED, Colour
from geochange._raster import gdal
from geochange._raster.grid import Grid
from geochange._raster.levels import TILE, Level, check_complete
from geochange._types import Bytes

_WORTH_THREADS = 2**24  # pixels


@dataclass(frozen=True)
class Legend:
    """What a raster's values mean."""

    description: str
    names: Mapping[int, str] = field(default_factory=dict)
    colours: Mapping[int, Colour] = field(default_factory=dict)
    unit: str | None = None


class CogWriter:
    """Collects the squares of `grid.box.tiles(block)`, and copies them to a COG at the end.

    Overviews are made as the squares pass, so that empty parts of a scene cost nothing.
    """

    def __init__(self, path: Path, grid: Grid, legend: Legend, block: int) -> None:
        self._path, self._grid, self._legend = path, grid, legend
        count = max(math.ceil(math.log2(max(grid.box.shape) / TILE)), 0) + 1
        with gdal.writing(path):
            self._levels = [
                Level(path.with_suffix(f".{n}.scratch"), grid.box.shape, 2**n, block)
                for n in range(count)
            ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with gdal.writing(self._path):
            for level in self._levels:
                level.discard()

    def write(self, box: Box, values: Bytes) -> None:
        with gdal.writing(self._path):
            for level in self._levels:
                level.write(box, values)

    def finish(self) -> None:
        with gdal.writing(self._path):
            for level in self._levels:
                level.finish()
            rasterio.shutil.copy(
                self._describe(), self._path, driver="COG", compress="deflate", level=1,
                blocksize=TILE, overviews="force_use_existing", sparse_ok=True,
                num_threads=2 if self._grid.box.area > _WORTH_THREADS else 1,
                bigtiff="if_safer",  # GDAL's default never switches for a compressed file
            )  # fmt: skip
            check_complete(self._path)

    def _describe(self) -> str:
        root, band = vrt_skeleton(self._grid, self._legend)
        _add_source(band, self._levels[0])
        for level in self._levels[1:]:
            small, its_band = vrt_skeleton(Grid(*level.shape, Affine.identity(), None), Legend(""))
            _add_source(its_band, level)
            cut_to_size = ElementTree.tostring(small, "unicode")
            overview = ElementTree.SubElement(band, "Overview")
            ElementTree.SubElement(overview, "SourceFilename").text = cut_to_size
            ElementTree.SubElement(overview, "SourceBand").text = "1"
        return ElementTree.tostring(root, "unicode")


def _add_source(band: ElementTree.Element, level: Level) -> None:
    source = ElementTree.SubElement(band, "SimpleSource")
    ElementTree.SubElement(source, "SourceFilename").text = os.path.abspath(level.path)
    ElementTree.SubElement(source, "SourceBand").text = "1"
    height, width = map(str, level.shape)
    for name in ("SrcRect", "DstRect"):
        ElementTree.SubElement(source, name, xOff="0", yOff="0", xSize=width, ySize=height)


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
