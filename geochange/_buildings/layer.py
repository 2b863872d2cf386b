"""The layer `buildings`, from the register and the finished rasters, for one scene and many."""

import json
import shutil
import sqlite3
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from geochange._buildings import register
from geochange._buildings.evidence import Gatherer
from geochange._buildings.ground import Ground, View
from geochange._buildings.inspection import Inspection
from geochange._buildings.ledger import Ledger
from geochange._buildings.rules import decide
from geochange._buildings.table import OWN_FIELDS, add_empty_layer, free_names, write_layer
from geochange._errors import RunError
from geochange._layers import Status
from geochange._outputs.polygons import buildings_name
from geochange._outputs.rasters import legends
from geochange._plan.prepare import Request
from geochange._raster.gdal import root_cause
from geochange._raster.grid import Grid
from geochange._raster.mosaic import Readers
from geochange._types import Array
from geochange._vector.files import BUILDINGS, convert, existing_parts
from geochange._vector.index import sound
from geochange._vector.source import TABLE
from geochange._vector.style import add_building_style


class BuildingLayer:
    """Reads the register at once, so that a fault in it shows before the inference."""

    def __init__(
        self, request: Request, grids: Sequence[Grid], crs: str | None, ledger: Ledger, copy: Path
    ) -> None:
        self._request, self._crs, self._ledger, self._copy = request, crs, ledger, copy
        self._statuses, self._grades = Counter[str](), Counter[str]()
        self._fields: dict[str, str] = {}
        if request.footprints is None:
            add_empty_layer(copy, TABLE)
            return
        self._fields, batches = register.near(request.footprints, grids, crs, copy, request.notes)
        aoi = register.inside(request.aoi, crs) if request.aoi else None
        for ids, outlines in batches:
            kept = np.unique(aoi.query(sound(outlines), "intersects")[0]) if aoi else slice(None)
            ledger.outlines.add(outlines[kept], ids[kept])

    def write(self, path: Path, grounds: Sequence[Ground]) -> dict[str, Any]:
        """Into the GeoPackage at `path`. Returns what the summary says about it."""
        request, method = self._request, self._request.method
        layers = frozenset(legends(method, True).keys() - {"change", "before", "after"})
        gather = Gatherer(layers, len(method.grades), may_move=request.footprints is not None)
        for ground in grounds:
            with Readers() as readers:
                view = View(ground, self._crs, request.settings.gsd or method.card.gsd, readers)
                Inspection(request, view, self._ledger).run(gather)
        has_sheets = any(patch.name for ground in grounds for patch in ground.patches)
        absent = ["damage"] * (not method.grades) + ["sheet"] * (not has_sheets)
        own = [name for name in OWN_FIELDS if name not in absent]
        fields = free_names(self._fields, own, request.notes)
        source = "register" if request.footprints else "model"
        about = {"GEOCHANGE_BUILDINGS": source, "GEOCHANGE_GRADES": json.dumps(method.grades)}
        write_layer(path, self._crs, self._copy, fields, own, self._rows(), about)
        add_building_style(path, method.grades)
        if form := request.settings.format:
            self._copy_to(path.with_name(buildings_name(form)), path)
        self._warn()
        return {
            "source": source,
            "register": request.footprints and request.footprints.version,
            "count": self._statuses.total(),
            "by_status": {str(status): self._statuses[status] for status in Status},
            "by_damage": {grade: self._grades[grade] for grade in method.grades} or None,
        }

    def _rows(self) -> Iterator[tuple[Array, Array, dict[str, Array]]]:
        for entries, outlines in self._ledger.totals():
            columns = decide(entries.area, entries.sums, self._request.method.grades)
            self._statuses.update(columns["status"].tolist())
            self._grades.update(columns.get("damage", ()))
            yield entries.footprints, outlines, columns | {"sheet": entries.sheets}

    def _copy_to(self, copy: Path, geopackage: Path) -> None:
        """Not every format takes every field of a user's, and that must not cost the run."""
        notes = self._request.notes
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                convert(geopackage, copy, BUILDINGS)
        except RunError as error:
            for part in existing_parts(copy):
                part.unlink()
            cause = root_cause(error)
            notes.warn(f"is not written ({cause}). Use the layer in {geopackage.name}.", copy.name)
            return
        if losses := [w.message for w in caught or () if w.category is RuntimeWarning]:
            notes.warn(f"{losses[0]} The layer in {geopackage.name} is whole.", copy.name)

    def _warn(self) -> None:
        request, method, notes = self._request, self._request.method, self._request.notes
        if request.footprints is None:
            return
        if self._statuses.total() == self._statuses[Status.NEW]:
            notes.warn(
                "none of its footprints lies on the imagery. Check its place, its CRS and the "
                "order of its axes.",
                request.footprints.path,
            )
        if not method.decoder.sees_objects:
            notes.warn(
                f"{method.card.name} does not tell buildings from other ground, so any change on "
                "a footprint makes it 'altered', and no new buildings are listed. A building "
                "model gives the other statuses."
            )


@contextmanager
def open_building_layer(
    request: Request, grids: Sequence[Grid], crs: str | None, scratch: Path
) -> Iterator[BuildingLayer]:
    """The empty folder `scratch` is gone afterwards."""
    try:
        with closing(sqlite3.connect(scratch / "ledger.db")) as database:
            database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            ledger = Ledger(database, len(request.method.grades))
            yield BuildingLayer(request, grids, crs, ledger, scratch / "rows.gpkg")
    except sqlite3.OperationalError as error:
        raise RunError(
            f"The layer of buildings cannot be made ({error}). Free some space in the output and "
            "the temporary folder, and run the same command again."
        ) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
