"""The elimination of gth.py for one design, with an exponent of its own beside every number.

It is several times slower, but nothing can underflow. A number m·2^e is held as the complex number m + e·i, since
Numba has arrays of those.
"""

import math

import numpy as np

from optq.markov.solvers.steady.elimination import Plan
from optq.tracing.lanes import kernel

ZERO, ONE = 0j, 1 + 0j
VANISHING = -2_000  # an exponent at which any mantissa rounds to 0


def in_wide_range(plan: Plan, terms: np.ndarray) -> np.ndarray:
    """The stationary distribution, in the plan's order of states."""
    coefficient, coefficient_exponent = np.frexp(plan.rate_coefficient)
    term, term_exponent = np.frexp(terms[plan.rate_term])
    rates = coefficient * term + 1j * (coefficient_exponent + term_exponent)
    row, stay = np.zeros((2, plan.size), complex)
    onward, inflow = np.zeros(len(plan.later_state), complex), np.zeros(len(plan.inflow_state), complex)
    _solve.for_steps(10 * (plan.updates + 4 * plan.entries))(plan, rates, row, stay, onward, inflow)
    mass = np.ldexp(row.real, np.maximum(row.imag - row.imag.max(), VANISHING).astype(int))
    return mass / mass.sum()


@kernel
def _add_product(total: complex, x: complex, y: complex) -> complex:
    """total + x·y."""
    mantissa, power = x.real * y.real, x.imag + y.imag
    if total.real != 0 and total.imag >= power:
        mantissa = total.real + math.ldexp(mantissa, int(max(power - total.imag, VANISHING)))
        power = total.imag
    elif total.real != 0:
        mantissa += math.ldexp(total.real, int(max(total.imag - power, VANISHING)))
    mantissa, shift = math.frexp(mantissa)
    return complex(mantissa, power + shift)


@kernel
def _solve(
    plan: Plan, rates: np.ndarray, row: np.ndarray, stay: np.ndarray, onward: np.ndarray, inflow: np.ndarray
) -> None:
    """Leaves numbers in proportion to the probabilities in `row`."""
    later_start, later_state, final = plan.later_start, plan.later_state, len(row) - 1
    for state in range(final + 1):
        for k in range(plan.rate_start[state], plan.rate_start[state + 1]):
            row[plan.rate_target[k]] = _add_product(row[plan.rate_target[k]], rates[k], ONE)
        for k in range(plan.earlier_start[state], plan.earlier_start[state + 1]):
            via = plan.earlier_state[k]
            rate = inflow[plan.earlier_slot[k]] = row[via]
            row[via] = ZERO
            for m in range(later_start[via], later_start[via + 1]):
                row[later_state[m]] = _add_product(row[later_state[m]], rate, onward[m])
        row[state] = total = ZERO
        for m in range(later_start[state], later_start[state + 1]):
            total = _add_product(total, row[later_state[m]], ONE)
        if state < final:
            stay[state] = complex(1 / total.real, -total.imag)
        for m in range(later_start[state], later_start[state + 1]):
            onward[m] = _add_product(ZERO, row[later_state[m]], stay[state])
            row[later_state[m]] = ZERO
    row[final] = ONE
    for state in range(final - 1, -1, -1):
        total = ZERO
        for k in range(plan.inflow_start[state], plan.inflow_start[state + 1]):
            total = _add_product(total, row[plan.inflow_state[k]], inflow[k])
        row[state] = _add_product(ZERO, total, stay[state])
