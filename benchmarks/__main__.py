"""Prints the tables of docs/performance.md. Name parts to run only those."""

import os
import platform
import re
import sys
from importlib import import_module, metadata
from pathlib import Path

PARTS = ("steady", "transient", "retrial", "whole_job", "start_up", "sizes")


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part '{min(unknown)}'. Choose from: {', '.join(PARTS)}.")
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # so that LAPACK picks its best kernels
        os.environ.pop(name, None)
    details = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    processor = next(iter(re.findall(r"model name\s*: (.*)", details)), platform.processor())
    vectors = "AVX-512" if "avx512f" in details else "AVX2" if "avx2" in details else platform.machine()
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "numba", "stormpy"))
    print(f"{processor}, {os.cpu_count()} cores, {vectors}. Python {platform.python_version()}, {versions}.")
    for part in sys.argv[1:] or PARTS:
        module = import_module("benchmarks.processes" if part in ("start_up", "sizes") else "benchmarks.races")
        for table in getattr(module, part)():
            print(f"\n{table!r}", flush=True)


if __name__ == "__main__":
    main()
