"""A sweep that optimizes at each point of a slow model: in one process, on two workers, and on a local Dask cluster."""

import os
import time
import warnings
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

import optq
from optq.table import Table

POINTS = 40
PLACES = 7_000


def finite_queue(service_rate: float, arrival_rate: float = 1.0) -> dict[str, float]:
    """M/M/1/K, summed state by state in Python. `float` keeps it from being traced."""
    load = float(arrival_rate) / float(service_rate)
    weight, total, customers = 1.0, 0.0, 0.0
    for n in range(PLACES):
        total += weight
        customers += n * weight
        weight = weight * load + 1e-300  # which keeps it clear of the slow subnormal numbers
    return {"mean_system": customers / total}


def shared_sweep() -> Iterator[Table]:
    from distributed import LocalCluster

    problem = optq.Problem(finite_queue, {"service_rate": (5, 20)}, "9 * mean_system + service_rate")
    arrival_rates = np.linspace(2, 4.5, POINTS)

    def timed(**sharing: Any) -> tuple[float, dict[str, Any]]:
        began = time.perf_counter()
        found = optq.sweep(problem, {"arrival_rate": arrival_rates}, optimize=True, **sharing)
        return time.perf_counter() - began, found.values

    optq.minimize(problem)  # so that the first contestant does not pay for imports
    with mock.patch.dict(os.environ, OPTQ_THREADS="1"), warnings.catch_warnings(action="ignore"):
        runs = {"one process": timed(), "two workers, with their start": timed(workers=2)}
        with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
            runs["a local Dask cluster of two"] = timed(scheduler=cluster.scheduler_address)
    alone, table = runs["one process"]
    np.testing.assert_allclose(table["service_rate"], arrival_rates + 3 * np.sqrt(arrival_rates), rtol=1e-5)
    assert all(values == table for _, values in runs.values())
    rows = [[name, seconds, alone / seconds] for name, (seconds, _) in runs.items()]
    yield Table(
        f"A sweep that optimizes at {POINTS} points. The tables are equal", ["on", "s", "times faster"], rows, 3
    )
