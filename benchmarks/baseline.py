"""Change detection as the closest peers do it, with our default network.

Eager torch, the whole scene in memory, window 1024 and overlap 64; then a mask, a probability
raster and polygons. Usage: python -m benchmarks.baseline PRE POST FOLDER
"""

import ctypes
import platform
import sys
from pathlib import Path

import geopandas
import numpy as np
import rasterio
import torch
from rasterio.features import shapes
from shapely.geometry import shape

from geochange._zoo.find import find_model
from geochange._zoo.weights import load_network

WINDOW, OVERLAP = 1024, 64

M_TRIM_THRESHOLD, M_MMAP_MAX = -1, -4


def keep_freed_memory() -> None:
    """Else glibc may give each large tensor back, and page faults take longer than the network."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_TRIM_THRESHOLD, -1)
        mallopt(M_MMAP_MAX, 0)


def starts(length: int) -> list[int]:
    last = max(length - WINDOW, 0)
    return [*range(0, last, WINDOW - OVERLAP), last]


def main(pre: str, post: str, out: Path) -> None:
    network = load_network(find_model("changestar2-buildings"))
    with rasterio.open(pre) as first, rasterio.open(post) as second:
        profile = first.profile | {"count": 1, "compress": "deflate"}
        images = [src.read().astype(np.float32) / 127.5 - 1 for src in (first, second)]
    total, count = np.zeros((2, *images[0].shape[1:]), np.float32)
    with torch.no_grad():
        for top in starts(total.shape[0]):
            for left in starts(total.shape[1]):
                at = np.s_[..., top : top + WINDOW, left : left + WINDOW]
                windows = (torch.from_numpy(image[at])[None] for image in images)
                total[at] += network.probabilities(*windows)[0][0, 0].numpy()
                count[at] += 1
    probability = total / count
    mask = (probability > 0.5).astype(np.uint8)
    for name, values in (("change", mask), ("probability", (100 * probability).astype(np.uint8))):
        with rasterio.open(out / f"{name}.tif", "w", **profile) as dst:
            dst.write(values, 1)
    polygons = [shape(found) for found, _ in shapes(mask, mask, transform=profile["transform"])]
    geopandas.GeoDataFrame(geometry=polygons, crs=profile["crs"]).to_file(out / "changes.gpkg")


if __name__ == "__main__":
    keep_freed_memory()
    main(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
