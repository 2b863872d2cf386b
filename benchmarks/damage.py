"""Scores of a damage model by building, through `detect`.

Needs ../shared.
Usage: python -m benchmarks.damage [MODEL [SET PATTERN]]
SET is a folder of ../shared/data/damage, and PATTERN chooses among its pairs by name.
"""

import logging
import sys
import tempfile
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path

import geopandas
import numpy as np
from rasterio.features import shapes
from scipy import ndimage
from shapely.geometry import shape

import geochange
from benchmarks.common import DATA, create, print_table, read
from geochange._files import rasters_by_stem
from geochange._types import Array

GRADES = ["intact", "minor", "major", "destroyed"]
_APART = 2048  # pixels from one pair to the next, so that no two touch


def grades(model: str, folder: Path, pattern: str) -> None:
    """The pairs are laid out as the sheets of one survey, with one layer of true buildings."""
    names = [name for name in rasters_by_stem(folder / "A") if fnmatch(name, pattern)]
    with tempfile.TemporaryDirectory() as temporary:
        work, buildings = Path(temporary), []
        for index, name in enumerate(names):
            for date in "AB":
                values = read(rasters_by_stem(folder / date)[name])
                path, (_, height, width) = work / date / f"{name}.tif", values.shape
                with create(path, height, width, col=index * _APART) as dst:
                    dst.write(values)
            label = read(rasters_by_stem(folder / "damage")[name])[0]
            buildings += shapes(label, label > 0, transform=dst.transform)
        outlines, numbers = [shape(b[0]) for b in buildings], [int(b[1]) for b in buildings]
        truth = geopandas.GeoDataFrame({"damage": numbers}, geometry=outlines, crs="EPSG:32614")
        truth.to_file(work / "truth.gpkg"), truth[["geometry"]].to_file(work / "footprints.gpkg")

        def row(whose: str, footprints: Path | None) -> list[str]:
            geochange.batch(
                work / "A", work / "B", work / whose, model=model, footprints=footprints
            )
            scores = geochange.evaluate(work / whose, work / "truth.gpkg")
            assert scores.buildings and scores.objects
            each = (scores.buildings.by_value[grade].f1 for grade in GRADES)
            return [whose, *(f"{v:.3f}" for v in (scores.f1, *each, scores.objects.f1))]

        print(f"{len(names)} pairs; buildings by grade: {np.bincount(numbers)[1:5].tolist()}")
        rows = [row("true", work / "footprints.gpkg"), row("the model's", None)]
        print_table(["Buildings", "Major or destroyed", *GRADES, "Outlines"], rows)


def nuisances(model: str) -> None:
    """How many of the model's buildings it calls damaged where none is."""
    image = read(DATA / "pairs/levir/val/B/test_7.jpg")
    waves = np.sin(np.arange(image.shape[1]) / 90)
    cloud = np.clip(3 * np.outer(waves, waves) - 0.8, 0, 1)
    cases: dict[str, tuple[Array, Array]] = {
        "Cloud": (image, image + cloud * (245.0 - image)),
        "Haze": (image, 0.55 * image + 100),
        "Shift of 3 m": (image, ndimage.shift(image, (0, 4, 4), order=0, mode="reflect")),
        "Other year and season": (read(DATA / "pairs/levir/val/A/test_7.jpg"), image),
    }

    def rows() -> Iterator[list[object]]:
        for name, dates in cases.items():
            with tempfile.TemporaryDirectory() as work:
                paths = [Path(work, f"{n}.tif") for n in range(2)]
                for path, values in zip(paths, dates, strict=True):
                    with create(path, *values.shape[1:]) as dst:
                        dst.write(values.astype(np.uint8))
                out = Path(work, "out")
                result = geochange.detect(paths[0], paths[1], out, model=model, align=False)
                counts = result.summary["buildings"]["by_damage"]
                yield [name, *(counts.get(grade, 0) for grade in GRADES)]

    print_table(["Later date", *GRADES], rows())


def main(model: str = "changestar2-damage", part: str = "xbd_512/val", pattern: str = "*") -> None:
    logging.getLogger("geochange").setLevel(logging.ERROR)
    grades(model, DATA / "damage" / part, pattern)
    nuisances(model)


if __name__ == "__main__":
    main(*sys.argv[1:])
