"""The baseline, the bare engine and `geochange detect` in turns, so that all meet one machine.

A shared machine's speed drifts by a third within minutes, and so does the ratio of two runs in a
row. Here each process is stopped while another runs, and only its own turns count as its time.
Usage: python -m benchmarks.turns [--peer]
"""

import argparse
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mean

from benchmarks.common import WORK, print_machine, print_table, scene
from benchmarks.engines import bare_rate
from geochange._engines.base import Execution
from geochange._zoo.find import find_model

SIDE = 12_288


@dataclass
class Runner:
    """`python ARGUMENTS`, run `turn` seconds at a time and started again whenever it ends."""

    arguments: Sequence[object]
    turn: float
    runs: list[float] = field(default_factory=list)
    _process: subprocess.Popen[bytes] | None = None
    _seconds: float = 0

    def take_turn(self) -> None:
        start = time.perf_counter()
        self._process = self._process or subprocess.Popen(
            [sys.executable, *map(str, self.arguments)], stdout=subprocess.DEVNULL
        )
        self._process.send_signal(signal.SIGCONT)
        try:
            status = self._process.wait(self.turn)
        except subprocess.TimeoutExpired:
            self._process.send_signal(signal.SIGSTOP)
            self._seconds += time.perf_counter() - start
            return
        if status:
            sys.exit(f"{self.arguments} failed with status {status}.")
        self.runs.append(self._seconds + time.perf_counter() - start)
        self._process, self._seconds = None, 0

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()


def in_turns(runners: Collection[Runner]) -> float:
    """Keep all going until the slowest has ended once. Gives the bare engine's Mpx/s meanwhile."""
    model, rates = find_model("changestar2-buildings"), []
    try:
        while not all(runner.runs for runner in runners):
            for runner in runners:
                runner.take_turn()
            rates.append(bare_rate(model, Execution(), 0.5))
    finally:
        for runner in runners:
            runner.stop()
    return mean(rates)


def contenders(out: Path, with_peer: bool) -> dict[str, Runner]:
    paths = scene(SIDE, SIDE)
    detect = ["-m", "geochange", "detect", *paths, "-o", out / "changes", "--overwrite", "--quiet"]
    runners = {"detect": Runner(detect, 1)}
    for name in ("baseline", "peer") if with_peer else ("baseline",):
        runners[name] = Runner(["-m", f"benchmarks.{name}", *paths, out], 1.2)
    return runners


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--peer", action="store_true", help="geoai too; see benchmarks/peer.py")
    arguments = parser.parse_args()
    print_machine()
    WORK.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        runners = contenders(Path(folder), arguments.peer)
        bare = in_turns(runners.values())
    rates = {name: SIDE**2 / 1e6 / mean(r.runs) for name, r in runners.items()}
    times = {name: ", ".join(f"{s:.1f}" for s in runner.runs) for name, runner in runners.items()}
    print_table(
        ["Run", "Seconds", "Mpx/s", "detect's rate over this"],
        (
            [name, times.get(name, ""), f"{rate:.2f}", f"{rates['detect'] / rate:.2f}"]
            for name, rate in (rates | {"bare engine": bare}).items()
        ),
    )
