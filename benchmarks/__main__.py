"""Prints the tables of docs/performance.md and docs/optimizers.md. Name parts to run only those."""

import os
import platform
import re
import sys
from importlib import import_module, metadata
from pathlib import Path

PARTS = {
    "steady": "races", "transient": "races", "studies": "races", "whole_job": "races", "profile": "races",
    "start_up": "processes", "sizes": "processes", "optimizers": "choice",
}  # fmt: skip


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
        for table in getattr(import_module(f"benchmarks.{PARTS[part]}"), part)():
            print(f"\n{table!r}", flush=True)


if __name__ == "__main__":
    main()
