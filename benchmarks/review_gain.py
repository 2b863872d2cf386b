"""What `train --from-review` gains, with verdicts simulated from labels. Run by review.py."""

import csv
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import shapely
from rasterio.features import rasterize, shapes

import geochange
from benchmarks.common import DATA, print_table, read
from geochange._review.book import Key
from geochange._review.session import Desk

_SMALLEST = 60  # pixels, as the models' least area


def _label(tile: Path) -> Path:
    return next((tile.parents[1] / "label").glob(f"{tile.stem}.*"))


def _name(tile: Path) -> str:
    return f"{tile.parents[1].name}_{tile.stem}"


def run(tiles: Sequence[Path], model: str | Path, out: Path) -> Path:
    with (listed := out.with_suffix(".csv")).open("w", newline="") as file:
        rows = [(tile, tile.parents[1] / "B" / tile.name, _name(tile)) for tile in tiles]
        csv.writer(file).writerows([("pre", "post", "name"), *rows])
    return geochange.batch(manifest=listed, out=out, model=model, gsd=0.5, align=False).out


def simulate(results: Path, tiles: Sequence[Path], most: int) -> int:
    """Accepts a polygon that is mostly change, rejects the others, and draws what is mostly missed.

    Of more than `most` verdicts, a random choice is given.
    """
    session = Desk(results, (None, None)).session
    rows = session.book.rows("changes", session.catalogue("changes").fids.tolist()).values()
    steps: list[tuple[Key | int, str | shapely.Polygon]] = []
    for tile in tiles:
        truth = read(_label(tile))[0] > 127
        found = np.zeros_like(truth)
        for row in (row for row in rows if row.sheet == _name(tile)):
            inside = rasterize([shapely.from_wkb(row.geometry)], truth.shape) > 0
            is_right = truth[inside].mean() > 0.5
            found |= inside & is_right
            steps.append((Key("changes", row.fid), "accepted" if is_right else "rejected"))
        for outline, _ in shapes(truth.view(np.uint8), truth):
            shape = shapely.Polygon(outline["coordinates"][0]).simplify(1)
            if shape.area >= _SMALLEST and found[rasterize([shape], truth.shape) > 0].mean() < 0.5:
                steps.append((session.map_of_sheet[_name(tile)], shape))
    for number in (order := np.random.default_rng(0).permutation(len(steps))[:most]):
        where, what = steps[number]
        if isinstance(where, Key):
            session.judge("simulated", where, {"verdict": what})
        elif not isinstance(what, str):
            session.draw("simulated", "changes", session.maps[where], list(what.exterior.coords))
    return len(order)


def counts(tiles: Sequence[Path], model: str | Path, out: Path) -> np.typing.NDArray[np.int64]:
    """Twice the hits and the sum of both sides: for pixels, then for objects."""
    run(tiles, model, out)
    total = np.zeros(4, np.int64)
    for tile in tiles:
        s = geochange.evaluate(out / "sheets" / _name(tile) / "change.tif", _label(tile))
        objects = 2 * s.objects.matched, s.objects.predicted + s.objects.true
        total += (2 * s.tp, 2 * s.tp + s.fp + s.fn, *objects)
    return total


def trial(
    model: str, folds: Sequence[tuple[Sequence[Path], Sequence[Path]]], most: int
) -> list[str]:
    """Each fold has the tiles to review and those to score on. Their counts are pooled."""
    totals, verdicts, seconds, kept = np.zeros((2, 4), np.int64), [], [], []
    for reviewed, apart in folds:
        with tempfile.TemporaryDirectory() as name:
            results, tuned = run(reviewed, model, Path(name, "results")), Path(name, "tuned")
            verdicts.append(str(simulate(results, reviewed, most)))
            start = time.perf_counter()
            scores = geochange.train(out=tuned, from_review=results).scores
            seconds.append(f"{time.perf_counter() - start:.0f}")
            kept.append(f"{scores['f1_before']:.2f} to {scores['f1']:.2f}")
            models: list[str | Path] = [model, tuned]
            totals += [counts(apart, m, Path(name, f"apart{n}")) for n, m in enumerate(models)]
    gains = (" to ".join(f"{f1:.3f}" for f1 in totals[:, n] / totals[:, n + 1]) for n in (0, 2))
    return [", ".join(verdicts), ", ".join(seconds), ", ".join(kept), *gains]


def _tiles(folder: str) -> list[Path]:
    return sorted(DATA.glob(f"pairs/{folder}/A/*"))


def _rows() -> Iterator[list[str]]:
    levir = [(_tiles("levir/train"), _tiles("levir/val"))]
    yield ["changestar2-open-v2", "LEVIR-CD", *trial("changestar2-open-v2", levir, 300)]
    tiles = _tiles("elsewhere/*")
    halves = [(tiles[::2], tiles[1::2]), (tiles[1::2], tiles[::2])]
    yield [
        "changestar2-buildings-v2",
        "France and Egypt",
        *trial("changestar2-buildings-v2", halves, 300),
    ]


def print_gains() -> None:
    header = "Model", "Imagery", "Verdicts", "Seconds", "F1, kept back", "Pixel F1", "Object F1"
    print_table(header, _rows())
