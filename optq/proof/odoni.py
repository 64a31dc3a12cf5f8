"""Encloses the long-run mean of a reward over boxes of designs, by the chain's bias (relative value) vector.

For a stationary distribution π and any vector h, π·Q·h = 0. So the mean of a reward r is also the mean of r + Q·h,
and lies between the least and the greatest entry of that (Odoni, 1969, On finding the maximal gain for Markov
decision processes). Let h be the bias at a box's centre plus its derivatives times t. Then r + Q(t)·h(t) is a plane
that is the same in every state, plus a remainder of second order in the box's width.

The remainder is largest in states that are hardly ever visited. So the same inequality is used again, to bound its
mean in place of its largest entry.

Any h gives a true bound, so h comes from an ordinary sparse solve. Only the sums that follow count their rounding.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from optq.proof.affine import NOWHERE, ROUNDINGS, AffineForm, settled
from optq.proof.intervals import EPSILON, EVERYTHING, UNDERFLOW, Interval

LEAK = 1e-15  # of each state's rates, so that the equations have a solution even with several closed classes
MAX_REWEIGHTINGS = 6
WORTH_REWEIGHTING = 0.3  # while the worst state adds more than this share to the bound, in this share of the boxes


@dataclass(frozen=True, eq=False)
class Reward:
    """What each row earns, as an interval (2, rows)."""

    values: Interval


@dataclass(frozen=True, eq=False)
class Poisson:
    """Poisson's equation, basis·gains − Q·h = r, with one row for each state.

    A finite chain has one gain, whose basis is 1 in every row, and one unknown for each state. An unbounded queue has
    further rows, unknowns and a second gain, which `qbd` explains. A gain takes the place of an unknown that is 0.
    """

    source: np.ndarray  # the row of each transition
    term: np.ndarray
    coefficient: np.ndarray
    differences: sparse.csr_array  # (transitions, unknowns): from h to its change along each transition
    basis: np.ndarray  # (rows, gains)
    gain_of: np.ndarray  # for each row, the gain that its remainder adds to
    places: list[int]  # of the gains among the unknowns
    equation: np.ndarray  # the one to which each row is added
    states: int  # the first rows, which are plain states: row i has unknown i and equation i


class Solution(NamedTuple):
    """For k rewards at once. Boxes come last."""

    gains: np.ndarray  # (gains, k, boxes)
    steps: np.ndarray  # (transitions, k, boxes): the change of h
    noise: np.ndarray | float  # (k, boxes): a bound on the rounding of each step, beyond one relative rounding


class Odoni:
    """Poisson's equation for rates whose terms are forms. Arrays run over rows or transitions first."""

    def __init__(self, poisson: Poisson, terms: Sequence[AffineForm], boxes: int, reached: np.ndarray) -> None:
        """`reached` (rows, boxes) is false for the states that no design of a box ever enters."""
        self.poisson, self.boxes, self.reached = poisson, boxes, reached
        term, coefficient = poisson.term, poisson.coefficient[:, None]
        self.rates = coefficient * stacked(terms, "centre", boxes)[term]
        self.slopes = coefficient[:, None] * stacked(terms, "slopes", boxes)[term]
        self.errors = coefficient * stacked(terms, "error", boxes)[term]
        self.sizes = coefficient * stacked(terms, "size", boxes)[term]
        self._term_errors = stacked(terms, "error_by_side", boxes)
        self._by_source = _adding(poisson.source, len(poisson.basis))
        ways_out = int(np.diff(self._by_source.indptr).max())
        self.rounding = (2 * ROUNDINGS + ways_out + (len(terms[0].slopes) + 1) ** 2) * EPSILON
        self.work = 0.0  # entries of the factors that have been passed through
        self._factors = self._factorized()

    def summed(self, flows: np.ndarray) -> np.ndarray:
        """From (transitions, …) to (rows, …), by the row that each transition leaves."""
        return times(self._by_source, flows)

    def _factorized(self) -> sparse.linalg.SuperLU:
        """The equations of all the centres, as one sparse matrix."""
        poisson, size = self.poisson, self.poisson.differences.shape[1]
        rates = np.clip(np.nan_to_num(self.rates), 0, 1e100) * self.reached[poisson.source]
        leaving = self.summed(rates)[: poisson.states]
        fastest = leaving.max(axis=0)
        leaks = np.where(self.reached[: poisson.states] & (fastest > 0), LEAK * (leaving + LEAK * fastest), 1.0)
        moves = poisson.differences.tocoo()
        is_free = ~np.isin(moves.col, poisson.places)
        move, unknown, weight = moves.row[is_free], moves.col[is_free], moves.data[is_free]
        row, gain = poisson.basis.nonzero()
        states = np.arange(1, poisson.states)
        equations = np.concatenate((poisson.equation[poisson.source[move]], poisson.equation[row], states))
        unknowns = np.concatenate((unknown, np.array(poisson.places)[gain], states))
        entries = np.vstack(
            (-weight[:, None] * rates[move], poisson.basis[row, gain, None] * np.ones(self.boxes), leaks[states])
        )
        offsets = size * np.arange(self.boxes)
        places = (equations[:, None] + offsets).ravel(), (unknowns[:, None] + offsets).ravel()
        matrix = sparse.csc_array((entries.ravel(), places), (size * self.boxes,) * 2)
        try:
            factors = splu(matrix, relax=1, panel_size=4)
        except RuntimeError:  # singular to working precision; a poor h still gives a true bound
            factors = splu(sparse.eye_array(size * self.boxes, format="csc"))
        self.work += factors.nnz * (4 + factors.nnz / matrix.shape[0] / 20)
        return factors

    def bias(self, rewards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gains and h, for rewards (rows, k, boxes)."""
        size, count = self.poisson.differences.shape[1], rewards.shape[1]
        sides = np.nan_to_num(rewards, posinf=0.0, neginf=0.0)
        if size < len(rewards):
            sides = times(_adding(self.poisson.equation, size), sides)
        found = self._factors.solve(sides.transpose(1, 2, 0).reshape(count, -1).T)
        bias = found.T.reshape(count, self.boxes, size).transpose(2, 0, 1).copy()
        gains = bias[self.poisson.places]
        bias[self.poisson.places] = 0
        self.work += self._factors.nnz * count / 2
        return gains, bias

    def solve(self, rewards: np.ndarray) -> Solution:
        gains, bias = self.bias(rewards)
        return Solution(gains, times(self.poisson.differences, bias), 0.0)

    def gains(self, reward: Reward, given_steps: np.ndarray | None = None) -> list[AffineForm]:
        """Forms such that the reward's mean is the sum of each times the mean of its basis.

        `given_steps` are the changes along the transitions of a part of h that is not solved for.
        """
        summed, rates, slopes, basis = self.summed, self.rates, self.slopes, self.poisson.basis
        earned, most = reward.values[:, :, None, None]
        given = np.zeros((len(rates), 1, 1)) if given_steps is None else given_steps[:, None, None]
        centre = self.solve(earned + summed(rates[:, None] * given))
        steps = centre.steps + given
        drift_slopes = summed(slopes * steps)  # Q′·h, whose mean is the gain's derivative
        derivative = self.solve(drift_slopes)

        # The remainder is `middle` ± `spread`. Its parts of order 0 and 1 are only the solves' own errors.
        middle = (earned - times(basis, centre.gains) + summed(rates[:, None] * steps))[:, 0]
        residuals = drift_slopes - times(basis, derivative.gains) + summed(rates[:, None] * derivative.steps)
        spread = np.abs(residuals).sum(axis=1)
        error_by_side = np.zeros(self._term_errors.shape[1:])
        for i, j in zip(*np.triu_indices(slopes.shape[1])):
            if slopes[:, i].any() and slopes[:, j].any():
                both = summed(slopes[:, i] * derivative.steps[:, j] + slopes[:, j] * derivative.steps[:, i])
                if i == j:  # counted twice, and tᵢ² is ½ ± ½
                    both /= 4
                    middle += both
                spread += np.abs(both)
                np.add.at(error_by_side, [i, j], np.abs(both).sum(axis=0) / 2)
        largest_steps = np.abs(steps[:, 0]) + np.abs(derivative.steps).sum(axis=1)
        noise = np.sum(centre.noise, axis=0) + np.sum(derivative.noise, axis=0)
        gain_sizes = np.abs(centre.gains[:, 0]) + np.abs(derivative.gains).sum(axis=1)
        spread += summed(self.errors * largest_steps + self.sizes * (self.rounding * largest_steps + noise))
        spread += (most - earned)[:, 0] + self.rounding * (np.abs(earned)[:, 0] + basis @ gain_sizes)
        spread = spread + self.rounding * (spread + np.abs(middle)) + UNDERFLOW
        upper_bounds = self._upper_bounds(np.stack((middle + spread, spread - middle), axis=1))

        by_term = _adding(self.poisson.term, len(self._term_errors)) @ (
            self.poisson.coefficient[:, None] * largest_steps
        )
        error_by_side += np.einsum("kb,ksb->sb", by_term, self._term_errors)
        shares = error_by_side / (error_by_side.sum(axis=0) + UNDERFLOW)
        found = []
        for [gain], gain_slopes, (above, below) in zip(centre.gains, derivative.gains, upper_bounds):
            # With two gains the ends may cross, one gain making up for the other. Both ends lie within the error.
            error = np.abs(above + below) / 2 + self.rounding * (np.abs(above) + np.abs(below) + np.abs(gain))
            anything = EVERYTHING * np.ones(self.boxes)
            undefined = np.array([NOWHERE])
            found.append(settled(gain + (above - below) / 2, gain_slopes, error, anything, shares * error, undefined))
        return found

    def _upper_bounds(self, rewards: np.ndarray) -> np.ndarray:
        """Gains (gains, k, boxes) whose mean is at least that of the rewards (rows, k, boxes), for every design."""
        basis = self.poisson.basis
        swings = np.abs(self.slopes).sum(axis=1) + self.errors + self.rounding * self.sizes
        best = self._worst(rewards)
        taken = np.zeros_like(best)
        for _ in range(MAX_REWEIGHTINGS):
            gains, steps, noise = self.solve(rewards)
            flows = self.rates[:, None] * steps + swings[:, None] * np.abs(steps) + self.sizes[:, None] * noise
            rounding = self.rounding * (np.abs(rewards) + times(basis, np.abs(gains) + np.abs(taken))) + UNDERFLOW
            rewards, taken = rewards - times(basis, gains) + self.summed(flows) + rounding, taken + gains
            worst = self._worst(rewards)
            bound = taken + worst + self.rounding * np.abs(worst)
            is_better = bound.sum(axis=0) < best.sum(axis=0)
            best = np.where(is_better, bound, best)
            is_promising = is_better & (worst.sum(axis=0) > WORTH_REWEIGHTING * np.abs(taken).sum(axis=(0, 1)))
            if is_promising.mean() < WORTH_REWEIGHTING:
                break
        return best

    def _worst(self, rewards: np.ndarray) -> np.ndarray:
        """The largest entry among each gain's rows. Those of a second gain hold only a part of its basis's mean."""
        possible = np.where(self.reached[:, None], rewards, -np.inf)
        worst = np.array(
            [possible[self.poisson.gain_of == gain].max(axis=0) for gain in range(len(self.poisson.places))]
        )
        worst[1:] = np.maximum(worst[1:], 0.0)
        return worst


def stacked(terms: Sequence[AffineForm], field: str, boxes: int) -> np.ndarray:
    """One field of each of some forms, as an array (terms, …, boxes)."""
    arrays = [getattr(term, field) for term in terms]
    return np.array([np.broadcast_to(array, (*array.shape[:-1], boxes)) for array in arrays])


def times(matrix: np.ndarray | sparse.csr_array, array: np.ndarray) -> np.ndarray:
    """The product along the array's first axis."""
    rest = array.shape[1:]
    return (matrix @ array.reshape(len(array), int(np.prod(rest)))).reshape(matrix.shape[0], *rest)


def _adding(groups: np.ndarray, size: int) -> sparse.csr_array:
    """The matrix that adds up the entries of each group."""
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), (size, len(groups)))
