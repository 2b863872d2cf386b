from pathlib import Path

import numpy as np
import pytest
import rasterio

from geochange._raster.cog import CogWriter, Legend
from geochange._raster.grid import Grid
from tests.scenes import TRANSFORM


@pytest.mark.parametrize("block", [32, 100, 256, 2048])
def test_every_overview_picks_the_rasters_pixels_whatever_the_blocks(block):
    grid = Grid(301, 2603, TRANSFORM, None)
    values = np.random.default_rng(0).integers(0, 101, grid.box.shape, np.uint8)
    (folder := Path("<Töne> & more")).mkdir()
    with CogWriter(path := folder / "values.tif", grid, Legend("test"), block) as writer:
        for index, box in enumerate(grid.box.tiles(block)):
            if index % 5 == 1:
                values[box.within(grid.box)] = 255
            else:
                writer.write(box, values[box.within(grid.box)])
        writer.finish()
    assert list(folder.iterdir()) == [path]
    for level in range(4):
        with rasterio.open(path, **({"overview_level": level - 1} if level else {})) as src:
            np.testing.assert_array_equal(src.read(1), values[:: 2**level, :: 2**level])
