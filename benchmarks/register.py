"""What `--footprints` costs, and how right its statuses are on real imagery.

Usage: python -m benchmarks.register [size] [statuses]
`statuses` needs ../shared.
"""

import logging
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import shapely
from rasterio.features import shapes
from shapely.affinity import translate

import geochange
from benchmarks.common import (
    DATA,
    WORK,
    create,
    measure_command,
    print_machine,
    print_table,
    read,
    scene,
)
from geochange._types import Array

SIDE, CRS = 12_288, "EPSG:32614"
LEVIR = DATA / "pairs/levir/val"


def lattice(count: int, metres: float) -> Path:
    """`count` sheds with a number each, on a square that begins where the scene does."""
    if not (path := WORK / f"register-{count}-{metres:.0f}.fgb").exists():
        across = round(count**0.5)
        x, y = np.indices((across, across)).reshape(2, -1) * metres / across + 1
        boxes = shapely.box(400_000 + x, 3_400_000 - y - 4, 400_004 + x, 3_400_000 - y)
        numbers = {"number": [f"{n:09d}" for n in range(len(boxes))]}
        geopandas.GeoDataFrame(numbers, geometry=boxes, crs=CRS).to_crs(4326).to_file(path)
    return path


def size() -> None:
    dates, extent = scene(SIDE, SIDE), SIDE / 2
    registers = [lattice(100_000, extent), lattice(10**6, extent), lattice(10**6, 10 * extent)]

    def rows() -> Iterator[list[object]]:
        for count, register in zip((0, 100_000, 10**6, 10**6), (None, *registers), strict=True):
            taken, summary = measure_command(
                "detect", *dates, *["--footprints", register] * bool(count)
            )
            listed = (summary["buildings"] or {}).get("count", 0)
            yield [f"{count:,}", f"{listed:,}", f"{taken.seconds:.0f}", f"{taken.megabytes:.0f}"]

    print_machine()
    print_table(["Footprints in the file", "Rows", "Seconds", "Peak MB"], rows())


def outlines(mask: Array, transform: Any) -> list[shapely.Polygon]:
    traced = shapes(mask.view(np.uint8), mask, transform=transform)
    return [p.simplify(0.5) for p in (shapely.geometry.shape(g) for g, _ in traced) if p.area > 30]


def places() -> Iterator[tuple[list[Path], list[shapely.Polygon], list[shapely.Polygon]]]:
    """Each tile's dates, the buildings that its labels call changed, and those that stay.

    The last are model-labelled: `changestar2-large-v1` sees them at both dates.
    """
    for label in sorted(LEVIR.glob("label/*")):
        folder = WORK / "register" / label.stem
        dates = [folder / f"{date}.tif" for date in "AB"]
        labelled = read(label)[0] > 127
        for date in dates:
            with create(date, len(labelled), labelled.shape[1]) as dst:
                dst.write(read(next(LEVIR.glob(f"{date.stem}/{label.stem}.*"))))
                transform = dst.transform
        if not (folder / "roofs.tif").exists():
            large: dict[str, Any] = {"model": "changestar2-large-v1", "screen": False}
            geochange.detect(dates[0], dates[1], folder, footprints=lattice(4, 9), **large)
        changed = outlines(labelled, transform)
        standing = outlines(read(folder / "roofs.tif")[0] == 3, transform)
        apart = ~shapely.intersects(standing, shapely.union_all(changed))
        yield (
            dates,
            changed,
            [polygon for polygon, kept in zip(standing, apart, strict=True) if kept],
        )


def statuses() -> None:
    rng, tiles = np.random.default_rng(0), list(places())
    offsets = {
        "on its roofs": lambda: (0, 0),
        "all 3.6 m off": lambda: (3, -2),
        "each up to 3 m off, east and north": lambda: rng.uniform(-3, 3, 2),
    }
    names = ["unchanged", "removed", "built", "new"]

    def row(offset: Any) -> list[str]:
        matched, rows = Counter[str](), Counter[str]()
        for dates, changed, standing in tiles:
            built = ["built", "new"] * len(changed)
            for pair, values in ((dates, built), (dates[::-1], ["removed"] * len(changed))):
                status = ["unchanged"] * len(standing) + values[: len(changed)]
                truth = geopandas.GeoDataFrame(
                    {"status": status}, geometry=standing + changed, crs=CRS
                )
                known = truth.status != "new"
                truth.loc[known, "geometry"] = [
                    translate(p, *offset()) for p in truth.geometry[known]
                ]
                with tempfile.TemporaryDirectory() as out:
                    truth.to_file(true := f"{out}/truth.gpkg")
                    truth.geometry[known].to_file(register := f"{out}/register.gpkg")
                    geochange.detect(pair[0], pair[1], out, footprints=register)
                    scores = geochange.evaluate(out, true).buildings
                assert scores is not None
                for name, found in scores.by_value.items():
                    matched[name] += 2 * found.matched
                    rows[name] += found.predicted + found.true
        return [f"{matched[name] / rows[name]:.2f}" for name in names]

    print(sum(len(t[1]) for t in tiles), "changed and", sum(len(t[2]) for t in tiles), "standing")
    print_table(["Register, F1 by building", *names], ([k, *row(v)] for k, v in offsets.items()))


if __name__ == "__main__":
    logging.getLogger("geochange").setLevel(logging.ERROR)
    WORK.mkdir(exist_ok=True)
    for part in sys.argv[1:] or ("size", "statuses"):
        {"size": size, "statuses": statuses}[part]()
