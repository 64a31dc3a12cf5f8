"""How each optimizer fares on the shipped studies."""

import time
from collections.abc import Iterator

import numpy as np

import optq
from optq.table import Table

STUDIES = ("hybrid_vacation", "retrial_maintenance", "retrial_phase_repair", "wear_maintenance", "spares_feedback")
OPTIMIZERS = (
    "quasi-newton", "nelder-mead", "direct", "de", "pso", "pyswarms:global", "pyswarms:local", "gwo",
    "mealpy:OriginalGWO", "grid", "random", {"name": "tpe", "evaluations": 150},
)  # fmt: skip


def optimizers() -> Iterator[Table]:
    columns, overheads, autos = [], [], []
    for study in STUDIES:
        optq.minimize(optq.load_study(study).problem)  # loads the kernels
        problem, began = optq.load_study(study).problem, time.perf_counter()
        best = optq.minimize(problem)
        autos.append([study, best.evaluations, time.perf_counter() - began])
        found = optq.compare(problem, OPTIMIZERS, runs=10, evaluations=3000, seed=1, target=1e-4).summary
        columns.append([f"{row['expected_evaluations']:,.0f}".replace("inf", "–") for row in found])
        overheads.append([1e6 * row["seconds"] / row["evaluations"] for row in found])
    rows = [list(row) for row in zip(found["optimizer"], *columns, np.min(overheads, axis=0).tolist())]
    title = "Expected evaluations to a gap of 1e-4, from 10 runs of 3,000 (tpe: 150)"
    yield Table(title, ["optimizer", *STUDIES, "µs each"], rows, formats={"µs each": ",.1f"})
    yield Table("auto, with tracing", ["study", "evaluations", "s"], autos, 2)
