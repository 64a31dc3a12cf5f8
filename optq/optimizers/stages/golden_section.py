"""Golden-section search over the integers whose every value builds a new, large chain.

Along one of them at a time, it narrows a bracket around the best value, as golden-section search does (Kiefer, 1953).
That finds the best value if the score has one valley along the axis. It has for a number of servers or spares: too
few are unstable, then they miss a constraint by less and less, and then the cost falls and rises.
"""

from collections.abc import Callable

import numpy as np

from optq.optimizers.objective import VIOLATED
from optq.optimizers.stages.archive import Archive, Candidate, best_of
from optq.optimizers.stages.global_search import explore, first_look
from optq.problem.variables import Variable

GOLDEN = 0.382  # the share of the wider side at which to look next
SHARE_FOR_A_LOOK = 0.02  # of the budget that remains
MAX_SWEEPS = 4
# Places on the cube's diagonal at which to gauge a chain's size, until one is stable: an unstable design builds none.
GAUGED_AT = (0.5, 0.75, 0.95, 0.1)
FEW_SHAPES = 8  # narrowing would try most of so few anyway
SHAPES_OF_A_SWARM = 3_000  # about as many as the swarms would visit, however many there are


def expensive_axes(archive: Archive, max_states: int) -> np.ndarray:
    """The axes whose values each build a chain, if all those chains would have over `max_states` states."""
    objective = archive.objective
    if not len(archive.whole_axes):
        return archive.whole_axes
    states = 0
    for place in GAUGED_AT:
        outcomes = objective.peek(np.full((1, objective.dimension), place))
        states = max(states, int(outcomes.states[0]))
        if np.isfinite(outcomes.cost[0]):
            break
    axes = archive.shaping_axes
    shapes = min(archive.count(axes), SHAPES_OF_A_SWARM)
    return axes if shapes > FEW_SHAPES and states * shapes > max_states else axes[:0]


def narrow(archive: Archive, expensive_axes: np.ndarray) -> Candidate:
    """Searches each of `expensive_axes` until none improves, and optimizes the other variables at each value."""
    other_axes = np.setdiff1d(np.arange(archive.objective.dimension), expensive_axes)

    def settled(point: np.ndarray) -> Candidate:
        rough = explore(archive, point[None], other_axes, first_look(len(other_axes)), SHARE_FOR_A_LOOK, powers=(2,))
        return archive.polish(rough[0].point)

    best = settled(np.full(archive.objective.dimension, 0.5))
    for _ in range(MAX_SWEEPS):
        before = best
        for axis in expensive_axes:
            best = _along(axis, archive.cube.variables[axis], best, settled)
        if len(expensive_axes) == 1 or not best.beats(before):
            break
    return best


def _along(axis: int, variable: Variable, best: Candidate, settled: Callable[[np.ndarray], Candidate]) -> Candidate:
    def tried(value: float) -> Candidate:
        point = best.point.copy()
        point[axis] = variable.to_unit(np.array([value]))[0]
        return settled(point)

    value = float(variable.from_unit(best.point[[axis]])[0])
    if variable.choices:  # they need have no order
        return best_of([best, *(tried(other) for other in variable.listed if other != value)])
    too_low, too_high = variable.bounds[0] - 1, variable.bounds[1] + 1
    while too_high - too_low > 2:
        upward = too_high - value >= value - too_low
        wider_side = too_high - value if upward else too_low - value
        trial = value + round(GOLDEN * wider_side)
        found = tried(trial)
        # Where all designs are equally infeasible, more servers or spares are the likelier way out.
        tied_and_stuck = found.score == best.score >= VIOLATED
        if found.score < best.score or (tied_and_stuck and upward):
            too_low, too_high = (value, too_high) if upward else (too_low, value)
            value, best = trial, found
        elif upward:
            too_high = trial
        else:
            too_low = trial
    return best
