"""The baseline and `geochange detect` in short turns, so that both meet the same machine.

A shared machine's speed drifts by a third within minutes, and so does the ratio of two runs in a
row. Here each process is stopped while the other runs, and only its own turns count as its time.
Usage: python -m benchmarks.turns
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence

from benchmarks.common import WORK, print_machine, print_table, scene

SIDE = 12_288
TURNS = {"baseline": 4.5, "detect": 1.0}  # seconds, so that both end at about the same time


def in_turns(commands: Mapping[str, Sequence[object]]) -> dict[str, float]:
    """The seconds that each `python COMMAND` took with the machine to itself."""
    seconds = dict.fromkeys(commands, 0.0)
    started: dict[str, subprocess.Popen[bytes]] = {}
    unfinished = list(commands)
    try:
        while unfinished:
            name, start = unfinished.pop(0), time.perf_counter()
            if name not in started:
                command = [sys.executable, *map(str, commands[name])]
                started[name] = subprocess.Popen(command, stdout=subprocess.DEVNULL)
            process = started[name]
            process.send_signal(signal.SIGCONT)
            try:
                if status := process.wait(TURNS[name]):
                    sys.exit(f"{name} failed with status {status}.")
            except subprocess.TimeoutExpired:
                os.kill(process.pid, signal.SIGSTOP)
                unfinished.append(name)
            seconds[name] += time.perf_counter() - start
    finally:
        for process in started.values():
            process.kill()
    return seconds


if __name__ == "__main__":
    print_machine()
    paths = scene(SIDE, SIDE)
    with tempfile.TemporaryDirectory(dir=WORK) as out:
        taken = in_turns(
            {
                "baseline": ["-m", "benchmarks.baseline", *paths, WORK],
                "detect": ["-m", "geochange", "detect", *paths, "-o", out, "--quiet"],
            }
        )
    rows = ([name, f"{s:.1f}", f"{SIDE**2 / 1e6 / s:.2f}"] for name, s in taken.items())
    print_table(["Run", "Seconds", "Mpx/s"], rows)
    print(f"\ndetect is {taken['baseline'] / taken['detect']:.2f} times as fast.")
