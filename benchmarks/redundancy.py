"""Whether `auto` reaches the published optima of the four standard reliability-redundancy allocation problems.

Stage i has n_i copies of a part of reliability r_i. The system's reliability is maximized under limits on its volume
Σ v n², its weight Σ w n e^(n/4), and its price Σ α (−1000 / ln r)^1.5 (n + e^(n/4)). The first three are as in Hsieh,
Chen and Bricker (1998), "Genetic algorithms for reliability design problems", and the last is from Dhingra (1992),
"Optimal apportionment of reliability and redundancy in series systems under multiple objectives".
"""

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import optq
from optq.table import Table

SEEDS = 20
LAST_DIGIT = 1e-8  # of the published optima


def in_series(*stages: float) -> float:
    return math.prod(stages)


def series_parallel(a: float, b: float, c: float, d: float, e: float) -> float:
    return 1 - (1 - a * b) * (1 - (c + d - c * d) * e)


def bridge(a: float, b: float, c: float, d: float, e: float) -> float:
    """By whether the middle stage, e, works."""
    return e * (a + c - a * c) * (b + d - b * d) + (1 - e) * (1 - (1 - a * b) * (1 - c * d))


class Benchmark(NamedTuple):
    structure: Callable[..., float]
    prices: tuple[float, ...]  # α, in units of 1e-5
    volumes: tuple[float, ...]
    weights: tuple[float, ...]
    limits: tuple[float, float, float]  # of the volume, the price and the weight
    most_copies: int
    optimum: float

    def problem(self) -> optq.Problem:
        def system(chances: list[float], copies: list[float]) -> dict[str, float]:
            parts = zip(self.prices, chances, copies)
            return {
                "works": self.structure(*(1 - (1 - r) ** n for r, n in zip(chances, copies))),
                "volume": sum(v * n**2 for v, n in zip(self.volumes, copies)),
                "price": sum(1e-5 * p * (-1000 / np.log(r)) ** 1.5 * (n + np.exp(n / 4)) for p, r, n in parts),
                "weight": sum(w * n * np.exp(n / 4) for w, n in zip(self.weights, copies)),
            }

        chances, copies = ([f"{letter}{i + 1}" for i in range(len(self.prices))] for letter in "rn")
        whole = {"min": 1, "max": self.most_copies, "integer": True}
        return optq.Problem(
            system,
            dict.fromkeys(chances, (0.5, 1 - 1e-6)) | dict.fromkeys(copies, whole),
            profit="works",
            constraints={
                f"most_{name}": f"{name} <= {limit}" for name, limit in zip(("volume", "price", "weight"), self.limits)
            },
            parameters={"chances": chances, "copies": copies},
        )

    def is_reached_by(self, reliability: float) -> bool:
        return abs(reliability - self.optimum) <= LAST_DIGIT


_FIVE_STAGES = ((2.33, 1.45, 0.541, 8.05, 1.95), (1, 2, 3, 4, 2), (7, 8, 8, 6, 9), (110, 175, 200), 5)
BENCHMARKS = {
    "series": Benchmark(in_series, *_FIVE_STAGES, 0.93168239),
    "series-parallel": Benchmark(
        series_parallel,
        (2.5, 1.45, 0.541, 0.541, 2.1),
        (2, 4, 5, 8, 4),
        (3.5, 4, 4, 3.5, 4.5),
        (180, 175, 100),
        5,
        0.99997665,
    ),
    "bridge": Benchmark(bridge, *_FIVE_STAGES, 0.99988964),
    "overspeed": Benchmark(in_series, (1, 2.3, 0.3, 2.3), (1, 2, 3, 2), (6, 6, 8, 7), (250, 400, 500), 10, 0.99995467),
}


def redundancy_allocation() -> Iterator[Table]:
    rows = []
    for name, benchmark in BENCHMARKS.items():
        began = time.process_time()
        found = [optq.minimize(benchmark.problem(), seed=seed) for seed in range(SEEDS)]
        reached = sum(benchmark.is_reached_by(best.profit) for best in found)
        evaluations = int(np.median([best.evaluations for best in found]))
        worst = min(best.profit for best in found)
        rows.append([name, benchmark.optimum, worst, reached, evaluations, (time.process_time() - began) / SEEDS])
    columns = ["problem", "published", "worst found", f"seeds of {SEEDS} that reach it", "evaluations", "CPU s"]
    formats = {"published": ".8f", "worst found": ".8f"}
    yield Table("auto on reliability-redundancy allocation", columns, rows, 2, formats)
