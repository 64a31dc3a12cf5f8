"""What must be measured in a fresh process: start-up, compilation, and the time and memory of large chains."""

import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import optq
from optq.table import Table

# A child starts from its parent's peak memory, so the parent must be a small process.
LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def measured(*words: str, **environment: str) -> tuple[float, float]:
    """The seconds and peak megabytes of `python *words`."""
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *words]
    seconds, memory = map(float, subprocess.check_output(command, env=os.environ | environment).split())
    return seconds, memory / (2**20 if sys.platform == "darwin" else 2**10)


def start_up() -> Iterator[Table]:
    def best(*words: str) -> tuple[float, float]:
        return min(measured("-m", "optq", *words) for _ in range(5))

    solve = ["solve", "studies/hybrid_vacation.toml", "--set", "service_rate=12", "--set", "repair_rate=1"]
    infinite = ["solve", "studies/wear_maintenance.toml"]
    with TemporaryDirectory() as folder:

        def run(study: str, name: str, **environment: str) -> tuple[float, float]:
            return measured("-m", "optq", "run", study, "--out", f"{folder}/{name}", **environment)

        many = Path(folder, "many.toml")
        many.write_text(optq.load_study("hybrid_vacation").text.partition("[compare]")[0] + "[compare]\nruns = 1000")
        cache = {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        rows = {
            "optq --help": best("--help"),
            "optq solve": best(*solve),
            "optq solve, compiling": measured("-m", "optq", *solve, NUMBA_CACHE_DIR=f"{folder}/solve"),
            "optq solve wear_maintenance, compiling": measured(
                "-m", "optq", *infinite, NUMBA_CACHE_DIR=f"{folder}/wear"
            ),
            "optq run hybrid_vacation, compiling": run("hybrid_vacation", "first", **cache),
            "optq run hybrid_vacation": run("hybrid_vacation", "second", **cache),
            "optq run, 3 × 1,000 runs of 3,000": run(str(many), "many", **cache),
        }
    formats = {"s": ".2f", "MB": ",.0f"}
    yield Table("Commands", ["command", "s", "MB"], [[name, *row] for name, row in rows.items()], formats=formats)


@dataclass(frozen=True)
class Tandem(optq.MarkovModel):
    """Two finite queues in a row. A second one of 10 places makes a narrow chain."""

    first: int
    second: int

    def start(self) -> tuple[int, int]:
        return 0, 0

    def transitions(self, state: tuple[int, int]) -> Iterator[tuple[tuple[int, int], float]]:
        a, b = state
        if a + 1 < self.first:
            yield (a + 1, b), 1.0
        if a > 0 and b + 1 < self.second:
            yield (a - 1, b + 1), 1.2
        if b > 0:
            yield (a, b - 1), 1.1

    def rewards(self, state: tuple[int, int]) -> dict[str, float]:
        return {"admitted": 1.0 * (state[0] + 1 < self.first), "served": 1.1 * (state[1] > 0)}


def sizes() -> Iterator[Table]:
    def solved(first: int, second: int) -> tuple[float, float]:
        return measured("-m", "benchmarks.processes", str(first), str(second))

    solved(300, 40)  # compiles what the others need
    idle = min(solved(2, 2) for _ in range(3))
    shapes = [(1_000, 10), (10_000, 10), (100_000, 10), (300, 300)]
    rows = [[f"{a:,} × {b}", a * b, *(x - start for x, start in zip(solved(a, b), idle))] for a, b in shapes]
    title = f"A tandem queue, explored and solved, beyond a start-up of {idle[0]:.1f} s and {idle[1]:.0f} MB"
    yield Table(title, ["places", "states", "s", "MB"], rows, formats={"s": ".2f", "MB": ",.0f"})


if __name__ == "__main__":
    found = Tandem(*map(int, sys.argv[1:])).solve()
    sys.exit(abs(found["admitted"] / found["served"] - 1) > 1e-10)
