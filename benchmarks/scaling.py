"""Screening, a Dask worker and a survey of sheets, each against the plain run of the same ground.

Usage: python -m benchmarks.scaling [screening] [dask] [sheets]
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import geochange
from benchmarks.common import (
    DATA,
    TILE,
    WORK,
    create,
    measure,
    measure_command,
    print_machine,
    print_table,
    read,
    scene,
    source_tiles,
)
from benchmarks.sheets import survey

_SIDE = 8192
_CELL, _CELLS = 256, (10, 12)  # of the quiet scene


def _quiet_scene() -> list[Path]:
    """Real pairs of unchanged suburbs, and a tenth of the ground from a LEVIR-CD tile."""
    paths = [WORK / f"quiet-{date}.tif" for date in "AB"]
    names = sorted(path.name for path in (DATA / "pairs/naip_stable/A").iterdir())
    for date, path in enumerate(paths):
        cells = [read(DATA / "pairs/naip_stable" / "AB"[date] / name) for name in names]
        rows = [cells[n * _CELLS[1] : (n + 1) * _CELLS[1]] for n in range(_CELLS[0])]
        values = np.block(rows)
        busy = read(DATA / "pairs/levir/val" / "AB"[date] / "test_7.jpg")
        values[:, TILE : TILE + 3 * _CELL, TILE : 2 * TILE] = busy[:, : 3 * _CELL]
        with create(path, *values.shape[1:]) as dst:
            dst.write(values)
    return paths


def screening() -> Iterator[tuple[str, float, float]]:
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        command = "-m", "geochange", "detect", *_quiet_scene(), "--model", "changestar2-large"
        whole, screened = (
            measure(*command, flag, "-o", Path(folder, flag), "--quiet").seconds
            for flag in ("--no-screen", "--screen")
        )
        f1 = geochange.evaluate(Path(folder, "--screen"), Path(folder, "--no-screen")).f1
    yield f"screened; F1 {f1:.3f} against unscreened", whole, screened


def dask() -> Iterator[tuple[str, float, float]]:
    from distributed import Client, LocalCluster

    paths, where = scene(_SIDE, _SIDE), "127.0.0.1"
    with LocalCluster(n_workers=0, host=where, dashboard_address=f"{where}:0") as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", where]
        command += ["--no-dashboard", "--dashboard-address", f"{where}:0"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as worker:
            try:
                with Client(address) as client:
                    client.wait_for_workers(1, timeout=60)
                local = measure_command("detect", *paths)[0].seconds
                spread = measure_command("detect", *paths, "--scheduler", address)[0].seconds
            finally:
                worker.terminate()
    yield "one Dask worker", local, spread


def sheets() -> Iterator[tuple[str, float, float]]:
    folders, count = survey(_SIDE // TILE, _SIDE // TILE, TILE), (_SIDE // TILE) ** 2
    whole = measure_command("detect", *scene(_SIDE, _SIDE))[0].seconds
    yield f"{count} sheets of {TILE:,}²", whole, measure_command("batch", *folders)[0].seconds


if __name__ == "__main__":
    print_machine()
    source_tiles()
    parts = {"screening": screening, "dask": dask, "sheets": sheets}
    rows = (row for name in sys.argv[1:] or parts for row in parts[name]())
    print_table(
        ["Run", "Plain, seconds", "This, seconds", "Rate over the plain run's"],
        ([name, f"{a:.1f}", f"{b:.1f}", f"{a / b:.2f}"] for name, a, b in rows),
    )
