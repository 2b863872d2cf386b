"""The sheets of a batch as one layer of polygons and one virtual raster."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import shapely

from geochange._box import Box
from geochange._jobs.layer import GEOPACKAGE
from geochange._jobs.plan import BLOCK
from geochange._jobs.rasters import CHANGE_LEGEND, FILES
from geochange._jobs.scenes import Sheet, touching_groups, union_box
from geochange._jobs.sheets import sheet_folder
from geochange._layers import NODATA, Layers
from geochange._notes import Notes
from geochange._raster import geodesy
from geochange._raster.cog import add_class_names, vrt_skeleton
from geochange._raster.grid import Grid, outline
from geochange._raster.header import Header
from geochange._raster.mosaic import Mosaic, Readers
from geochange._raster.reader import Source
from geochange._report.highlights import Highlights
from geochange._types import Array, Doubles
from geochange._vector.features import FeatureMaker, Features, Totals
from geochange._vector.files import write_geopackage
from geochange._vector.stitch import polygonise

_TOLERANCE = 1e-3  # pixels


def main_crs(sheets: list[Sheet]) -> str | None:
    """The CRS of most sheets."""
    counts = Counter(geodesy.describe(sheet.grid.crs) for sheet in sheets if sheet.grid.crs)
    if not counts:
        return None
    name = counts.most_common(1)[0][0]
    return next(s.grid.crs for s in sheets if s.grid.crs and geodesy.describe(s.grid.crs) == name)


@dataclass(frozen=True)
class Merger:
    """Polygonises the mosaic of the sheets' results.

    So an object across a border is one polygon, and where sheets overlap only the first counts.

    Attributes:
        maker: turns regions into features, once it is given a group's grid.
    """

    out: Path
    crs: str | None
    maker: FeatureMaker

    def write(self, sheets: list[Sheet], folder: Path, totals: Totals) -> Highlights:
        empty = self.maker.empty()
        empty.columns["sheet"] = np.empty(0, object)
        groups = touching_groups(sheets, by_encoding=False)
        batches = (batch for group in groups for batch in self._features(group, totals))
        highlights = Highlights()
        write_geopackage(folder / GEOPACKAGE, self.crs, empty, map(highlights.watch, batches))
        return highlights

    def _features(self, sheets: list[Sheet], totals: Totals) -> Iterator[Features]:
        finest = min((sheet.grid for sheet in sheets), key=self._preference)
        grid = finest.cut(union_box(finest, (sheet.grid for sheet in sheets)))
        maker = replace(self.maker, grid=grid)
        index = shapely.STRtree(
            [sheet.grid.project(outline(sheet.grid.box), grid) for sheet in sheets]
        )
        names = np.array([sheet.name for sheet in sheets], object)
        for regions in polygonise(self._blocks(sheets, grid)):
            features = maker(regions, totals)
            points = shapely.transform(
                shapely.point_on_surface(features.polygons), lambda xy: grid.to_pixels(xy, grid.crs)
            )
            point, sheet = index.query_nearest(points)
            owner = np.full(len(points), len(sheets))
            np.minimum.at(owner, point, sheet)
            yield Features(
                self._reprojected(features.polygons, grid),
                features.columns | {"sheet": names[owner]},
            )

    def _preference(self, grid: Grid) -> tuple[bool, float]:
        size = (
            math.prod(grid.pixel_metres) if grid.pixel_metres else abs(grid.transform.determinant)
        )
        return not geodesy.same_crs(grid.crs, self.crs), round(math.log(size), 1)

    def _reprojected(self, polygons: Array, grid: Grid) -> Array:
        if geodesy.same_crs(grid.crs, self.crs):
            return polygons

        def move(points: Doubles) -> Doubles:
            return np.column_stack(
                geodesy.reproject(points[:, 0], points[:, 1], grid.crs, self.crs, 0)
            )

        return np.asarray(shapely.transform(polygons, move))

    def _blocks(self, sheets: list[Sheet], grid: Grid) -> Iterator[tuple[Box, Layers]]:
        names = ["direction", "probability", *(["before", "after"] if self.maker.classes else [])]
        with Readers() as readers:
            mosaics = {
                n: Mosaic([result_source(self.out, s, FILES[n]) for s in sheets], grid, readers)
                for n in names
            }
            for box in grid.box.tiles(BLOCK):
                if not mosaics["direction"].under(box):
                    continue
                values, valid = mosaics["direction"].read(box, smooth=False)
                if (changed := valid & (values[0] != 0)).any():
                    others = {n: mosaics[n].read(box, smooth=False).values[0] for n in names[1:]}
                    yield box, Layers(changed.view(np.uint8), direction=values[0], **others)


def result_source(out: Path, sheet: Sheet, file: str) -> Source:
    """Our own rasters need not be opened to be described."""
    path = str(sheet_folder(out, sheet.name) / file)
    return Source.of(Header(path, sheet.grid, "uint8", ((1, None),), (NODATA,)), (1,))


def write_mosaics(sheets: list[Sheet], crs: str | None, folder: Path, notes: Notes) -> None:
    """change.vrt. A VRT has one CRS and orientation, so others go to change-2.vrt and so on."""
    groups: list[list[Grid]] = []
    names: dict[int, str] = {}
    for sheet in sorted(sheets, key=lambda sheet: not geodesy.same_crs(sheet.grid.crs, crs)):
        if not sheet.grid.is_located:
            notes.assume("Sheets without georeferencing have no place in a change.vrt.")
            continue
        group = next((g for g in groups if _rectangle(sheet.grid, g[0]) is not None), None)
        if group is None:
            groups.append(group := [])
        group.append(sheet.grid)
        names[id(sheet.grid)] = sheet.name
    for number, group in enumerate(groups, 1):
        finest = min(group, key=lambda grid: abs(grid.transform.determinant))
        mosaic = finest.cut(union_box(finest, group))
        root, band = vrt_skeleton(mosaic, CHANGE_LEGEND)
        add_class_names(band, CHANGE_LEGEND)
        for grid in reversed(group):  # the last source shows
            _add_source(band, f"sheets/{names[id(grid)]}/{FILES['change']}", grid, mosaic)
        name = "change.vrt" if number == 1 else f"change-{number}.vrt"
        (folder / name).write_bytes(ElementTree.tostring(root, "utf-8"))
    if len(groups) > 1:
        notes.warn(
            f"The sheets lie in {len(groups)} different CRSs or orientations. change.vrt shows the "
            "main one, and change-2.vrt and so on the others."
        )


def _rectangle(grid: Grid, mosaic: Grid) -> list[float] | None:
    """The offset and size of `grid` in the mosaic's pixels, if their axes run the same way."""
    if not geodesy.same_crs(grid.crs, mosaic.crs):
        return None
    origin, across, down = grid.locate(
        np.array([[0, 0], [grid.width, 0], [0, grid.height]]), mosaic
    )
    (width, skew_y), (skew_x, height) = across - origin, down - origin
    if min(width, height) <= 0 or max(abs(skew_x), abs(skew_y)) > _TOLERANCE:
        return None
    return [round(float(value), 3) for value in (*origin, width, height)]


def _add_source(band: ElementTree.Element, path: str, grid: Grid, mosaic: Grid) -> None:
    add = ElementTree.SubElement
    source = add(band, "ComplexSource")
    add(source, "SourceFilename", relativeToVRT="1").text = path
    add(source, "SourceBand").text = "1"
    rectangles: dict[str, list[float]] = {
        "SrcRect": [0, 0, grid.width, grid.height],
        "DstRect": _rectangle(grid, mosaic) or [],
    }
    for tag, values in rectangles.items():
        add(
            source,
            tag,
            dict(zip(("xOff", "yOff", "xSize", "ySize"), map(str, values), strict=True)),
        )
    add(source, "NODATA").text = str(NODATA)
