"""Entering into the ledger what one ground shows of its buildings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from geochange._box import Box
from geochange._buildings.additions import REACH, Neighbours, explain
from geochange._buildings.evidence import Gatherer
from geochange._buildings.ground import View
from geochange._buildings.ledger import Entries, Ledger
from geochange._buildings.rules import is_all
from geochange._layers import NODATA, Layers
from geochange._outputs.polygons import ChangeLayer
from geochange._plan.plan import BLOCK
from geochange._plan.prepare import Request
from geochange._raster import geodesy
from geochange._types import Array
from geochange._vector.stages import Shaper


@dataclass(frozen=True)
class Inspection:
    request: Request
    view: View
    ledger: Ledger

    def run(self, gather: Gatherer) -> None:
        ledger, method = self.ledger, self.request.method
        seeks_new = method.decoder.sees_objects and not method.grades
        if self.request.footprints is None:
            ledger.outlines.forget_places()
            for outlines, _ in self._traced("damage", self._buildings):
                ledger.outlines.add(outlines)
        ledger.pieces.forget_places()
        for found in gather(self.view, ledger.outlines):
            ids = self._enter(found.footprints, found.patches, found.area, found.sums)
            if seeks_new:
                ledger.pieces.add(found.shapes, ids)
        if seeks_new:
            for outlines, columns in self._traced("direction", self._changes):
                chosen = columns["change_type"] == "appeared"
                self._place(outlines[chosen], columns["confidence"][chosen])

    def _enter(
        self, footprints: Array, patches: Array, area: Array, sums: dict[str, Array]
    ) -> Array:
        names = np.array([patch.name for patch in self.view.ground.patches], object)
        entries = Entries(footprints, names[patches], area, sums)
        return self.ledger.add(self.view.ground.dates, entries)

    def _place(self, outlines: Array, confidence: Array) -> None:
        """Polygons that have appeared go to the buildings that they extend, or become new rows."""
        shapes = self.view.local(outlines)
        owner, ids, pieces = self.ledger.pieces.beside(shapes, REACH)
        known = self.ledger.of_pieces(ids)
        near = pieces, known.area, is_all("appeared", known.sums), is_all("removed", known.sums)
        starts = np.searchsorted(owner, np.arange(len(shapes) + 1))
        found = [
            (index, part, -1 if host is None else starts[index] + host)
            for index, shape in enumerate(shapes)
            for part, host in explain(
                shape, Neighbours(*(column[starts[index] : starts[index + 1]] for column in near))
            )
        ]
        if not found:
            return
        source, parts, hosts = (np.array(column) for column in zip(*found, strict=True))
        is_new, area = hosts < 0, shapely.area(parts)
        footprints, whole = np.zeros(len(parts), int), area.copy()
        footprints[~is_new] = known.footprints[hosts[~is_new]]
        whole[~is_new] = known.area[hosts[~is_new]]
        is_cut = ~shapely.equals_exact(parts, shapes[source], 0)
        drawn = np.where(is_cut, shapely.orient_polygons(self.view.mapped(parts)), outlines[source])
        footprints[is_new] = self.ledger.outlines.add(drawn[is_new], findable=False)
        sums = {"added": area, "added_certainty": area * confidence[source], "is_new": is_new}
        self._enter(footprints, np.maximum(self.view.patch_of(parts), 0), whole, sums)

    def _traced(
        self, layer: str, decode: Callable[[Box], Layers | None]
    ) -> Iterator[tuple[Array, dict[str, Array]]]:
        """Batches of polygons, shaped like those of the layer of changes."""
        request, grid = self.request, self.view.ground.grid
        blocks = ((box, decode(box)) for box in self.view.blocks(layer, BLOCK))
        shaper = ChangeLayer(Shaper(grid, request.shaping, request.settings.gsd), grid.crs)
        for features in shaper.features(grid, ((box, some) for box, some in blocks if some)):
            yield geodesy.moved(features.polygons, grid.crs, self.view.crs), features.columns

    def _buildings(self, box: Box) -> Layers:
        damage = self.view.read("damage", box, self.view.ground.grid)
        return Layers(((damage != 0) & (damage != NODATA)).view(np.uint8))

    def _changes(self, box: Box) -> Layers | None:
        direction = self.view.read("direction", box, self.view.ground.grid)
        if not (changed := (direction != 0) & (direction != NODATA)).any():
            return None
        probability = self.view.read("probability", box, self.view.ground.grid)
        return Layers(changed.view(np.uint8), probability, direction)
