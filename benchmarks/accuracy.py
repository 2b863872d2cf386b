"""Scores of the shipped models through `detect`, and the measurements behind their defaults.

Needs ../shared.
Usage: python -m benchmarks.accuracy [scores|stable|windows|polygons|radiometry ...]
"""

import logging
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import shapely

import geochange
from benchmarks.common import DATA, WORK, create, print_table, read
from geochange._files import rasters_by_stem
from geochange._scoring.objects import ObjectCounts

LEVIR, CDD = DATA / "pairs/levir/val", DATA / "pairs/cdd/val"
DEFAULT, OPEN = "changestar2-buildings", "changestar2-open"
SETS = {
    DEFAULT: LEVIR,
    OPEN: LEVIR,
    "scdnet-buildings": LEVIR,
    "p2v-general": CDD,
    "p2v-base": CDD,
    "p2v-coarse": CDD,
}
WINDOWS = {
    DEFAULT: [(256, 256), (272, 256), (512, 512), (528, 512), (576, 512), (1056, 1024), (512, 256)],
    "scdnet-buildings": [(256, 256), (288, 256), (528, 512), (1056, 1024)],
    OPEN: [(256, 256), (512, 512), (528, 512), (1056, 1024)],
    "p2v-general": [(256, 256), (288, 256), (544, 512), (1056, 1024)],
    "p2v-base": [(256, 256), (288, 256), (544, 512), (1056, 1024)],
    "p2v-coarse": [(256, 256), (288, 256), (544, 512), (1056, 1024)],
}


def predict(folder: Path, out: str, swapped: bool = False, **options: Any) -> dict[str, Any]:
    pre, post = (folder / name for name in ("BA" if swapped else "AB"))
    return geochange.batch(pre, post, out, **options).summary


def score(folder: Path, **options: Any) -> tuple[geochange.Scores, dict[str, Any]]:
    with tempfile.TemporaryDirectory() as out:
        summary = predict(folder, out, **options)
        return geochange.evaluate(out, folder / "label"), summary


def scores() -> None:
    def rows() -> Iterator[list[object]]:
        for model, folder in SETS.items():
            for precision, swapped in (("fp32", False), ("int8", False), ("int8", True)):
                found, summary = score(folder, model=model, precision=precision, swapped=swapped)
                figures = (found.precision, found.recall, found.f1, found.objects.f1)
                order = "swapped" if swapped else "as given"
                yield [
                    model,
                    precision,
                    order,
                    *(f"{v:.4f}" for v in figures),
                    summary["polygons_by_type"],
                ]

    print_table(
        ["Model", "Type", "Dates", "Precision", "Recall", "F1", "Object F1", "Polygons"], rows()
    )


def stable() -> None:
    """These pairs are training data, so the share is optimistic."""
    folder = paved(DATA / "pairs/naip_stable", 6)
    for model in (DEFAULT, OPEN):
        found = score(folder, model=model)[0]
        print(f"\n{model} flags {found.fp / (found.fp + found.tn):.3%} of unchanged NAIP.")


def paved(folder: Path, across: int) -> Path:
    """The set's pairs of the largest size as one scene, so that windows have seams to cross."""
    out = WORK / f"paved-{folder.parent.name}-{folder.name}"
    for name in ("A", "B", "label"):
        source = folder / name if (folder / name).exists() else None
        images = [read(path) for path in rasters_by_stem(source or folder / "A").values()]
        size = max(image.shape[1] for image in images)
        images = [image if source else image[:1] * 0 for image in images if image.shape[1] == size]
        rows = [
            np.concatenate(images[n : n + across], 2)
            for n in range(0, len(images) - across + 1, across)
        ]
        # The margin moves the seams of the pieces away from those of the windows.
        values = np.pad(np.concatenate(rows, 1), ((0, 0), (200, 0), (200, 0)), "symmetric")
        with create(out / name / "scene.tif", *values.shape[1:], count=len(values)) as dst:
            dst.write(values)
    return out


def windows() -> None:
    def rows() -> Iterator[list[object]]:
        for model, layouts in WINDOWS.items():
            folder = paved(SETS[model], 2 if SETS[model] == LEVIR else 10)
            for window, stride in layouts:
                found = score(folder, model=model, window=window, stride=stride)[0]
                yield [model, window, stride, f"{(window / stride) ** 2:.2f}", f"{found.f1:.4f}"]

    print_table(["Model", "Window", "Stride", "Relative cost", "F1"], rows())


def polygons() -> None:
    """Object scores of the default model's polygons, and the overlap of all with the truth."""

    def shapes(raster: Path, **options: Any) -> Any:
        made = geochange.vectorize(raster, WORK / "shapes.gpkg", gsd=0.5, overwrite=True, **options)
        return geopandas.read_file(made.polygons, layer="changes").geometry.to_numpy()

    def row(out: Path, **options: Any) -> list[object]:
        counts, common, union, vertices = ObjectCounts(), 0.0, 0.0, 0
        for name, true in truth.items():
            found = shapes(out / "sheets" / name / "change.tif", **options)
            counts.add([found], [true])
            first, second = shapely.union_all(found), shapely.union_all(true)
            common, union = common + (first & second).area, union + (first | second).area
            vertices += shapely.get_num_coordinates(found).sum()
        scores = counts.scores()
        figures = (scores.precision, scores.recall, scores.f1, common / union)
        return [options, *(f"{v:.3f}" for v in figures), round(vertices / counts.predicted)]

    truth = {name: shapes(path) for name, path in rasters_by_stem(LEVIR / "label").items()}
    trials: list[dict[str, Any]] = [{"min_area": area} for area in (0, 5, 10, 15, 20, 30, 50)]
    trials += [{"min_area": 15, "simplify": metres} for metres in (0.5, 0.75, 1, 2)]
    trials += [{"min_area": 15, "regularize": True}]
    with tempfile.TemporaryDirectory() as out:
        predict(LEVIR, out, model=DEFAULT)
        header = ["Options", "Precision", "Recall", "Object F1", "IoU", "Vertices"]
        print_table(header, (row(Path(out), **options) for options in trials))


def radiometry() -> None:
    rows = (
        [
            model,
            *(
                f"{score(folder, model=model, match_radiometry=on)[0].f1:.4f}"
                for on in (False, True)
            ),
        ]
        for model, folder in SETS.items()
    )
    print_table(["Model", "F1", "F1 with --match-radiometry"], rows)


if __name__ == "__main__":
    logging.getLogger("geochange").setLevel(logging.ERROR)
    parts = {part.__name__: part for part in (scores, stable, windows, polygons, radiometry)}
    for name in sys.argv[1:] or parts:
        parts[name]()
