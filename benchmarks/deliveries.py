"""What the checks of the imagery cost, a whole Sentinel-2 pair, and the harm of a shift.

Usage: python -m benchmarks.deliveries plain [--against CHECKOUT] | sentinel [--side N] | shifts
"""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

import numpy as np
import rasterio
from affine import Affine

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
from benchmarks.turns import SIDE, Runner
from geochange._types import Array

_RUNS = 2
_METRES = {"B02": 10, "B03": 10, "B04": 10, "B08": 10}
_METRES |= dict.fromkeys(("B05", "B06", "B07", "B8A", "B11", "B12", "SCL"), 20)


def plain(checkout: Path | None) -> Iterator[list[object]]:
    """In turns. Another checkout is given this one's model, so that only the code differs."""
    model = Path(geochange.__file__).parents[1] / "models/changestar2-buildings"
    here = ["-m", "geochange"]
    commands = {"default": here, "--keep-collars --no-align": here}
    if checkout:
        model = checkout / model.relative_to(model.parents[1])
        start = f"import runpy, sys; sys.path[0] = {str(checkout)!r}; "
        start += "runpy.run_module('geochange', run_name='__main__')"
        commands = {"default": here, "the other checkout": ["-c", start]}
    with tempfile.TemporaryDirectory(dir=WORK) as out:
        runners = {}
        for number, (name, command) in enumerate(commands.items()):
            options = ["--model", model, "-o", Path(out, str(number)), "--overwrite", "--quiet"]
            flags = name.split() if name.startswith("--") else []
            runners[name] = Runner([*command, "detect", *scene(SIDE, SIDE), *options, *flags], 0.5)
        try:
            while any(len(runner.runs) < _RUNS for runner in runners.values()):
                for runner in runners.values():
                    runner.take_turn()
        finally:
            for runner in runners.values():
                runner.stop()
    for name, runner in runners.items():
        ratio = mean(runners["default"].runs[:_RUNS]) / mean(runner.runs[:_RUNS])
        yield [name, ", ".join(f"{s:.1f}" for s in runner.runs[:_RUNS]), f"{ratio:.3f}"]


def _product(date: int, side: int) -> Path:
    """JPEG 2000 bands in tiles of 1,024, paved with Taizhou. The later date has clouds.

    Encoding is slow, so the bands of one resolution are copies of one file.
    """
    root = WORK / f"S2A_MSIL2A_{side}_{date}_T51SKR.SAFE"
    ground = read(DATA / f"geotiff/landsat_taizhou/t{date + 1}.tif").astype("uint16") * 20
    made: dict[int, Path] = {}
    for band, metres in _METRES.items():
        path = root / f"GRANULE/L2A/IMG_DATA/R{metres}m/T51SKR_{date}_{band}_{metres}m.jp2"
        if band != "SCL" and made.setdefault(metres, path) != path and not path.exists():
            shutil.copy(made[metres], path)
        if path.exists():
            continue
        at = np.arange(side * 10 // metres) * (metres // 10)
        values: Array = ground[2 if metres == 10 else 4][np.ix_(at % 400, at % 400)]
        if band == "SCL":
            is_cloud = np.outer(at % 2000 < 600, at % 3000 < 900) & bool(date)
            values = np.where(is_cloud, 9, 4).astype("uint8")
        path.parent.mkdir(parents=True, exist_ok=True)
        with rasterio.open(
            partial := WORK / "partial.jp2", "w", "JP2OpenJPEG", *values.shape, 1, "EPSG:32651",
            Affine(metres, 0, 199_980, 0, -metres, 3_600_000), values.dtype, quality=100,
            reversible=True,
        ) as dst:  # fmt: skip
            dst.write(values, 1)
        partial.replace(path)
    return root


def sentinel(side: int) -> Iterator[list[object]]:
    taken, summary = measure_command("detect", _product(0, side), _product(1, side))
    figures = f"{summary['unseen_share']:.1%}", f"{summary['polygon_count']:,}"
    yield [f"{side:,}²", f"{taken.seconds:.0f}", f"{taken.megabytes:.0f}", *figures]


def _changed(pre: Array, post: Array, shift: int, model: str = "auto") -> Array:
    """With POST moved east, and without the first 16 columns."""
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        paths = Path(folder, "pre.tif"), Path(folder, "post.tif")
        for path, values in zip(paths, (pre[..., 16:], post[..., 16 - shift :]), strict=True):
            with create(path, pre.shape[1], pre.shape[2] - 16, count=len(pre)) as dst:
                dst.write(values[..., : pre.shape[2] - 16])
        result = geochange.detect(*paths, Path(folder, "out"), align=False, model=model)
        return np.asarray(read(result.change)[0] == 1)


def shifts() -> Iterator[list[object]]:
    suburb = read(DATA / "pairs/levir/val/B/test_7.jpg")
    landsat = [read(DATA / f"geotiff/landsat_taizhou/t{n}.tif") for n in (1, 2)]
    label = read(DATA / "geotiff/landsat_taizhou/label.tif")[0, :, 16:]
    for shift in (0, 1, 2, 4, 6, 8, 10, 12, 16):
        found = _changed(landsat[0], landsat[1], shift, "irmad") & (label != 255)
        f1 = 2 * (found & (label == 1)).sum() / (found.sum() + (label == 1).sum())
        yield [shift, f"{_changed(suburb, suburb, shift).mean():.2%}", f"{f1:.2f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("part", choices=["plain", "sentinel", "shifts"])
    parser.add_argument("--against", type=Path)
    parser.add_argument("--side", type=int, default=10_980)
    arguments = parser.parse_args()
    print_machine()
    WORK.mkdir(exist_ok=True)
    if arguments.part == "plain":
        print_table(["Run", "Seconds", "Default over this"], plain(arguments.against))
    elif arguments.part == "sentinel":
        print_table(
            ["Pixels", "Seconds", "Peak MB", "Unseen", "Polygons"], sentinel(arguments.side)
        )
    else:
        print_table(["Shift", "Default model, flagged", "irmad, F1"], shifts())
