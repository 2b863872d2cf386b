"""How `geochange batch` scales from 200 to 2,000 small sheets.

Usage: python -m benchmarks.sheets
"""

from pathlib import Path

import numpy as np

from benchmarks.common import (
    TILE,
    WORK,
    create,
    measure_command,
    print_machine,
    print_table,
    source_tiles,
)

SIDE = 128


def survey(rows: int, cols: int, side: int = SIDE) -> list[Path]:
    folders = [WORK / f"survey-{rows}x{cols}x{side}" / date for date in ("pre", "post")]
    if not (folders[1] / f"{rows - 1:03}_{cols - 1:03}.tif").exists():
        tiles = source_tiles()
        for date, row, col in np.ndindex(2, rows, cols):
            (down, top), (across, left) = divmod(row * side, TILE), divmod(col * side, TILE)
            tile = tiles[(5 * down + across) % len(tiles)][date]
            path = folders[date] / f"{row:03}_{col:03}.tif"
            with create(path, side, side, row * side, col * side, tiled=side >= TILE) as dst:
                dst.write(tile[:, top : top + side, left : left + side])
    return folders


def row(rows: int, cols: int) -> list[object]:
    taken, count = measure_command("batch", *survey(rows, cols))[0], rows * cols
    each = 1000 * taken.seconds / count
    return [f"{count:,}", f"{taken.seconds:.1f}", f"{each:.0f}", f"{taken.megabytes:.0f}"]


if __name__ == "__main__":
    print_machine()
    header = [f"Sheets of {SIDE} pixels", "Seconds", "ms a sheet", "Peak MB"]
    print_table(header, (row(*shape) for shape in ((10, 20), (40, 50))))
