"""A large chain in discrete time after very many steps, whatever its period.

A periodic chain never settles, and implicit steps would smooth its cycle away. Watched every d steps, where d is a
common multiple of its classes' periods, it has no cycle left. So n = qd + r steps are a march over q steps of Pᵈ, and
then r of P.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from optq.errors import AccuracyError
from optq.markov.solvers.transient.design import Design
from optq.markov.solvers.transient.stiff_integrator import March

MAX_ENTRIES = 30_000_000  # of Pᵈ
MAX_PERIOD = 1_000_000


def after_many_steps(design: Design, counts: np.ndarray, average: bool, max_work: float) -> np.ndarray:
    """The distribution after each of some ascending numbers of steps, or its mean before then, as counts × states."""
    step = design.sparse_step()
    period = _common_period(step)
    strided = design
    if period > 1:
        power = _power(step, period).tocoo()
        moves = power.row != power.col
        strided = replace(design, source=power.row[moves], target=power.col[moves], rate=power.data[moves])
    parts = [divmod(int(count), period) for count in counts]
    legs = March(strided, max_work).legs([float(rounds) for rounds, _ in parts])

    found = []
    for count, (rounds, rest), leg in zip(counts, parts, legs):
        end, rest_total = _walk(step, leg.end, rest)
        if average:
            _, round_total = _walk(step, leg.mean, period)
            found.append(rounds / count * round_total + rest_total / count)
        else:
            found.append(end)
    return np.array(found)


def _walk(step: Any, start: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The distribution after so many steps, and the sum of those before it."""
    now, total, jump = start, np.zeros_like(start), step.T
    for _ in range(steps):
        total += now
        now = jump @ now
    return now, total


def _common_period(step: Any) -> int:
    """A class's period is the greatest common divisor of d(i) + 1 − d(j) over its moves, where d is the distance from
    any one of its states (Denardo, 1977, "Periods of connected networks and powers of nonnegative matrices")."""
    from scipy import sparse
    from scipy.sparse import csgraph

    count, component = csgraph.connected_components(step, connection="strong")
    source, target = step.tocoo().coords
    inside = component[source] == component[target]
    source, target = source[inside], target[inside]
    links = sparse.csr_array((np.ones(len(source)), (source, target)), step.shape)
    _, roots = np.unique(component, return_index=True)
    distance = csgraph.dijkstra(links, indices=roots, min_only=True).astype(np.int64)
    periods = np.zeros(count, np.int64)
    np.gcd.at(periods, component[source], distance[source] + 1 - distance[target])
    return math.lcm(*np.unique(periods[periods > 0]).tolist())


def _power(step: Any, period: int) -> Any:
    too_long = AccuracyError(
        f"This chain of {step.shape[0]:,} states repeats every {period:,} steps, which is too long a cycle to follow "
        "for so many steps. Ask for fewer steps, or for the steady state."
    )
    if period > MAX_PERIOD:
        raise too_long
    power = step
    for digit in f"{period:b}"[1:]:
        power = power @ power
        if digit == "1":
            power = power @ step
        if power.nnz > MAX_ENTRIES:
            raise too_long
    return power
