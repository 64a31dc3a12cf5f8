"""The long run of tests/proof/test_textbook_queues.py."""

import sys
import time
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from optq.table import Table

PROBLEMS = 600


def textbook_proofs() -> Iterator[Table]:
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
    fault_of, began = import_module("proof.textbook_queues").fault_of, time.process_time()
    faults = [[seed, fault] for seed in range(PROBLEMS) if (fault := fault_of(seed))]
    row = [PROBLEMS, PROBLEMS - len(faults), time.process_time() - began]
    yield Table("Round-numbered queues against exact fractions", ["problems", "proven and right", "CPU s"], [row], 3)
    if faults:
        yield Table("Faults", ["seed", "fault"], faults)
