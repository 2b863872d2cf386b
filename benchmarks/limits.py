"""Time and peak memory on awkwardly large inputs.

Usage: python -m benchmarks.limits
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import (
    TILE,
    WORK,
    Measurement,
    create,
    measure,
    measure_command,
    print_machine,
    print_table,
    scene,
    source_tiles,
)


def sparse(height: int, width: int, nodata: int | None) -> list[Path]:
    """Imagery at both ends and in the middle, and nothing stored between."""
    paths = [WORK / f"sparse-{date}.tif" for date in ("pre", "post")]
    for path, tile in zip(paths, source_tiles()[0], strict=True):
        with create(path, height, width, nodata=nodata, sparse_ok=True, bigtiff="yes") as dst:
            for share in (0, 0.5, 1):
                top, left = int(share * (height - TILE)), int(share * (width - TILE))
                dst.write(tile, window=((top, top + TILE), (left, left + TILE)))
    return paths


def speckle(side: int) -> Measurement:
    """One region in every four pixels."""
    mask = np.zeros((1, side, side), np.uint8)
    mask[:, ::2, ::2] = 1
    with create(path := WORK / "speckle.tif", side, side, count=1) as dst:
        dst.write(mask)
    return measure("-m", "geochange", "vectorize", path, "-o", WORK / "speckle.gpkg", "--overwrite")


def cases() -> Iterator[tuple[str, Measurement]]:
    for height, width, nodata in ((60_000, 60_000, 0), (60_000, 60_000, None), (1024, 320_000, 0)):
        name = f"Sparse {width:,} x {height:,}" + (", no nodata value" if nodata is None else "")
        yield name, measure_command("detect", *sparse(height, width, nodata))[0]
    one_strip = scene(8192, 8192, "-strip", tiled=False, blockysize=8192)
    yield "8,192 x 8,192 in one deflated strip", measure_command("detect", *one_strip)[0]
    for side in (632, 2000):
        yield f"vectorize, {side**2 // 4:,} regions", speckle(side)


if __name__ == "__main__":
    print_machine()
    rows = ([name, f"{taken.seconds:.1f}", f"{taken.megabytes:.0f}"] for name, taken in cases())
    print_table(["Input", "Seconds", "Peak MB"], rows)
