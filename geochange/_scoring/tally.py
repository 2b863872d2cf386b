"""All counts of an evaluation, pooled over its files."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from geochange._box import Box
from geochange._layers import NODATA, Layers
from geochange._raster.grid import Grid
from geochange._scoring.case_reader import Read
from geochange._scoring.error_map import Draw
from geochange._scoring.objects import ObjectCounts
from geochange._scoring.pixels import BinaryCounts, SemanticCounts, SweepCounts
from geochange._types import Array, Bytes
from geochange._vector.stitch import polygonise


@dataclass
class Tally:
    block: int
    pixels: BinaryCounts = field(default_factory=BinaryCounts)
    objects: ObjectCounts = field(default_factory=ObjectCounts)
    sweep: SweepCounts = field(default_factory=SweepCounts)
    semantic: SemanticCounts | None = None

    def add(
        self,
        grid: Grid,
        predicted: Read,
        true: Read,
        percent: Callable[[Box], Bytes] | None,
        draw: Draw | None,
    ) -> None:
        """Two passes: one for the pixels and the true objects, one for the predicted objects."""

        def blocks(of_truth: bool) -> Iterator[tuple[Box, Layers]]:
            for box in grid.box.tiles(self.block):
                found, wanted = predicted(box), true(box)
                known = (found.change != NODATA) & (wanted.change != NODATA)
                if of_truth:
                    self._count(found, wanted, known)
                    if percent:
                        self.sweep.add(percent(box), wanted.change == 1, known)
                    if draw:
                        draw(box, found.change == 1, wanted.change == 1, known)
                yield box, Layers((wanted if of_truth else found).change * known)

        def polygons(of_truth: bool) -> Iterator[Array]:
            return (regions.polygons for regions in polygonise(blocks(of_truth)))

        self.objects.add(polygons(of_truth=False), polygons(of_truth=True))

    def _count(self, found: Layers, wanted: Layers, known: Array) -> None:
        self.pixels.add(found.change == 1, wanted.change == 1, known)
        if found.before is not None and wanted.before is not None:
            assert found.after is not None and wanted.after is not None
            self.semantic = self.semantic or SemanticCounts()
            self.semantic.add((found.before, found.after), (wanted.before, wanted.after), known)
