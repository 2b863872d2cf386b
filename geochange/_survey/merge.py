"""The sheets of a batch as one layer of polygons and one virtual raster."""

import math
from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import shapely

from geochange._box import Box
from geochange._buildings.ground import Ground, Patch
from geochange._layers import NODATA, Layers
from geochange._notes import Notes
from geochange._outputs.inventory import SHEETS, mosaic_name
from geochange._outputs.polygons import ChangeLayer
from geochange._outputs.rasters import CHANGE_LEGEND, FILES, stored_raster
from geochange._plan.plan import BLOCK
from geochange._raster import geodesy
from geochange._raster.cog import add_class_names, vrt_skeleton
from geochange._raster.grid import Grid, outline
from geochange._raster.mosaic import Mosaic, Readers
from geochange._raster.reader import Source
from geochange._raster.vrt import add_source, rectangle
from geochange._survey.scenes import Sheet, touching_groups, union_box
from geochange._survey.sheets import sheet_folder
from geochange._vector.features import Features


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
    """

    out: Path
    crs: str | None
    layer: ChangeLayer
    has_classes: bool

    def write(self, sheets: list[Sheet], folder: Path) -> None:
        groups = touching_groups(sheets, by_encoding=False)
        batches = (batch for group in groups for batch in self._features(group))
        self.layer.write(folder, batches, ["sheet"])

    def _features(self, sheets: list[Sheet]) -> Iterator[Features]:
        grid = _common_grid(sheets, self.crs)
        index = shapely.STRtree(
            [sheet.grid.project(outline(sheet.grid.box), grid) for sheet in sheets]
        )
        names = np.array([sheet.name for sheet in sheets], object)

        def name_sheets(features: Features) -> Features:
            points = shapely.transform(
                shapely.point_on_surface(features.polygons), lambda xy: grid.to_pixels(xy, grid.crs)
            )
            point, sheet = index.query_nearest(points)
            owner = np.full(len(points), len(sheets))
            np.minimum.at(owner, point, sheet)
            return features.with_columns(sheet=names[owner])

        blocks = self._blocks(sheets, grid)
        return self.layer.features(grid, blocks, name_sheets, partial(self._reprojected, grid))

    def _reprojected(self, grid: Grid, features: Features) -> Features:
        return replace(features, polygons=geodesy.moved(features.polygons, grid.crs, self.crs))

    def _blocks(self, sheets: list[Sheet], grid: Grid) -> Iterator[tuple[Box, Layers]]:
        names = ["direction", "probability", *(["before", "after"] if self.has_classes else [])]
        with Readers() as readers:
            mosaics = {
                n: Mosaic([result_source(self.out, s, n) for s in sheets], grid, readers)
                for n in names
            }
            for box in grid.box.tiles(BLOCK):
                if not mosaics["direction"].under(box):
                    continue
                values, valid = mosaics["direction"].read(box, smooth=False)
                if (changed := valid & (values[0] != 0)).any():
                    others = {n: mosaics[n].read(box, smooth=False).values[0] for n in names[1:]}
                    yield box, Layers(changed.view(np.uint8), direction=values[0], **others)


def _common_grid(sheets: list[Sheet], crs: str | None) -> Grid:
    """The finest, of those in `crs` if there are any, extended over all."""

    def preference(grid: Grid) -> tuple[bool, float]:
        size = math.prod(grid.pixel_metres or [abs(grid.transform.determinant)])
        return not geodesy.same_crs(grid.crs, crs), round(math.log(size), 1)

    finest = min((sheet.grid for sheet in sheets), key=preference)
    return finest.cut(union_box(finest, (sheet.grid for sheet in sheets)))


def result_source(out: Path, sheet: Sheet, layer: str) -> Source:
    return stored_raster(sheet_folder(out, sheet.name), sheet.grid, layer)


def grounds(
    sheets: list[Sheet], failed: Container[str], out: Path, crs: str | None
) -> list[Ground]:
    """For the layer of buildings, in which a failed sheet is ground that was not seen."""

    def ground(group: list[Sheet]) -> Ground:
        patches = [
            Patch(s.name, s.grid, None if s.name in failed else partial(result_source, out, s))
            for s in group
        ]
        stands_alone = group[0].rivals or not group[0].grid.is_located
        return Ground(_common_grid(group, crs), patches, group[0].name if stands_alone else "")

    return [ground(group) for group in touching_groups(sheets, by_encoding=False)]


def mosaic_groups(sheets: list[Sheet], crs: str | None) -> list[list[Sheet]]:
    """A VRT has one CRS and orientation, and shows a place at one pair of dates."""
    groups: list[list[Sheet]] = []

    def fits(sheet: Sheet, group: list[Sheet]) -> bool:
        is_rival = sheet.rivals and any(other.name in sheet.rivals for other in group)
        return not is_rival and rectangle(sheet.grid, group[0].grid) is not None

    for sheet in sorted(sheets, key=lambda sheet: not geodesy.same_crs(sheet.grid.crs, crs)):
        if sheet.grid.is_located:
            if (group := next((g for g in groups if fits(sheet, g)), None)) is None:
                groups.append(group := [])
            group.append(sheet)
    return groups


def write_mosaics(sheets: list[Sheet], crs: str | None, folder: Path, notes: Notes) -> None:
    """change.vrt, and change-2.vrt and so on for the sheets that do not fit into it."""
    if not all(sheet.grid.is_located for sheet in sheets):
        notes.assume("Sheets without georeferencing have no place in a change.vrt.")
    for number, group in enumerate(groups := mosaic_groups(sheets, crs), 1):
        finest = min((s.grid for s in group), key=lambda grid: abs(grid.transform.determinant))
        mosaic = finest.cut(union_box(finest, (sheet.grid for sheet in group)))
        root, band = vrt_skeleton(mosaic, CHANGE_LEGEND)
        add_class_names(band, CHANGE_LEGEND)
        for sheet in reversed(group):  # the last source shows
            path = f"{SHEETS}/{sheet.name}/{FILES['change']}"
            add_source(band, path, 1, sheet.grid, mosaic, NODATA)
        (folder / mosaic_name(number)).write_bytes(ElementTree.tostring(root, "utf-8"))
    if len(groups) > 1:
        notes.warn(
            f"The sheets make {len(groups)} mosaics, since they differ in CRS, orientation or "
            "dates. change.vrt shows the main one, and change-2.vrt and so on the others."
        )
