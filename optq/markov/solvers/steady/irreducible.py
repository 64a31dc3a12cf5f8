"""Long-run means of an irreducible chain with positive terms: by elimination, or by iteration if that is far cheaper.

The choice depends on the chain alone, never on the batch. A design on which iteration fails is eliminated after all,
if that can be done.
"""

import math
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from optq.errors import AccuracyError
from optq.markov.solvers.steady import gth
from optq.markov.solvers.steady.elimination import MAX_UPDATES, Plan, plan_if_narrow, plan_if_wide
from optq.markov.solvers.steady.graph import layer_sizes
from optq.markov.solvers.steady.iterative import Iteration
from optq.markov.solvers.steady.wide_range import in_wide_range
from optq.markov.states.chain import Chain, Weights
from optq.progress import waiting
from optq.tracing.lanes import LANES, compiles, lanes_for, scratch_of_rows
from optq.tracing.symbol import Batch

ITERATION_WORK = 2_500  # for each transition, in updates of an elimination that take as long
ALWAYS_ELIMINATED = 100_000_000  # updates, which take about 0.1 s
FORECAST_MARGIN = 3  # how far the real updates may pass the break-even, once an order has been paid for
# Measured on grids of two to four dimensions:
GRID_UPDATES = 25  # for each state, times the width of its layer
DENSE_UPDATES = 6  # times the cube of the widest layer
MAX_LANE_ENTRIES = 25_000_000  # 64 bytes each; with more, designs are taken one at a time
# Straight code takes as long to make as the kernel takes for so many updates, and so many passes through the plan.
COMPILING_UPDATES, COMPILING_PASSES = 200_000_000, 300
MAX_STRAIGHT_UPDATES = 5_000_000

_compiling = threading.Lock()


def irreducible(chain: Chain, weights: Weights) -> Batch:
    planned = plan_if_narrow(chain)
    if planned is None:
        break_even = max(ITERATION_WORK * len(chain.source), ALWAYS_ELIMINATED)
        if chain.size**3 / 3 <= break_even or forecast_updates(chain) <= break_even:
            with waiting(f"ordering {chain.size:,} states"):
                planned = plan_if_wide(chain, min(FORECAST_MARGIN * break_even, MAX_UPDATES))
    return Eliminated(*planned, weights) if planned else Iterated(chain, weights)


def forecast_updates(chain: Chain) -> float:
    """Roughly what elimination needs, far sooner than an order could be found. Each layer of states at one distance
    from the start separates the chain, and the widest ends as a dense matrix."""
    widths = layer_sizes(chain).astype(float)
    return max(GRID_UPDATES * float((widths**2).sum()), DENSE_UPDATES * float(widths.max()) ** 3)


def means_under(weights: Weights, distribution: np.ndarray) -> np.ndarray:
    reward = np.repeat(np.arange(weights.rewards), np.diff(weights.start))
    return np.bincount(reward, weights.value * distribution[weights.state], weights.rewards)


class Eliminated:
    def __init__(self, plan: Plan, place: np.ndarray, weights: Weights) -> None:
        self._plan, self._weights, self._rewards = plan, weights.relabelled(place), weights.rewards
        self._layout = gth.Layout.of(plan)
        self._steps = plan.updates + 10 * plan.entries + 20 * plan.size + len(weights.state)
        self._most_lanes = LANES if plan.entries <= MAX_LANE_ENTRIES else 1
        self._fits_floats = plan.rate_coefficient.max(initial=0) <= gth.LARGEST_TERM
        self._straight_code = {lanes: _StraightCode(plan, lanes) for lanes in (1, LANES)}
        self._kernels: dict[int, Callable[..., int]] = {}  # by lanes

    def __call__(self, terms: np.ndarray) -> np.ndarray:
        means = np.empty((self._rewards, terms.shape[1]))
        if not self._fits_floats:
            means.fill(np.nan)
        elif self._in_floats(terms, means) == 0:
            return means
        for design in np.flatnonzero(np.isnan(means[0]) & np.isfinite(terms).all(axis=0)):
            means[:, design] = means_under(self._weights, in_wide_range(self._plan, terms[:, design]))
        return means

    def _in_floats(self, terms: np.ndarray, means: np.ndarray) -> int:
        count, designs = terms.shape
        lanes = lanes_for(designs, self._most_lanes)
        routine = self._straight_code[lanes].address_for(designs)
        space = scratch_of_rows(self._layout.term + count, lanes)
        terms = np.ascontiguousarray(terms, float)
        arguments = (self._plan, self._weights, self._layout, routine, terms, space, means)
        if lanes not in self._kernels:
            if lanes == 1 and gth.in_lanes.for_steps(designs * self._steps) == gth.in_lanes.plain:
                return gth.in_lanes.plain(*arguments)
            self._kernels[lanes] = gth.in_lanes.for_types_of(*arguments)
        return self._kernels[lanes](*arguments)


class _StraightCode:
    """Compiled once the kernel has spent about as long on the plan as compiling takes."""

    def __init__(self, plan: Plan, lanes: int) -> None:
        self._plan, self._lanes = plan, lanes
        self._routine: Any = None
        self._passes_left = math.inf
        if plan.updates <= MAX_STRAIGHT_UPDATES and compiles():
            self._passes_left = COMPILING_UPDATES / (plan.updates + plan.size) + COMPILING_PASSES

    def address_for(self, designs: int) -> int:
        self._passes_left -= math.ceil(designs / self._lanes)
        if self._passes_left < 0:
            self._passes_left = math.inf  # also for other threads, which go on with the kernel meanwhile
            from optq.markov.solvers.steady.straight_code import straight_code

            with _compiling:
                self._routine = self._routine or straight_code(self._plan, self._lanes)
        return self._routine.address if self._routine else gth.NO_ROUTINE


class Iterated:
    def __init__(self, chain: Chain, weights: Weights) -> None:
        self._chain, self._weights, self._iteration = chain, weights, Iteration(chain)

    def __call__(self, terms: np.ndarray) -> np.ndarray:
        means = np.full((self._weights.rewards, terms.shape[1]), np.nan)
        for design in np.flatnonzero(np.isfinite(terms).all(axis=0)):
            try:
                means[:, design] = means_under(self._weights, self._iteration.stationary(terms[:, design]))
            except AccuracyError:
                if self._eliminated is None:
                    raise
                means[:, [design]] = self._eliminated(terms.take([design], 1))
        return means

    @cached_property
    def _eliminated(self) -> Eliminated | None:
        with waiting(f"ordering {self._chain.size:,} states"):
            planned = plan_if_wide(self._chain)
        return Eliminated(*planned, self._weights) if planned else None
