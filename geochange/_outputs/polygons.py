"""The layer of changes: the one writer behind `detect`, `batch` and `vectorize`."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from geochange._box import Box
from geochange._layers import Layers
from geochange._notes import Notes
from geochange._outputs.highlights import Highlights
from geochange._raster.grid import Grid
from geochange._vector.features import Features, Totals
from geochange._vector.files import SUFFIXES, convert, write_geopackage
from geochange._vector.regions import VOTES, Regions
from geochange._vector.stages import Shaper, Stage
from geochange._vector.stitch import polygonise
from geochange._vector.style import add_style

GEOPACKAGE = "changes.gpkg"
POLYGON_LIBRARIES = ("scipy.sparse.csgraph", "pyogrio")  # loaded only once they are needed


def layer_names(form: str | None) -> list[str]:
    return [GEOPACKAGE, *([f"changes.{form}"] if form else [])]


def buildings_name(form: str) -> str:
    """Of the copy of that layer. A user's register may well be called buildings.shp."""
    return f"changes-buildings.{form}"


def check_folder_name(out: Path, notes: Notes) -> None:
    if (suffix := out.suffix.lower()) in SUFFIXES:
        wanted = (
            f"{GEOPACKAGE}; --format adds others"
            if suffix == ".gpkg"
            else f"changes{suffix} with --format {suffix[1:]}"
        )
        notes.warn(f"-o names a folder, so {out} becomes one. It will hold {wanted}.")


class ChangeLayer:
    """Counts what it writes, and keeps the changes that the report shows."""

    def __init__(
        self, shaper: Shaper, crs: str | None, colours: Sequence[str] = (), form: str | None = None
    ) -> None:
        self._shaper, self._crs, self._colours, self._form = shaper, crs, colours, form
        self._totals = Totals(shaper.pixel_metres is not None)
        self.highlights = Highlights()

    def features(
        self, grid: Grid, blocks: Iterable[tuple[Box, Layers]], *more: Stage
    ) -> Iterator[Features]:
        """Batches from the blocks of `grid`."""
        shaper = replace(self._shaper, grid=grid)
        stages = [*shaper.stages(self._totals), *more, self.highlights.watch]
        return (_through(stages, regions) for regions in polygonise(blocks))

    def write(self, folder: Path, batches: Iterable[Features], text: Sequence[str] = ()) -> None:
        """The GeoPackage, and its copy. `text` names the columns that more stages add."""
        path, *copies = (folder / name for name in layer_names(self._form))
        none = Regions(np.empty(0, object), np.empty(0, int), np.empty((0, VOTES.stop), int))
        empty = _through(self._shaper.stages(self._totals), none)
        empty = empty.with_columns(**dict.fromkeys(text, none.polygons))
        write_geopackage(path, self._crs, empty, batches)
        add_style(path, self._totals, self._shaper.classes, self._colours)
        for copy in copies:
            convert(path, copy)

    def describe(self) -> dict[str, Any]:
        """For the summary, once it is written."""
        totals, classes = self._totals, self._shaper.classes

        def known(area: float) -> float | None:
            return None if math.isnan(area) else round(area, 3)

        from_to = [
            {
                "from": classes[key // 256 - 1],
                "to": classes[key % 256 - 1],
                "pixels": totals.pixels[key],
                "area_m2": known(totals.area[key]),
            }
            for key in sorted(totals.pixels if classes else ())
        ]
        return {
            "changed_pixels": totals.pixels.total(),
            "changed_area_m2": known(sum(totals.area.values())) if totals.has_area else None,
            "polygon_count": totals.polygons,
            "polygons_by_type": dict(sorted(totals.by_type.items())),
            "from_to": from_to,
        }


def _through(stages: list[Stage], regions: Regions) -> Features:
    first = Features(regions.polygons, {}, regions)
    return reduce(lambda features, stage: stage(features), stages, first)
