"""Training data as users hold it."""

from pathlib import Path

import geopandas
import numpy as np
import pytest
import shapely
from rasterio.features import shapes

from geochange import InputError
from geochange._raster.mosaic import Readers
from geochange._training.recipe import Dataset
from geochange._training.tiles import TileSet
from geochange._zoo.card import Card
from tests.scenes import CRS, TRANSFORM, north_up, pair, warped, write
from tests.toys import CARD

_, IMAGE, MASK = pair(200, 280)
FILES = {"image": "ortho.tif", "mask": "buildings.gpkg"}


def write_footprints(mask=MASK, path="buildings.gpkg", crs="EPSG:4326", names=None):
    found = list(shapes(mask.astype("uint8"), mask > 0, transform=TRANSFORM))
    columns = {"use": [names[int(value)] for _, value in found]} if names else {}
    geometry = [shapely.geometry.shape(outline) for outline, _ in found]
    geopandas.GeoDataFrame(columns, geometry=geometry, crs=CRS).to_crs(crs).to_file(path)


def tile_set(card=None, cell=64, kind="masks", **keys):
    card = Card(**CARD | (card or {}))
    return TileSet(Dataset(kind=kind, **keys), Path(), card, Readers(), cell)


def assembled(tiles):
    shape = tiles.cells[0].site.grid.box.shape
    image, label = np.zeros((*shape, tiles[0].images[0].shape[2]), "uint8"), np.full(shape, 255)
    for index, cell in enumerate(tiles.cells):
        at = np.s_[cell.box.top : cell.box.bottom, cell.box.left : cell.box.right]
        image[at], label[at] = tiles[index].images[0], tiles[index].label
    return image.transpose(2, 0, 1), label


@pytest.mark.parametrize("mask", ["buildings.gpkg", "buildings.geojson", "buildings.shp"])
def test_footprints_in_another_crs_land_on_their_pixels(mask):
    write("ortho.tif", IMAGE), write_footprints(path=mask)
    tiles = tile_set(files=FILES | {"mask": mask})
    image, label = assembled(tiles)
    assert len(tiles) == 12 and max(tiles[0].label.shape) < 128
    np.testing.assert_array_equal(image, IMAGE)
    np.testing.assert_array_equal(label, MASK)


def test_a_label_raster_in_another_crs_is_warped_and_is_unknown_beyond_its_edge():
    write("ortho.tif", IMAGE)
    warped(write("part.tif", MASK[:100] * np.uint8(255)), "mask.tif", "EPSG:3857", 0.2)
    label = assembled(tile_set(files=FILES | {"mask": "mask.tif"}, unchanged=[*range(128)]))[1]
    assert (label[1:99] == MASK[1:99]).mean() > 0.995 and (label[102:] == 255).all()


def test_one_file_of_footprints_serves_a_folder_of_sheets():
    write("sheets/west.tif", IMAGE[..., :140]), write_footprints()
    write("sheets/east.tif", IMAGE[..., 140:], north_up(x=TRANSFORM.c + 70))
    east, west = tile_set(files=FILES | {"image": "sheets"}, cell=512)
    np.testing.assert_array_equal(np.hstack([west.label, east.label]), MASK)


def test_fine_imagery_is_read_at_the_scale_of_the_card():
    write("ortho.tif", IMAGE.repeat(4, 1).repeat(4, 2), north_up(0.125)), write_footprints()
    image, label = assembled(tile_set({"gsd": 0.5}, files=FILES))
    np.testing.assert_array_equal(label, MASK)
    assert np.abs(image.astype(int) - IMAGE).max() <= 1


def test_deep_bands_are_scaled_and_chosen_as_in_detect_and_gaps_are_not_learnt():
    values = np.concatenate([IMAGE[::-1], IMAGE[:1]]).astype("uint16") * 257
    values[:, :20] = 0
    write("ortho.tif", values, nodata=0, descriptions=("blue", "green", "red", "nir"))
    write_footprints()
    card = {"bands": ["red", "green", "blue", "nir"], "mean": [0] * 4, "std": [1] * 4}
    image, label = assembled(tile_set(card, files=FILES))
    np.testing.assert_array_equal(image[:, 20:], IMAGE[[0, 1, 2, 0], 20:])
    assert (label[:20] == 255).all() and (label[20:] == MASK[20:]).all()


