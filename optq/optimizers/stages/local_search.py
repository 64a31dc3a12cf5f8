"""Variable neighbourhood descent, by moves that SLSQP cannot make: to other integers or valleys, or across a jump."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from optq.optimizers.discontinuities import jumps_along
from optq.optimizers.neighbourhood import levels
from optq.optimizers.objective import UNSTABLE, VIOLATED
from optq.optimizers.stages.archive import Archive, Candidate, best_of
from optq.optimizers.stages.recombine import POLISHED, TRIED, Moves, recombine
from optq.problem.variables import Variable

SCAN_POINTS = 33  # across the range of one variable
NEAR_CHOICES = 8  # that count as neighbours: the nearest in value, or for words in the list
MAX_PAIRS = 4_000
TRIED_IF_EXPENSIVE = 6  # designs in one batch, when each may build a large chain
MAX_ROUNDS = 100


def improve(
    archive: Archive,
    best: Candidate,
    scanned_axes: np.ndarray,
    *,
    neighbours: bool,
    expensive: bool = False,
    rounds: int = MAX_ROUNDS,
) -> Candidate:
    """Tries each kind of move in turn, and starts again after a gain, until none gains."""
    kinds: list[Callable[[Archive, Candidate], Candidate]] = []
    if len(scanned_axes):
        kinds.append(partial(_by_scanning, axes=scanned_axes))
    if neighbours and len(archive.whole_axes):
        kinds.append(partial(_by_neighbours, expensive=expensive))
    for _ in range(rounds):
        attempts = (kind(archive, best) for kind in kinds)
        better = next((found for found in attempts if found.beats(best)), None)
        if better is None:
            break
        best = _further(archive, best, better)
    return best


def _by_scanning(archive: Archive, origin: Candidate, axes: np.ndarray) -> Candidate:
    """Scans each variable's range from a design, unless another start has already done so."""
    for earlier, found in archive.scans:
        if archive.are_alike(earlier, origin):
            return found
    found = _scan(archive, origin, axes)
    archive.scans.append((origin, found))
    return found


def _scan(archive: Archive, origin: Candidate, axes: np.ndarray) -> Candidate:
    """Moves each variable across its range with the others held, and recombines those moves."""
    start = _levels_at(archive, origin.point[None])[:, 0]
    lines = [_line(origin.point, axis, archive.cube.variables[axis]) for axis in axes]
    if not (np.abs(start) < VIOLATED).all():  # there are no effects to add up, so look for any design with a cost
        found = best_of(archive.score(np.vstack([*lines, _towards_corners(origin.point, axes)])))
        return archive.polish(found.point) if found.score < UNSTABLE else origin
    with archive.objective.ranking_coarsely(np.array([origin.score])):
        all_moves = [_moves_along(archive, origin.point, axis, line) for axis, line in zip(axes, lines)]
    return _or_best_single(archive, origin, recombine(archive, origin, start, all_moves))


def _by_neighbours(archive: Archive, origin: Candidate, expensive: bool) -> Candidate:
    """Moves each integer by 1 and polishes the rates. Then recombines those moves, and tries them two at a time."""
    found, all_moves = [origin], []
    for axis in archive.whole_axes.tolist():
        ends = [origin.point]
        for point in _next_to(origin.point, axis, archive.cube.variables[axis]):
            combination = archive.combination(point)
            if combination not in archive.polished:
                archive.polish(point)
                known = archive.candidates[combination]
                if known.score < archive.polished[combination].score:  # a swarm has seen better rates for it
                    archive.polish(known.point)
            found.append(archive.candidates[combination])
            ends.append(archive.polished[combination].end)
        all_moves.append(Moves.to(origin.point, np.array(ends), _levels_at(archive, np.array(ends)), is_real=False))
    start = _levels_at(archive, origin.point[None])[:, 0]
    if len(all_moves) > 1 and (np.abs(start) < VIOLATED).all():
        found.append(recombine(archive, origin, start, all_moves, TRIED_IF_EXPENSIVE if expensive else TRIED))
        if not best_of(found).beats(origin):
            found += _by_pairs(archive, origin, all_moves, TRIED_IF_EXPENSIVE if expensive else MAX_PAIRS)
    return best_of(found)


