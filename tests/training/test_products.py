from pathlib import Path

import numpy as np
import pytest

from geochange._raster.mosaic import Readers
from geochange._training.labels import IGNORE
from geochange._training.recipe import Dataset
from geochange._training.tiles import TileSet
from geochange._zoo.card import Card
from tests.products import CLOUD, TRUTH, band_file, landsat, packed, reflectance
from tests.toys import CARD


@pytest.mark.parametrize("layout", ["files", "folders"])
def test_products_are_training_imagery_and_their_clouds_are_unlabelled(layout):
    landsat("A/scene", False), packed(str(landsat("B/scene", True)), "tar")
    band_file("label/scene.tif", TRUTH, 30, dtype="uint8")
    files = {"pre": "A/scene", "post": "B/scene.tar", "label": "label/scene.tif"}
    dataset = Dataset(kind="pairs", **({"files": files} if layout == "files" else {"path": "."}))
    with Readers() as readers:
        tile = TileSet(dataset, Path(), Card(**CARD), readers, 256)[0]
    assert (tile.label[CLOUD] == IGNORE).all()
    np.testing.assert_array_equal(tile.label[:60], TRUTH[:60])
    for image, later in zip(tile.images, (False, True), strict=True):
        red = reflectance(later)["red"][:60].ravel()
        assert np.corrcoef(image[:60, :, 0].ravel(), red)[0, 1] > 0.99
