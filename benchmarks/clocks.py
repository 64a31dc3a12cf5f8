"""A shop of 50 machines with one Weibull repairer: optq's clocks, the chain embedded at repairs, and simulation."""

import math
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import lapack

import optq
from benchmarks.timing import Runner, race
from optq.table import Table

MACHINES, FAILURE_RATE = 50, 0.02
SAMPLE, BATCH = 20, 4_000
STEP = 0.25  # of the peer's trapezoid rule, the longest that reaches 1e-8
MOST_TICKS = 30


def shop() -> optq.Problem:
    parameters = {
        "machines": MACHINES, "spares": 0, "repairers": 1, "failure_rate": FAILURE_RATE, "pass_probability": 1,
        "repair": {"dist": "weibull", "mean": "mean_repair", "shape": "shape"},
    }  # fmt: skip
    variables = {"mean_repair": (0.3, 1.2), "shape": (1.5, 3)}
    return optq.Problem("spares_feedback", variables, "mean_failed", parameters=parameters)


class Embedded:
    """The number of failed machines just after each repair, in NumPy, with all that no design changes made once.

    Of w working machines, j fail within a repair with the chance C(w, j)·E[(1 − u)ʲ·uʷ⁻ʲ], where u = exp(−λT).
    """

    def __init__(self, step: float) -> None:
        scores = np.arange(-7.0, 7.0, step * 2)
        self.hazards = -special.log_ndtr(-scores)
        self.weights = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
        before, after = np.indices((MACHINES, MACHINES))
        working = MACHINES - np.maximum(before, 1)
        failing = after - np.maximum(before, 1) + 1
        self._ways = special.comb(working, failing)
        self._cells = np.clip(failing, 0, None) * MACHINES + np.clip(working - failing, 0, None)
        self._powers = np.arange(MACHINES)[:, None]
        self._identity, self._unit = np.eye(MACHINES), np.eye(1, MACHINES)[0]

    def mean_failed(self, mean: float, shape: float) -> float:
        exposure = FAILURE_RATE * mean / math.gamma(1 + 1 / shape) * self.hazards ** (1 / shape)
        failed = np.exp(self._powers * np.log(-np.expm1(-exposure))) * self.weights
        moments = failed @ np.exp(-self._powers * exposure).T
        return self.from_steps(self._ways * moments.take(self._cells), mean)

    def from_steps(self, steps: np.ndarray, mean: float) -> float:
        matrix = (steps - self._identity).T
        matrix[0] = 1
        leaves_empty = lapack.dgesv(matrix, self._unit, overwrite_a=True)[2][0]
        repairs = 1 / (mean + leaves_empty / (MACHINES * FAILURE_RATE))
        return MACHINES - repairs / FAILURE_RATE


def by_uniformization(mean: float, shape: float, rule: Embedded) -> float:
    """The same chain as one finds it for any model: Σ P(N = k)·Uᵏ, where U is one tick of the rates that race."""
    rates = FAILURE_RATE * np.arange(MACHINES - 1, -1, -1)  # with 1…MACHINES failed
    means = rates[0] * mean / math.gamma(1 + 1 / shape) * rule.hazards ** (1 / shape)
    ticks = np.arange(MOST_TICKS)[:, None]
    counts = np.exp(ticks * np.log(means) - means - special.gammaln(ticks + 1)) @ rule.weights
    tick = np.diag(1 - rates / rates[0]) + np.diag(rates[:-1] / rates[0], 1)
    during = np.zeros((MACHINES, MACHINES))
    for chance in counts[counts > 1e-10][::-1]:  # Horner's rule
        during = during @ tick
        during.flat[:: MACHINES + 1] += chance
    return rule.from_steps(np.vstack((during[:1], during[:-1])), mean)


def clocks() -> Iterator[Table]:
    problem = shop()
    low, high = np.transpose(problem.bounds)
    designs = np.random.default_rng(0).uniform(low, high, (BATCH, 2))
    peer, finest = Embedded(STEP), Embedded(STEP / 4)
    exact = np.array([finest.mean_failed(*design) for design in designs[:SAMPLE]])

    def by_peer() -> np.ndarray:
        return np.array([peer.mean_failed(*design) for design in designs[:SAMPLE]])

    def by_series() -> np.ndarray:
        return np.array([by_uniformization(mean, shape, peer) for mean, shape in designs[:SAMPLE]])

    runners = {
        "optq, a batch on one thread": Runner(partial(problem, designs), BATCH),
        "NumPy, the embedded chain by uniformization": Runner(by_series, SAMPLE),
        "NumPy, the embedded chain from this shop's binomial formula": Runner(by_peer, SAMPLE),
    }
    errors = [float(np.abs(runner.work()[:SAMPLE] / exact - 1).max()) for runner in runners.values()]
    times = race(**runners)
    ours = next(iter(times.values()))
    rows = [[name, taken, error, taken / ours] for (name, taken), error in zip(times.items(), errors)]
    simulated = 1e6 * _seconds_for_three_digits(problem)
    rows.append(["simulation, to three digits", simulated, 5e-4, simulated / ours])
    formats = {"µs a design": ",.1f", "error": ".0e", "÷ optq": ",.1f"}
    yield Table("50 machines and one Weibull repairer", ["method", *formats], rows, formats=formats)


def _seconds_for_three_digits(problem: optq.Problem) -> float:
    """For a 95% interval of ±5e-4 of the mean, scaled from a shorter run by the square of its width."""
    model: Any = problem.model_at({"mean_repair": 0.75, "shape": 2.25})
    solve = partial(model.solve, measures=["mean_failed"], method="simulation", precision=3e-3)
    solve()  # loads the kernel
    began = time.perf_counter()
    found = solve()
    width = found.errors["mean_failed"] / found["mean_failed"]
    return float((time.perf_counter() - began) * (width / 5e-4) ** 2)
