"""The distribution of a wait: its speed in a search, and many random stations against individual customers."""

import sys
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import optq
from benchmarks.shop import designs
from benchmarks.timing import Runner, race
from optq.table import Table

BATCH = 1_000
SEEDS = range(200)
BOXES = {"spares_feedback": (3, 10), "wear_maintenance": (1.5, 4)}


def percentiles() -> Iterator[Table]:
    rows = []
    for model, rates in BOXES.items():
        for formula in ("availability", "p_wait_over(1)", "sojourn_quantile(0.95)"):
            problem = optq.Problem(model, {"service_rate": rates}, formula)
            batch = designs(problem, BATCH)
            alone = partial(problem.model_at({"service_rate": batch[0, 0]}).solve, measures=[formula])
            times = race(batch=Runner(partial(problem, batch), BATCH), alone=Runner(alone))
            rows.append([model, formula, times["batch"], times["alone"] / times["batch"]])
    yield Table("Waits", ["model", "measure", "µs a design", "times faster than one solve"], rows)


def station_waits() -> Iterator[Table]:
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
    from stations.generator import random_station
    from stations.test_waits_of_stations import can_wait_in_turn, disagreements

    seeds = [seed for seed in SEEDS if can_wait_in_turn(random_station(seed))]
    with warnings.catch_warnings(action="ignore", category=optq.Notice):
        wrong = [[seed, found] for seed in seeds for found in disagreements(seed)]
    yield Table(f"Waits that disagree, of {len(seeds)} random stations", ["seed", "what"], wrong or [["", "none"]])
