"""The result rasters of a plan, assembled from its blocks."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from geochange import _palette as palette
from geochange._box import Box
from geochange._layers import APPEARED, CHANGE_TYPES, NODATA, REMOVED, Block, Gap, Layers
from geochange._outputs.preview import Preview
from geochange._plan.method import Method
from geochange._plan.plan import Plan
from geochange._raster.cog import CogWriter, Legend, write_class_names
from geochange._raster.grid import Grid
from geochange._raster.header import Header
from geochange._raster.reader import Source
from geochange._streams import ordered_map

FILES = {
    "change": "change.tif",
    "probability": "probability.tif",
    "direction": "change_type.tif",
    "before": "from.tif",
    "after": "to.tif",
    "roofs": "roofs.tif",
    "damage": "damage.tif",
    "grades": "grades.tif",
}
PREVIEW = "preview.png"
CHANGE_LEGEND = Legend(
    "change", {0: "unchanged", 1: "changed"}, {0: palette.UNCHANGED, 1: (215, 25, 28)}
)
_ROOFS_LEGEND = Legend(
    "buildings",
    dict(enumerate(["none", "before only", "after only", "both dates"])),
    {
        0: palette.UNCHANGED,
        1: palette.BY_TYPE[REMOVED],
        2: palette.BY_TYPE[APPEARED],
        3: palette.OTHER,
    },
)


def legends(method: Method, is_sheet: bool) -> dict[str, Legend]:
    """The layers to write, by their field of `Layers`."""
    chosen = {"change": CHANGE_LEGEND, "probability": Legend("probability of change", unit="%")}
    if is_sheet or method.lists_buildings:
        colours = {0: palette.UNCHANGED} | palette.BY_TYPE
        chosen["direction"] = Legend("change type", {0: "unchanged"} | CHANGE_TYPES, colours)
    if method.classes:
        names = dict(enumerate(["unchanged", *method.classes]))
        shades = palette.class_colours(len(method.classes), method.card.colours)
        colours = dict(enumerate([palette.UNCHANGED, *shades]))
        chosen |= {date: Legend(f"class {date}", names, colours) for date in ("before", "after")}
    if method.decoder.with_roofs:
        chosen["roofs"] = _ROOFS_LEGEND
    if method.grades:
        names = dict(enumerate(["no building", *method.grades]))
        colours = dict(enumerate([palette.UNCHANGED, *palette.grade_colours(len(method.grades))]))
        chosen["damage"] = Legend("damage", names, colours)
        chosen["grades"] = Legend("damage, if there was a building", names, colours)
    return chosen


def raster_names(method: Method, is_sheet: bool) -> list[str]:
    return [FILES[name] for name in legends(method, is_sheet)]


def stored_raster(folder: Path, grid: Grid, layer: str) -> Source:
    """A field of `Layers` in finished results. It need not be opened to be described."""
    header = Header(str(folder / FILES[layer]), grid, "uint8", ((1, None),), (NODATA,))
    return Source.of(header, (1,))


class ResultRasters:
    """Writes the rasters and the preview into `folder` while the caller goes through `blocks`."""

    def __init__(self, plan: Plan, load: Callable[[Box], Block], folder: Path) -> None:
        self._plan, self._load, self._folder = plan, load, folder
        self._legends = legends(plan.method, plan.is_sheet)
        self.preview = None if plan.is_sheet else Preview(plan.grid)
        self.valid_pixels = self.changed_pixels = self._looked = 0
        self._unseen = np.zeros(max(Gap) + 1, np.int64)
        self._finishing: list[Future[None]] = []

    def __enter__(self) -> Self:
        grid, block = self._plan.grid, self._plan.block_size
        with ExitStack() as stack:
            self._writers = {
                name: stack.enter_context(
                    CogWriter(self._folder / FILES[name], grid, legend, block)
                )
                for name, legend in self._legends.items()
            }
            self._thread = stack.enter_context(ThreadPoolExecutor(1))
            self._pool = stack.enter_context(ThreadPoolExecutor(len(self._writers) + 1))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def blocks(self) -> Iterator[tuple[Box, Layers]]:
        """The blocks that have content, row by row. A thread writes each before it is given.

        After the last, other threads start to compress the files and draw the preview.
        """
        boxes = self._plan.blocks()
        written = ordered_map(self._thread, self._write, boxes, ahead=2)
        yield from ((box, layers) for box, layers in zip(boxes, written, strict=True) if layers)
        self._finishing = [self._pool.submit(writer.finish) for writer in self._writers.values()]
        if self.preview:
            self._finishing.append(self._pool.submit(self.preview.save, self._folder / PREVIEW))

    def write_all(self) -> None:
        """In place of `blocks`, on this thread, since each new one must start PROJ."""
        for box in self._plan.blocks():
            self._write(box)
        for writer in self._writers.values():
            writer.finish()

    def _write(self, box: Box) -> Layers | None:
        block = self._load(box)
        layers = block.layers
        self._looked += block.looked
        if block.unseen is not None:
            self._unseen += block.unseen
        if isinstance(layers, int):
            if layers != NODATA:
                for writer in self._writers.values():
                    writer.write(box, np.full(box.shape, layers, np.uint8))
                self.valid_pixels += box.area
            return None
        for name, writer in self._writers.items():
            writer.write(box, getattr(layers, name))
        if self.preview and block.thumbnails is not None and layers.direction is not None:
            self.preview.add(box, block.thumbnails, layers.direction)
        self.valid_pixels += int(np.count_nonzero(layers.change != NODATA))
        self.changed_pixels += int(np.count_nonzero(layers.change == 1))
        return layers

    def coverage(self) -> dict[str, Any]:
        """For the summary: the pixels that were seen, and those that were not by their cause."""
        unseen = {gap.name.lower(): int(self._unseen[gap]) for gap in Gap if self._unseen[gap]}
        looked = self._looked if self._plan.method.screen else self.valid_pixels
        return {
            "valid_pixels": self.valid_pixels,
            "unseen_pixels": unseen,
            "examined_pixels": looked,
        }

    def finish(self) -> None:
        """After `write_all`, or once `blocks` is exhausted."""
        for task in self._finishing:
            task.result()
        for name, legend in self._legends.items():
            if legend.names:
                write_class_names(self._folder / FILES[name], legend)
