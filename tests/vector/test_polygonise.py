from unittest.mock import patch

import numpy as np
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from geochange._box import Box
from geochange._layers import Layers
from geochange._vector import stitch
from geochange._vector.regions import PIXELS, Regions
from geochange._vector.stitch import polygonise


def regions_of(keys, tile):
    whole = Box(0, 0, *keys.shape)
    parts = ((box, keys[box.within(whole)].copy()) for box in whole.tiles(tile))
    batches = list(
        polygonise((box, Layers((k > 0).view(np.uint8), before=k, after=k)) for box, k in parts)
    )
    return Regions.joined(batches) if batches else None


@given(
    st.integers(1, 30),
    st.integers(1, 30),
    st.integers(2, 32),
    st.floats(0.2, 0.95),
    st.integers(1, 2),
    st.integers(0, 999),
)
@settings(max_examples=150)
def test_each_region_is_one_valid_polygon_that_covers_its_pixels(
    height, width, tile, density, kinds, seed
):
    rng = np.random.default_rng(seed)
    keys = (rng.random((height, width)) < density) * rng.integers(
        1, kinds + 1, (height, width), np.uint8
    )
    keys[0, 0] = 1
    regions = regions_of(keys, tile)
    assert len(regions) == sum(ndimage.label(keys == key)[1] for key in (1, 2))
    assert shapely.is_valid(regions.polygons).all()
    assert (shapely.get_type_id(regions.polygons) == shapely.GeometryType.POLYGON).all()
    np.testing.assert_array_equal(shapely.area(regions.polygons), regions.sums[:, PIXELS])
    rows, cols = np.indices(keys.shape) + 0.5
    inside = shapely.contains_xy(regions.polygons[:, None, None], cols, rows)
    np.testing.assert_array_equal((inside * regions.keys[:, None, None] // 256).sum(0), keys)


@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from([3, 8, 16, 21]), st.integers(0, 999))
def test_polygons_do_not_depend_on_how_blocks_are_divided(height, width, block, seed):
    rng = np.random.default_rng(seed)
    density = rng.choice([0.05, 0.1, 0.7], (5, 5)).repeat(8, 0).repeat(8, 1)[:height, :width]
    keys = (rng.random((height, width)) < density).astype(np.uint8)
    keys[0, 0] = 1
    whole = regions_of(keys, 64)
    with patch.object(stitch, "TILE", 4):  # so that tiles of unlike sizes meet
        divided = regions_of(keys, block)
    assert sorted(shapely.to_wkb(divided.polygons)) == sorted(shapely.to_wkb(whole.polygons))


def test_a_ring_across_four_tiles_keeps_its_hole_and_no_seam_vertices():
    keys = np.zeros((16, 16), np.uint8)
    keys[3:13, 3:13] = 1
    keys[6:10, 6:10] = 0
    (ring,) = regions_of(keys, 8).polygons
    assert ring.equals(shapely.box(3, 3, 13, 13) - shapely.box(6, 6, 10, 10))
    assert shapely.get_num_coordinates(ring) == 10


def test_a_strip_that_lies_along_a_long_border_is_one_polygon():
    keys = np.zeros((1030, 1024), np.uint8)
    keys[1020:1028] = 1
    (strip,) = regions_of(keys, 1024).polygons
    assert strip.equals(shapely.box(0, 1020, 1024, 1028))


def test_a_block_of_specks_is_traced_a_tile_at_a_time():
    change = np.zeros((1024, 1024), np.uint8)
    change[::4, ::4] = 1
    batches = polygonise([(Box(0, 0, 1024, 1024), Layers(change))])
    counts = [len(batch) for batch in batches]
    assert sum(counts) == 256**2
    assert max(counts) <= 128**2


def test_a_chequerboard_gives_one_polygon_for_each_pixel():
    keys = (np.indices((300, 300)).sum(0) % 2).astype(np.uint8)
    regions = regions_of(keys, 128)
    assert len(regions) == 45_000
    assert (shapely.area(regions.polygons) == 1).all()
