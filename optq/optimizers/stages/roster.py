"""Pattern search (Hooke and Jeeves, 1961) over the integers of a schedule, such as a crew for each slot.

A slot's crew matters mostly to its own slot and the next few, and a random roster has huge queues that are slow to
solve. So the search comes down from the largest crews, with strides that halve. Each batch moves every crew alone, and
the moves that gain are then made together. It ends when no crew can move by one, nor trade with its neighbours.
"""

import numpy as np

from optq.optimizers.objective import ProblemObjective
from optq.optimizers.stages.archive import Archive, Candidate, best_of
from optq.optimizers.stages.local_search import improve

COMBINED = 16  # sets of moves that are tried together, which fill the lanes of a kernel
# Changes to crews in a row. One more in a slot may shorten the queue enough to spare two nearby.
TRADES = ((1, -2), (-2, 1), (-1, 1, -1), (1, -1, -1), (-1, -1, 1))


def roster_axes(objective: ProblemObjective) -> np.ndarray:
    return np.flatnonzero([name in objective.problem.definition.roster for name in objective.cube.names])


def descend(archive: Archive, axes: np.ndarray, start: Candidate | None = None) -> Candidate:
    """Without a `start`, it begins with the largest crews, or with a better design if one is known."""
    variables = [archive.cube.variables[axis] for axis in axes]
    one_more = np.eye(len(axes))
    best = start or _largest_or_known(archive, axes)
    stride = 2 ** max(int(np.log2(max(variable.count for variable in variables))) - 1, 0) if start is None else 1
    while stride > 1:
        best = _follow(archive, axes, best, -stride * one_more)
        stride //= 2
    neighbourhoods = [-one_more, np.vstack((one_more, *_trades(len(axes))))]
    while True:
        attempts = (_follow(archive, axes, best, moves) for moves in neighbourhoods)
        better = next((found for found in attempts if found.beats(best)), None)
        if better is None:
            return best
        best = better


def alternate(archive: Archive, axes: np.ndarray, other_axes: np.ndarray, best: Candidate) -> Candidate:
    """Improves the roster and the other variables in turn, until neither gains."""
    while len(other_axes):
        found = improve(archive, archive.polish(descend(archive, axes, best).point), other_axes, neighbours=False)
        if not found.beats(best):
            break
        best = found
    return best


def _largest_or_known(archive: Archive, axes: np.ndarray) -> Candidate:
    point = np.full(archive.objective.dimension, 0.5)
    point[axes] = 1.0
    archive.score(point[None])
    return archive.polish(archive.best.point)


def _trades(size: int) -> list[np.ndarray]:
    rows = [np.pad(trade, (0, size - len(trade))) for trade in TRADES if len(trade) <= size]
    return [np.roll(row, shift) for row in rows for shift in range(size)]


def _follow(archive: Archive, axes: np.ndarray, best: Candidate, moves: np.ndarray) -> Candidate:
    """Makes the moves that gain, again and again. One that has failed once is dropped."""
    while len(moves):
        alone = _moved(archive, axes, best, moves)
        gaining = [number for number, found in enumerate(alone) if found.beats(best)]
        if not gaining:
            break
        # Neighbours are the likeliest to clash, so every other move comes first.
        moves = moves[gaining[::2] + gaining[1::2]]
        counts = np.unique(np.linspace(1, len(moves), COMBINED + 1).round().astype(int))[1:]
        best = best_of([*_moved(archive, axes, best, moves.cumsum(axis=0)[counts - 1]), *alone])
    return best


def _moved(archive: Archive, axes: np.ndarray, origin: Candidate, moves: np.ndarray) -> list[Candidate]:
    """A move that leaves the bounds is not scored."""
    points, is_inside = np.tile(origin.point, (len(moves), 1)), np.ones(len(moves), bool)
    for axis, changes in zip(axes, moves.T):
        variable = archive.cube.variables[axis]
        values = variable.from_unit(origin.point[[axis]]) + changes
        inside = values.clip(*variable.bounds)
        points[:, axis], is_inside = variable.to_unit(inside), is_inside & (inside == values)
    scored = iter(archive.score(points[is_inside]) if is_inside.any() else ())
    return [next(scored) if is_scored else origin for is_scored in is_inside]
