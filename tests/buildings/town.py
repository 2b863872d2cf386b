"""A drawn town whose buildings each have a known fate. Places are metres from the top left."""

import geopandas
import numpy as np
import shapely
from affine import Affine
from rasterio.features import rasterize
from shapely import box
from shapely.affinity import affine_transform, translate

from tests.scenes import CRS, TRANSFORM, write

SIZE = 128
CLOUD = box(90, 90, 128, 128)
# Each footprint's name, outline and status; then what stands at each date, if not all of it.
TOWN = [
    ("stays", box(8, 8, 22, 20), "unchanged", None, None),
    ("razed", box(26, 8, 40, 20), "removed", None, []),
    ("shed", box(42, 12, 46, 16), "unchanged", None, None),
    ("seam", box(56, 56, 72, 70), "removed", None, []),
    ("grows", box(80, 8, 96, 20), "extended", None, [box(80, 8, 96, 20), box(84, 20, 92, 27)]),
    ("drawn grown", box(104, 8, 120, 26), "extended", [box(104, 8, 120, 19)], None),
    ("halved", box(8, 32, 32, 44), "altered", None, [box(8, 32, 20, 44)]),
    ("planned", box(42, 32, 54, 44), "built", [], None),
    ("twin", box(8, 60, 20, 72), "built", [], None),
    ("beside new", box(8, 84, 20, 96), "unchanged", None, None),
    (
        "farm",
        shapely.multipolygons([box(8, 108, 18, 118), box(66, 108, 76, 118)]),
        "removed",
        None,
        [],
    ),
    ("court", box(84, 40, 112, 68) - box(92, 48, 104, 60), "unchanged", None, None),
    ("hidden", box(104, 104, 116, 116), "not seen", None, []),
    ("half hidden", box(82, 92, 98, 102), "not seen", None, None),
]
NEW = [box(20, 60, 32, 72), box(24, 84, 36, 96), box(48, 84, 58, 94)]  # the first joins its twin
STATUSES = {name: status for name, _, status, *_ in TOWN}


def painted(shapes, value=255, metres=0.5):
    side = round(SIZE / metres)
    return rasterize(
        shapes, (side, side), transform=Affine.scale(metres), default_value=value, dtype="uint8"
    )


def dates(metres=0.5):
    """Red roofs, on ground that is never 0 but under the later date's cloud."""
    pictures = []
    for date in (0, 1):
        shapes = [s for _, own, _, *at in TOWN for s in ([own] if at[date] is None else at[date])]
        red = np.maximum(painted(shapes + NEW * date, 250, metres), 5)
        pictures.append(np.stack([red, red * 0 + 5, red * 0 + 5]))
    pictures[1][:, painted([CLOUD], 1, metres) > 0] = 0
    return pictures


def write_dates(metres=0.5):
    transform = Affine(metres, 0, TRANSFORM.c, 0, -metres, TRANSFORM.f)
    for name, values in zip(("pre.tif", "post.tif"), dates(metres), strict=True):
        write(name, values, transform, nodata=0)


def mapped(shape, offset=(0, 0)):
    return affine_transform(translate(shape, *offset), [1, 0, 0, -1, TRANSFORM.c, TRANSFORM.f])


def register(offsets=None):
    offsets = np.broadcast_to(0 if offsets is None else offsets, (len(TOWN), 2))
    shapes = [mapped(row[1], offset) for row, offset in zip(TOWN, offsets, strict=True)]
    return geopandas.GeoDataFrame({"name": list(STATUSES)}, geometry=shapes, crs=CRS)


def buildings(result):
    return geopandas.read_file(result.polygons, layer="buildings")


def statuses(frame):
    """By name, and the count of new buildings."""
    known = frame[frame.status != "new"]
    assert known["name"].is_unique
    return dict(zip(known["name"], known.status, strict=True)), len(frame) - len(known)
