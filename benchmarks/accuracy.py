"""Scores of the shipped models through `detect`, and the measurements behind their defaults.

Needs ../shared.
Usage: python -m benchmarks.accuracy [PART ...] [MODEL ...]
Parts: scores, stable, failures; and windows, polygons, radiometry, which have their own models.
"""

import logging
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import shapely
from scipy import ndimage

import geochange
from benchmarks.common import DATA, WORK, create, print_table, read
from geochange._files import rasters_by_stem
from geochange._scoring.objects import ObjectCounts

LEVIR, CDD = DATA / "pairs/levir/val", DATA / "pairs/cdd/val"
DEFAULT, OPEN = "changestar2-buildings", "changestar2-open"
ABROAD = [DATA / "pairs/elsewhere" / name for name in ("france", "egypt")]
BUILDING_MODELS = [DEFAULT, OPEN, "changestar2-large", "changestar2-large-open"]
BUILDING_MODELS += [f"{name}-v1" for name in BUILDING_MODELS]
BUILDING_MODELS += [f"{DEFAULT}-v2", f"{OPEN}-v2", "scdnet-buildings"]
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


def shapes(raster: Path, **options: Any) -> Any:
    made = geochange.vectorize(raster, WORK / "shapes.gpkg", gsd=0.5, overwrite=True, **options)
    return geopandas.read_file(made.polygons, layer="changes").geometry.to_numpy()


def figures(folder: Path, model: str, **options: Any) -> tuple[float, ...]:
    """Pixel precision, recall and F1; and object F1 of the polygons, shaped as the card says."""
    card, counts = geochange.show_model(model), ObjectCounts()
    shaping = {key: card[key] for key in ("min_area", "simplify")}
    with tempfile.TemporaryDirectory() as out:
        predict(folder, out, model=model, **options)
        pixels = geochange.evaluate(out, folder / "label")
        for name, label in rasters_by_stem(folder / "label").items():
            counts.add(
                [shapes(Path(out, "sheets", name, "change.tif"), **shaping)], [shapes(label)]
            )
    return pixels.precision, pixels.recall, pixels.f1, counts.scores().f1


def chosen(models: Iterable[str]) -> list[str]:
    """The models that the command line names, or else `models`."""
    return [word for word in sys.argv[1:] if word not in PARTS] or list(models)


def scores() -> None:
    def rows() -> Iterator[list[object]]:
        for model in chosen(dict.fromkeys([*BUILDING_MODELS, *SETS])):
            home = SETS.get(model, LEVIR)
            runs = [(home, "fp32", False), (home, "int8", False), (home, "int8", True)]
            if home == LEVIR:
                runs += [(folder, "int8", order) for folder in ABROAD for order in (False, True)]
            for folder, precision, swapped in runs:
                found = figures(folder, model, precision=precision, swapped=swapped)
                order = "swapped" if swapped else "as given"
                name = f"{folder.parent.name}/{folder.name}"
                yield [model, name, precision, order, *(f"{v:.3f}" for v in found)]

    print_table(["Model", "Set", "Type", "Dates", "Precision", "Recall", "F1", "Object F1"], rows())


def failures() -> None:
    """The share flagged where nothing changed, and F1 where something did but is harder to see."""
    tile = "test_7.jpg"
    pre, post = (read(LEVIR / date / tile) for date in "AB")
    truth = read(LEVIR / "label/test_7.png")[0] > 0
    waves = np.sin(np.arange(len(truth)) / 90)
    cloud = np.clip(3 * np.outer(waves, waves) - 0.8, 0, 1)
    grey = ndimage.gaussian_filter(pre.mean(0), 1) + np.random.default_rng(0).normal(
        0, 6, truth.shape
    )
    unchanged = {
        "Cloud": (post, post + cloud * (245.0 - post)),
        "Shift of 3 m": (post, ndimage.shift(post, (0, 4, 4), order=0, mode="reflect")),
    }
    changed = {"Haze": (pre, 0.55 * post + 100), "Grey date": (np.stack([grey] * 3), post)}

    def found(model: str, *dates: Any) -> Any:
        paths = [WORK / f"failure-{n}.tif" for n in range(2)]
        for path, values in zip(paths, dates, strict=True):
            with create(path, *values.shape[1:], count=3) as dst:
                dst.write(values.clip(0, 255).astype(np.uint8))
        with tempfile.TemporaryDirectory() as out:
            result = geochange.detect(paths[0], paths[1], out, model=model, align=False)
            return read(result.change)[0] == 1

    def on_intact_ground(model: str) -> float:
        """Real pairs from before and after disasters, away from the damaged buildings."""
        folder, flagged = DATA / "damage/xbd_512/val", []
        for name, path in list(rasters_by_stem(folder / "damage").items())[::4]:
            intact = ~ndimage.maximum_filter(read(path)[0] > 1, 21)
            dates = (read(rasters_by_stem(folder / date)[name]) for date in "AB")
            flagged.append(found(model, *dates)[intact])
        return float(np.concatenate(flagged).mean())

    def row(model: str) -> list[str]:
        shares = [on_intact_ground(model), *(found(model, *d).mean() for d in unchanged.values())]
        masks = (found(model, *dates) for dates in changed.values())
        f1s = (2 * (mask & truth).sum() / (mask.sum() + truth.sum()) for mask in masks)
        return [model, *(f"{share:.2%}" for share in shares), *(f"{f1:.3f}" for f1 in f1s)]

    print_table(["Model", "xBD", *unchanged, *changed], map(row, chosen(BUILDING_MODELS)))


def stable() -> None:
    """These pairs are training data, so the share is optimistic."""
    folder = paved(DATA / "pairs/naip_stable", 6)
    for model in chosen([DEFAULT, OPEN]):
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


PARTS = {part.__name__: part for part in (scores, stable, failures, windows, polygons, radiometry)}

if __name__ == "__main__":
    logging.getLogger("geochange").setLevel(logging.ERROR)
    for name in [word for word in sys.argv[1:] if word in PARTS] or PARTS:
        PARTS[name]()
