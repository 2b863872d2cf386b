"""Scores of the shipped models through `detect`, and the measurements behind their defaults.

Needs ../shared. Usage: python -m benchmarks.accuracy [scores|stable|windows|radiometry ...]
"""

import logging
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import geochange
from benchmarks.common import DATA, WORK, create, print_table, read
from geochange._files import rasters_by_stem

LEVIR, CDD = DATA / "pairs/levir/val", DATA / "pairs/cdd/val"
DEFAULT = "changestar2-buildings"
SETS = {DEFAULT: LEVIR, "scdnet-buildings": LEVIR, "p2v-general": CDD}
WINDOWS = {
    DEFAULT: [(256, 256), (272, 256), (512, 512), (528, 512), (576, 512), (1056, 1024), (512, 256)],
    "scdnet-buildings": [(256, 256), (288, 256), (528, 512), (1056, 1024)],
    "p2v-general": [(256, 256), (288, 256), (544, 512), (1056, 1024)],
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
    found = score(paved(DATA / "pairs/naip_stable", 6), model=DEFAULT)[0]
    print(f"\nFlagged in unchanged NAIP: {found.fp / (found.fp + found.tn):.3%}")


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
    parts = {part.__name__: part for part in (scores, stable, windows, radiometry)}
    for name in sys.argv[1:] or parts:
        parts[name]()
