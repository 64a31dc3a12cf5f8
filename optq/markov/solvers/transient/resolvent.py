"""Solves x(zI − Q) = b for a generator Q and a complex z with a positive real part, however stiff Q is.

Ordinary LU finds each pivot by subtraction, and loses the slow rates beside the fast ones. Here z is taken as a rate
of leaving the chain. As in the elimination of Grassmann, Taksar and Heyman (1985), it is passed on like any other rate,
and each pivot is the sum of the rates that remain.
"""

import numpy as np

from optq.markov.solvers.steady.elimination import Plan
from optq.tracing.lanes import kernel


class Resolvent:
    """The factors for Q = `scale` × the plan's coefficients. Vectors are in the plan's order of states."""

    def __init__(self, plan: Plan, scale: float, shift: complex) -> None:
        size = len(plan.rate_start) - 1
        self._plan = plan
        self._stay = np.empty(size, complex)  # 1 / the total rate out
        self._onward = np.empty(len(plan.later_state), complex)  # the chance of each later target
        self._inflow = np.empty(len(plan.inflow_state), complex)  # the rates into each state from later ones
        row, gone = np.zeros((2, size), complex)
        _factor(plan, scale, shift, row, gone, self._stay, self._onward, self._inflow)

    def solve(self, vector: np.ndarray) -> np.ndarray:
        solution = vector.astype(complex)
        _substitute(self._plan, self._stay, self._onward, self._inflow, solution)
        return solution


@kernel
def _factor(
    plan: Plan, scale: float, shift: complex, row: np.ndarray, gone: np.ndarray,
    stay: np.ndarray, onward: np.ndarray, inflow: np.ndarray,
) -> None:  # fmt: skip
    """`row` holds the rates of the state in hand, and `gone` each eliminated state's chance to leave the chain."""
    later_start, later_state = plan.later_start, plan.later_state
    for state in range(len(stay)):
        for k in range(plan.rate_start[state], plan.rate_start[state + 1]):
            row[plan.rate_target[k]] += scale * plan.rate_coefficient[k]
        leaving = shift
        for k in range(plan.earlier_start[state], plan.earlier_start[state + 1]):
            via = plan.earlier_state[k]
            rate = inflow[plan.earlier_slot[k]] = row[via]
            row[via] = 0
            leaving += rate * gone[via]
            for m in range(later_start[via], later_start[via + 1]):
                row[later_state[m]] += rate * onward[m]
        row[state] = 0
        total = leaving
        for m in range(later_start[state], later_start[state + 1]):
            total += row[later_state[m]]
        stay[state] = 1 / total
        gone[state] = leaving * stay[state]
        for m in range(later_start[state], later_start[state + 1]):
            onward[m] = row[later_state[m]] * stay[state]
            row[later_state[m]] = 0


@kernel
def _substitute(plan: Plan, stay: np.ndarray, onward: np.ndarray, inflow: np.ndarray, x: np.ndarray) -> None:
    later_start, later_state = plan.later_start, plan.later_state
    inflow_start, inflow_state = plan.inflow_start, plan.inflow_state
    for state in range(len(x)):
        here = x[state]
        for m in range(later_start[state], later_start[state + 1]):
            x[later_state[m]] += here * onward[m]
    for state in range(len(x) - 1, -1, -1):
        total = x[state]
        for k in range(inflow_start[state], inflow_start[state + 1]):
            total += x[inflow_state[k]] * inflow[k]
        x[state] = total * stay[state]
