"""Enumeration: a rough search of the reals for each combination of the integers, and a full one for the best."""

import itertools

import numpy as np

from optq.optimizers.objective import VIOLATED
from optq.optimizers.stages.archive import Archive
from optq.optimizers.stages.global_search import explore, first_look

SHARE_FOR_FIRST_LOOKS = 0.5  # of the budget
SHARE_FOR_SECOND_LOOKS = 0.3  # of what then remains
LEAST_LOOK = 12  # with fewer evaluations, a look at a combination's rates says nothing
SECOND_LOOK = 3  # it is this many times as long as the first
SECOND_LOOK_FOR_ONE_IN = 8
FINALISTS, MAX_FINALISTS = 6, 60
GAIN_MARGIN = 2  # a polish may gain this many times the most that any has gained so far


def affordable(archive: Archive) -> int:
    """For how many combinations the budget allows a rough search of each, and then a polish of the best."""
    remaining = archive.objective.remaining
    return int(SHARE_FOR_FIRST_LOOKS * remaining / LEAST_LOOK) if len(archive.real_axes) else remaining


def look_at_all(archive: Archive, points: np.ndarray) -> None:
    """`points` has one for each combination."""
    explore(archive, points, archive.real_axes, first_look(len(archive.real_axes)), SHARE_FOR_FIRST_LOOKS, powers=(2,))


def look_closer(archive: Archive, points: np.ndarray) -> None:
    """Searches the better combinations again, and polishes all that could still win."""
    reals = archive.real_axes
    if len(reals):
        count = min(len(archive.candidates) // SECOND_LOOK_FOR_ONE_IN + FINALISTS, MAX_FINALISTS)
        better = np.array([candidate.point for candidate in archive.ranked()[:count]])
        explore(archive, better, reals, SECOND_LOOK * first_look(len(reals)), SHARE_FOR_SECOND_LOOKS)
        archive.polish(archive.best.point)
        points = points.copy()
        points[:, reals] = archive.best.point[reals]  # the best rates may suit others too
        archive.score(points)
    largest_gain = 0.0
    for rank, rough in enumerate(archive.ranked()[:MAX_FINALISTS]):
        could_win = rough.score - GAIN_MARGIN * largest_gain <= archive.best.score
        if rank >= FINALISTS and not could_win:
            break
        polished = archive.polish(rough.point)
        if rough.score < VIOLATED:
            largest_gain = max(largest_gain, rough.score - polished.score)


def every_combination(archive: Archive) -> np.ndarray:
    count = archive.count(archive.whole_axes)
    variables = [archive.cube.variables[axis] for axis in archive.whole_axes]
    places = [variable.to_unit(variable.spread(count)) for variable in variables]
    points = np.full((count, archive.objective.dimension), 0.5)
    points[:, archive.whole_axes] = list(itertools.product(*places))
    return points
