"""Prints the tables of docs/performance.md. Name parts to run only those.

A part is any public function in this folder that takes no argument and is annotated `-> Iterator[Table]`.
"""

import ast
import os
import platform
import re
import sys
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path

LIBRARIES = ("numpy", "scipy", "numba", "stormpy", "nbklu", "pygmo")


def is_part(node: ast.FunctionDef) -> bool:
    if node.name.startswith("_") or node.args.args or node.returns is None:
        return False
    return ast.unparse(node.returns) == "Iterator[Table]"


def find_parts() -> dict[str, str]:
    """Each part's module. The files are read and not imported, so that one part does not need another's peers."""
    modules: dict[str, str] = {}
    for path in sorted(Path(__file__).parent.glob("*.py")):
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.FunctionDef) and is_part(node):
                if node.name in modules:
                    sys.exit(f"{modules[node.name]}.py and {path.name} both have a part '{node.name}'. Rename one.")
                modules[node.name] = path.stem
    return modules


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    details = cpuinfo.read_text() if cpuinfo.exists() else ""
    named = re.search(r"model name\s*: (.*)", details)
    processor = named[1] if named else platform.processor()
    if "avx512f" in details:
        vectors = "AVX-512"
    elif "avx2" in details:
        vectors = "AVX2"
    else:
        vectors = platform.machine()
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in LIBRARIES if find_spec(name))
    return f"{processor}, {os.cpu_count()} cores, {vectors}. Python {platform.python_version()}, {versions}."


def main() -> None:
    parts = find_parts()
    chosen = sys.argv[1:] or list(parts)
    for part in chosen:
        if part not in parts:
            sys.exit(f"There is no part '{part}'. Choose from: {', '.join(parts)}.")
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # so that LAPACK picks its best kernels
        os.environ.pop(name, None)
    print(machine())
    for part in chosen:
        for table in getattr(import_module(f"benchmarks.{parts[part]}"), part)():
            print(f"\n{table!r}", flush=True)


if __name__ == "__main__":
    main()
