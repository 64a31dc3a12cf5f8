"""Proposes designs that change many variables at once, from the effects of changing each alone.

If those effects add up, as they do for stations that share only a budget, the best proposal is the optimum. If they do
not, proposals are only guesses, so each is scored before it is believed.
"""

from typing import NamedTuple, Self

import numpy as np

from optq.optimizers.objective import VIOLATED
from optq.optimizers.stages.archive import Archive, Candidate, best_of
from optq.optimizers.stages.knapsack import Picks, cheap_picks, multipliers

TRIED = 400  # proposals that are scored
POLISHED = 4  # in different valleys, that have their rates polished beside the one that scored best
LEEWAY = 0.02  # with rates still to polish, a proposal may look dearer by this share of a typical effect
ALLOWED_MISS = 0.1  # it may look infeasible by this share of a typical effect on a constraint
MISS_PRICE = 2  # times the multiplier: polishing can buy back what a limit is missed by, but at a rising price
ROUNDING = 1e-11  # of a typical effect
ABSURD = 1e6  # an effect this many times the typical one comes from the edge of stability


class Moves(NamedTuple):
    """Other values of one variable, of which a proposal takes one. Staying put is among them."""

    shifts: np.ndarray  # moves × axes, in the cube
    effects: np.ndarray  # the change of the cost, then of each constraint, for each move
    is_real: bool  # if so the moves are in order, and the variable may also lie between them

    @classmethod
    def to(cls, origin: np.ndarray, points: np.ndarray, levels: np.ndarray, *, is_real: bool) -> Self:
        """`points` must include `origin`, and `levels` has their costs and constraints. Those without are left out."""
        here = np.abs(points - origin).sum(axis=1).argmin()
        usable = (np.abs(levels) < VIOLATED).all(axis=0)
        return cls(points[usable] - origin, levels[:, usable] - levels[:, [here]], is_real)


def recombine(
    archive: Archive, origin: Candidate, start: np.ndarray, all_moves: list[Moves], most: int = TRIED
) -> Candidate:
    """The best of `origin` and of at most so many proposals. `start` has the cost and the constraints at `origin`."""
    has_rates = len(archive.real_axes) > 0
    points, valleys = _proposals(origin, start, all_moves, archive.objective.equalities, has_rates)
    if not len(points):
        return origin
    found = [origin, *archive.score(points[:most])]
    if has_rates:
        _, first_in_each_valley = np.unique(valleys, axis=0, return_index=True)
        best_guess = best_of(found)
        if best_guess.beats(origin):
            found.append(archive.polish(best_guess.point))
        found += [archive.polish(points[k]) for k in np.sort(first_in_each_valley)[:POLISHED]]
    return best_of(found)


def _proposals(
    origin: Candidate, start: np.ndarray, all_moves: list[Moves], equalities: np.ndarray, has_rates: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Points, the most promising first, and the valley that each is in along each variable.

    Those in the valleys of `origin` are left out, since polishing has seen to them.
    """
    if not has_rates:
        start, all_moves, equalities = _without_own_limits(start, all_moves, equalities)
    sizes = np.array([_typical(row) for row in np.hstack([moves.effects for moves in all_moves])])
    all_moves = [_scaled(moves, sizes) for moves in all_moves]
    groups, totals = _as_knapsack(all_moves, start / sizes, equalities)
    prices = multipliers(groups, totals)
    valleys = [_valleys(moves, group[0] + prices @ group[1:]) for moves, group in zip(all_moves, groups)]
    is_feasible = origin.score < VIOLATED
    if is_feasible and not any(valley.any() for valley in valleys):
        return np.empty((0, len(origin.point))), np.empty(0)
    ceiling = LEEWAY if has_rates else -ROUNDING
    if not is_feasible:
        ceiling = np.inf
    picks = cheap_picks(groups, totals, prices, ceiling, np.full(len(prices), ALLOWED_MISS))
    options = picks.options[_by_promise(picks, prices, has_rates)].T
    points = origin.point + sum(moves.shifts[chosen] for moves, chosen in zip(all_moves, options))
    valleys_of_points = np.column_stack([valley[chosen] for valley, chosen in zip(valleys, options)])
    is_new = valleys_of_points.any(axis=1) | (not is_feasible)
    return np.clip(points[is_new], 0, 1), valleys_of_points[is_new]


def _without_own_limits(
    start: np.ndarray, all_moves: list[Moves], equalities: np.ndarray
) -> tuple[np.ndarray, list[Moves], np.ndarray]:
    """An inequality that only one variable changes just rules out some of its moves, and the knapsack is spared it."""
    changes = np.array([moves.effects.any(axis=1) for moves in all_moves])
    all_moves, kept = list(all_moves), np.ones(len(start), bool)
    for row in 1 + np.flatnonzero((changes[:, 1:].sum(axis=0) == 1) & ~equalities):
        owner = changes[:, row].argmax()
        moves = all_moves[owner]
        allowed = start[row] + moves.effects[row] <= ROUNDING * np.abs(moves.effects[row])
        if allowed.any():
            all_moves[owner], kept[row] = Moves(moves.shifts[allowed], moves.effects[:, allowed], moves.is_real), False
    return start[kept], [moves._replace(effects=moves.effects[kept]) for moves in all_moves], equalities[kept[1:]]


def _as_knapsack(
    all_moves: list[Moves], start: np.ndarray, equalities: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """A group of options for each variable, and the totals before any move. An equality is a limit on each side."""
    rows = np.concatenate((np.arange(len(start)), 1 + np.flatnonzero(equalities)))
    signs = np.concatenate((np.ones(len(start)), -np.ones(equalities.sum())))
    totals = signs * start[rows]
    totals[0] = 0  # costs count from that of the origin
    return [signs[:, None] * moves.effects[rows] for moves in all_moves], totals


def _by_promise(picks: Picks, prices: np.ndarray, has_rates: bool) -> np.ndarray:
    """The order in which to try the picks. Without rates to polish, a violated constraint cannot be repaired."""
    costs, excesses = picks.totals[0], picks.totals[1:]
    if has_rates:
        return np.argsort(costs + MISS_PRICE * prices @ np.maximum(excesses, 0), kind="stable")
    return np.lexsort((costs, np.maximum(excesses - ROUNDING, 0).sum(axis=0)))


def _typical(effects: np.ndarray) -> float:
    return float(np.median(np.abs(effects[effects != 0]))) if effects.any() else 1.0


def _scaled(moves: Moves, sizes: np.ndarray) -> Moves:
    effects = moves.effects / sizes[:, None]
    sensible = np.abs(effects).max(axis=0) < ABSURD
    return Moves(moves.shifts[sensible], effects[:, sensible], moves.is_real)


def _valleys(moves: Moves, lagrangian: np.ndarray) -> np.ndarray:
    """Numbers the valleys along a variable, with 0 for the present one. Each whole value is a valley of its own."""
    if moves.is_real:
        rises = np.diff(lagrangian)
        rising = rises[np.abs(rises) > ROUNDING] > 0
        after_a_peak = np.zeros(len(lagrangian), int)
        falls_again = np.flatnonzero(np.abs(rises) > ROUNDING)[1:][rising[:-1] & ~rising[1:]]
        after_a_peak[falls_again + 1] = 1
        valleys = after_a_peak.cumsum()
    else:
        valleys = np.arange(len(lagrangian))
    return valleys - valleys[np.abs(moves.shifts).sum(axis=1).argmin()]