def _by_pairs(archive: Archive, origin: Candidate, all_moves: list[Moves], most: int) -> list[Candidate]:
    """Tries pairs of moves, which can gain although each loses alone, as when a repairer replaces a spare."""
    shifts = [moves.shifts[moves.shifts.any(axis=1)] for moves in all_moves]
    pairs = [one + other for ones, others in itertools.combinations(shifts, 2) for one in ones for other in others]
    if not pairs:
        return []
    chosen = archive.objective.rng.permutation(len(pairs))[:most]
    points = np.clip(origin.point + np.array(pairs)[chosen], 0, 1)
    scored = sorted(archive.score(points), key=lambda candidate: candidate.score)
    combinations = archive.combinations(np.array([candidate.point for candidate in scored]))
    fresh = [candidate for candidate, key in zip(scored, combinations) if key not in archive.polished]
    return scored[:1] + [archive.polish(candidate.point) for candidate in fresh[:POLISHED]]


def _further(archive: Archive, old: Candidate, new: Candidate) -> Candidate:
    """Goes on in the direction in which the integers gained, with doubling strides, to follow a long valley."""
    while archive.combination(old.point) != archive.combination(new.point):
        beyond = np.clip(2 * _centred(archive, new.point) - _centred(archive, old.point), 0, 1)
        if archive.combination(beyond) in archive.polished:
            break
        found = archive.polish(beyond)
        if not found.beats(new):
            break
        new = found
    return new


def _or_best_single(archive: Archive, origin: Candidate, found: Candidate) -> Candidate:
    """A scan's own points are not noted in the archive. If one of them is the best of all so far, it is polished.

    That is done only from the archive's leader. Any other start would just take over the leader's design.
    """
    leader = archive.ranked()[0]
    if archive.best.beats(found) and not leader.beats(origin):
        return archive.polish(archive.best.point)
    return found


def _line(point: np.ndarray, axis: int, variable: Variable) -> np.ndarray:
    """Points across one variable's range, in order. They include `point`, and are denser near it."""
    if variable.discrete:
        value = variable.from_unit(point[[axis]])
        strides = 2.0 ** np.arange(np.log2(variable.count))
        values = variable.listed if variable.choices else np.concatenate((value - strides, value + strides))
        values = np.concatenate((values, variable.spread(SCAN_POINTS))).clip(*variable.bounds)
        places = variable.to_unit(values[values != value])
    else:
        strides = 0.5 ** np.arange(1, 5) / (SCAN_POINTS - 1)
        places = np.concatenate((np.linspace(0, 1, SCAN_POINTS), point[axis] - strides, point[axis] + strides))
    return _at_places(point, axis, np.append(places.clip(0, 1), point[axis]))


def _moves_along(archive: Archive, origin: np.ndarray, axis: int, line: np.ndarray) -> Moves:
    """For a real, they include both sides of each jump: the best value is often the last before one."""
    found = _levels_at(archive, line)
    if archive.cube.variables[axis].discrete:
        return Moves.to(origin, line, found, is_real=False)
    steps = jumps_along(partial(_levels_at, archive), line, found)
    if len(steps.stretches):
        line = _at_places(origin, axis, np.vstack((line, steps.before, steps.after))[:, axis])
        found = _levels_at(archive, line)
    return Moves.to(origin, line, found, is_real=True)


def _towards_corners(point: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Raises or lowers all rates together, since no single move helps when several stations are overloaded."""
    shares = np.linspace(0, 1, SCAN_POINTS)[1:, None]
    points = np.repeat(point[None], 2 * len(shares), axis=0)
    points[:, axes] = np.vstack([(1 - shares) * point[axes] + shares * corner for corner in (0, 1)])
    return points


def _next_to(point: np.ndarray, axis: int, variable: Variable) -> np.ndarray:
    value = variable.from_unit(point[[axis]])[0]
    if variable.choices:
        others = variable.listed[variable.listed != value]
        values = others[np.abs(others - value).argsort(kind="stable")[:NEAR_CHOICES]]
    else:
        low, high = variable.bounds
        values = np.array([other for other in (value - 1, value + 1) if low <= other <= high])
    return _at_places(point, axis, variable.to_unit(values))


def _at_places(point: np.ndarray, axis: int, places: np.ndarray) -> np.ndarray:
    places = np.unique(places)
    points = np.repeat(point[None], len(places), axis=0)
    points[:, axis] = places
    return points


def _centred(archive: Archive, point: np.ndarray) -> np.ndarray:
    """The same design, with each whole value in the middle of its cell."""
    return archive.cube.points(archive.cube.designs(point[None]))[0]


def _levels_at(archive: Archive, points: np.ndarray) -> np.ndarray:
    return levels(archive.objective.measure(points)[1], archive.objective.equalities)