def test_polygons_give_classes_by_an_attribute_and_count_only_in_the_area():
    classes = MASK + 1 + (np.arange(280) > 150) * ~MASK * 2
    write("ortho.tif", IMAGE), write_footprints(classes, names=["", "grass", "roof", "water"])
    write_footprints(np.indices(MASK.shape)[0] < 130, "area.gpkg")
    card = {"classes": ["water", "grass", "roof"]}
    label = assembled(tile_set(card, files=FILES, field="use", area="area.gpkg"))[1]
    assert (label[:130] == classes[:130] % 3).all() and (label[130:] == 255).all()
    for keys, message in (({}, "key field"), ({"field": "us"}, "no attribute 'us'")):
        with pytest.raises(InputError, match=message):
            tile_set(card, files=FILES, **keys)
    with pytest.raises(InputError, match="'water'"):
        tile_set({"classes": ["grass", "roof"]}, files=FILES, field="use")


@pytest.mark.parametrize("in_colour", [True, False])
def test_the_second_layout_gives_change_and_both_dates_classes(in_colour):
    colours = np.array([[255, 255, 255], [0, 0, 255], [128, 128, 128], [128, 0, 0]], "uint8")
    for date, number in ((1, 2), (2, 3)):
        label = MASK * np.uint8(number)
        write(f"im{date}/a.png", IMAGE, driver="PNG")
        write(f"label{date}/a.png", colours.T[:, label] if in_colour else label, driver="PNG")
    card = {"classes": ["water", "ground", "roof"], "colours": ["#0000ff", "#808080", "#800000"]}
    tile = tile_set(card, kind="pairs")[0]
    np.testing.assert_array_equal(tile.label, MASK)
    np.testing.assert_array_equal(tile.classes, [np.where(MASK, n, 255) for n in (1, 2)])
    np.testing.assert_array_equal(tile_set(kind="pairs")[0].label, MASK)
    with pytest.raises(InputError, match="card.colours" if in_colour else "the value 3"):
        tile_set({"classes": ["a", "b"]}, kind="pairs")


@pytest.mark.parametrize("nodata", [None, 0, 255])
def test_255_beside_0_and_1_is_unlabelled(nodata):
    label = MASK.astype("uint8")
    label[:10] = 255
    write("image/a.tif", IMAGE), write("mask/a.tif", label, nodata=nodata)
    np.testing.assert_array_equal(tile_set()[0].label, label)


def test_footprints_that_miss_the_imagery_are_refused():
    write("ortho.tif", IMAGE, north_up(x=600_000)), write_footprints()
    with pytest.raises(InputError, match="no label marks anything"):
        tile_set(files=FILES)


def test_a_scene_far_larger_than_memory_is_read_by_window():
    import rasterio

    with rasterio.open(
        "ortho.tif", "w", "GTiff", 40_000, 40_000, 3, CRS, TRANSFORM, "uint8",
        tiled=True, sparse_ok=True,
    ) as dst:  # fmt: skip
        dst.write(IMAGE, window=((0, 200), (0, 280)))
    write_footprints()
    tiles = tile_set(files=FILES, cell=512)
    assert len(tiles) == 78**2 and tiles[tiles.pick(np.random.default_rng(0), True)].size < 2**21
    np.testing.assert_array_equal(tiles[0].label[:200, :280], MASK)


def test_held_out_tiles_and_areas_are_kept_apart():
    write("ortho.tif", IMAGE), write_footprints()
    kept, held = tile_set(files=FILES).split(3)
    assert (len(kept), len(held)) == (9, 3)
    assert not any((a.box & b.box).area for a in kept.cells for b in held.cells)
    rows = np.indices(MASK.shape)[0]
    for name, area in {"north": rows < 100, "south": rows >= 100, "wide": rows >= 90}.items():
        write_footprints(area, f"{name}.gpkg")
    north, south, wide = (
        tile_set(files=FILES, area=f"{n}.gpkg") for n in ("north", "south", "wide")
    )
    assert north.shared_image(south) is None
    assert north.shared_image(wide).name == north.shared_image(kept).name == "ortho.tif"
