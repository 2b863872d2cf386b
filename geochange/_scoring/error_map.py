"""The papers' picture of a prediction's errors, as a raster."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rasterio.shutil

from geochange._box import Box
from geochange._errors import InputError
from geochange._files import atomic
from geochange._layers import NODATA
from geochange._raster import gdal
from geochange._raster.cog import CogWriter, Legend, write_class_names
from geochange._raster.grid import Grid
from geochange._scoring.cases import Case
from geochange._types import Mask

Draw = Callable[[Box, Mask, Mask, Mask], None]  # a block's predicted, true and known pixels

_SUFFIXES = (".tif", ".tiff", ".png")
_LEGEND = Legend(
    "errors",
    {0: "unchanged", 1: "hit", 2: "false alarm", 3: "miss"},
    {0: (0, 0, 0), 1: (255, 255, 255), 2: (230, 30, 30), 3: (0, 150, 255)},
)
_CODES = np.array([[0, 3], [2, 1]], np.uint8)  # by predicted, then true


def error_paths(out: Path, cases: Mapping[str, tuple[Case, Case]]) -> dict[str, Path]:
    """Where each case's raster goes."""
    is_file = out.suffix.lower() in _SUFFIXES
    if is_file and len(cases) > 1:
        raise InputError(f"--errors {out}: there are {len(cases)} predictions. Name a folder.")
    if out.suffix and not is_file and not out.is_dir():
        raise InputError(f"--errors {out}: has an unknown ending. Use .tif or .png, or a folder.")
    return {name: out if is_file else out / f"{name}.tif" for name in cases}


@contextmanager
def error_map(path: Path, grid: Grid, block: int) -> Iterator[Draw]:
    with (
        atomic(path) as partial,
        tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder,
        CogWriter(made := Path(folder, "errors.tif"), grid, _LEGEND, block) as writer,
    ):

        def draw(box: Box, predicted: Mask, true: Mask, known: Mask) -> None:
            codes = _CODES[predicted.view(np.uint8), true.view(np.uint8)]
            writer.write(box, np.where(known, codes, np.uint8(NODATA)))

        yield draw
        writer.finish()
        if path.suffix.lower() == ".png":  # a plain picture
            with gdal.writing(path):
                rasterio.shutil.copy(made, made := made.with_suffix(".png"), driver="PNG")
        else:
            write_class_names(path, _LEGEND)
        made.replace(partial)
