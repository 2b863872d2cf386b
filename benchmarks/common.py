"""Scenes, whole-process measurements and tables for the benchmarks."""

import json
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from affine import Affine

import geochange
from geochange._engines.base import usable_cores
from geochange._raster.gdal import open_raster
from geochange._types import Bytes

DATA = Path(__file__).parents[2] / "shared" / "data"
WORK = Path(tempfile.gettempdir()) / "geochange-benchmarks"
TILE = 1024

# A child's peak starts at its parent's, so a small process in between starts the command.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Measurement:
    seconds: float
    megabytes: float


def measure(*arguments: object) -> Measurement:
    """Wall time and peak resident memory of `python ARGUMENTS`."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True)
    seconds, peak = map(float, done.stdout.split())
    return Measurement(seconds, peak / 1e6)


def measure_command(*arguments: object) -> tuple[Measurement, dict[str, Any]]:
    """A whole `geochange detect` or `batch` into a fresh folder, and its summary."""
    with tempfile.TemporaryDirectory(dir=WORK) as out:
        measurement = measure("-m", "geochange", *arguments, "-o", out, "--quiet")
        return measurement, json.loads(Path(out, "summary.json").read_text())


def read(path: Path) -> Bytes:
    with open_raster(str(path)) as src:
        return np.asarray(src.read())


@cache
def source_tiles() -> list[tuple[Bytes, Bytes]]:
    """Pairs of 1024 pixels: LEVIR's training tiles where they are present, else the sample."""
    WORK.mkdir(exist_ok=True)
    folder = DATA / "pairs/levir/train"
    pairs = [(read(path), read(folder / "B" / path.name)) for path in sorted(folder.glob("A/*"))]
    if pairs:
        return [pair for pair in pairs if pair[0].shape[1:] == (TILE, TILE)]
    scene = geochange.sample(WORK / "sample", overwrite=True)
    return [(np.tile(read(scene.pre), (1, 2, 2)), np.tile(read(scene.post), (1, 2, 2)))]


def create(path: Path, height: int, width: int, row: int = 0, col: int = 0, **options: Any) -> Any:
    """A tiled, deflated RGB GeoTIFF of 0.5 m pixels, open for writing."""
    transform = Affine(0.5, 0, 400_000 + col / 2, 0, -0.5, 3_400_000 - row / 2)
    profile = {
        "count": 3,
        "dtype": "uint8",
        "compress": "deflate",
        "zlevel": 1,
        "tiled": True,
    } | options
    path.parent.mkdir(parents=True, exist_ok=True)
    return rasterio.open(
        path, "w", "GTiff", width, height, crs="EPSG:32614", transform=transform, **profile
    )


def scene(height: int, width: int, label: str = "", **options: Any) -> list[Path]:
    """Both dates of a scene paved with the source tiles. It is kept for later runs."""
    paths = [WORK / f"{height}x{width}{label}-{date}.tif" for date in ("pre", "post")]
    tiles = [] if paths[1].exists() else source_tiles()
    for date, path in enumerate(paths if tiles else []):
        with create(
            partial := WORK / "partial.tif", height, width, bigtiff="if_safer", **options
        ) as dst:
            for top in range(0, height, TILE):
                across = range(top // TILE * 5, top // TILE * 5 + -(-width // TILE))
                strip = np.concatenate([tiles[n % len(tiles)][date] for n in across], 2)
                strip = strip[:, : height - top, :width]
                dst.write(strip, window=((top, top + strip.shape[1]), (0, width)))
        os.replace(partial, path)
    return paths


def tenfold(path: Path, side: int) -> Path:
    """A VRT of ten copies of a scene, one below the other."""
    size = f'xSize="{side}" ySize="{side}"'
    bands = "".join(
        f'<VRTRasterBand dataType="Byte"><ColorInterp>{colour}</ColorInterp>'
        + "".join(
            f"<SimpleSource><SourceFilename>{path}</SourceFilename><SourceBand>{band}</SourceBand>"
            f'<SrcRect xOff="0" yOff="0" {size}/><DstRect xOff="0" yOff="{n * side}" {size}/>'
            "</SimpleSource>"
            for n in range(10)
        )
        + "</VRTRasterBand>"
        for band, colour in enumerate(("Red", "Green", "Blue"), 1)
    )
    path.with_suffix(".vrt").write_text(
        f'<VRTDataset rasterXSize="{side}" rasterYSize="{10 * side}"><SRS>EPSG:32614</SRS>'
        f"<GeoTransform>400000, 0.5, 0, 3400000, 0, -0.5</GeoTransform>{bands}</VRTDataset>"
    )
    return path.with_suffix(".vrt")


def print_machine() -> None:
    names = Path("/proc/cpuinfo").read_text().splitlines() if sys.platform == "linux" else []
    cpu = next(
        (n.partition(": ")[2] for n in names if n.startswith("model name")), platform.processor()
    )
    print(f"{cpu}, {usable_cores()} cores, Python {platform.python_version()}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, each row as soon as it is measured."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
