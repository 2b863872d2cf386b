"""The peers' way, the bare engine and whole-process `geochange detect`, side by side.

Usage: python -m benchmarks.speed [--side 12288] [--no-baseline]
"""

import argparse
from collections.abc import Iterator

from benchmarks.common import (
    WORK,
    Measurement,
    measure,
    measure_command,
    print_machine,
    print_table,
    scene,
    tenfold,
)
from benchmarks.engines import bare_rate
from geochange._engines.base import Execution
from geochange._zoo.find import find_model


def row(
    name: str, side: int, taken: Measurement, stages: str = "", copies: int = 1
) -> list[object]:
    rate = copies * side**2 / 1e6 / taken.seconds
    return [
        name,
        f"{side:,} x {copies * side:,}",
        f"{taken.seconds:.1f}",
        f"{rate:.2f}",
        f"{taken.megabytes:.0f}",
        stages,
    ]


def detect(side: int, *options: str, copies: int = 1) -> list[object]:
    paths = [tenfold(path, side) if copies > 1 else path for path in scene(side, side)]
    taken, summary = measure_command("detect", *paths, *options)
    timings = summary["timings"]
    del timings["total"]
    stages = {"start": taken.seconds - sum(timings.values())} | timings
    name = " ".join(["detect", *options]) + f" ({summary['precision']})"
    return row(name, side, taken, ", ".join(f"{k} {v:.1f}" for k, v in stages.items()), copies)


def rows(side: int, baseline: bool) -> Iterator[list[object]]:
    """The machine's speed drifts, so the main run is taken before and after the long ones."""
    paths = scene(side, side)
    yield detect(side)
    if baseline:
        yield row("baseline", side, measure("-m", "benchmarks.baseline", *paths, WORK))
    rate = bare_rate(find_model("changestar2-buildings"), Execution(), 8)
    yield ["bare engine", "", "", f"{rate:.2f}", "", ""]
    yield detect(side)
    yield detect(side, copies=10)
    yield detect(side)
    yield detect(side // 3)
    yield detect(side, "--precision", "fp32")
    yield detect(side // 6, "--protocol", "levir")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--side", type=int, default=12_288)
    parser.add_argument("--no-baseline", action="store_true")
    arguments = parser.parse_args()
    print_machine()
    header = ["Run", "Pixels", "Seconds", "Mpx/s", "Peak MB", "Seconds by stage"]
    print_table(header, rows(arguments.side, not arguments.no_baseline))
    best = min(measure("-m", "geochange", "--help").seconds for _ in range(5))
    print(f"\ngeochange --help: {best:.2f} s")
