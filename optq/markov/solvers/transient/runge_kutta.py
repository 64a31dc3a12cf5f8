"""The classical Runge–Kutta method with a fixed step, which many papers use for their transients."""

import math

import numpy as np

from optq import limits
from optq.errors import InputError
from optq.markov.solvers.transient.design import Design
from optq.markov.states.chain import Chain, Weights
from optq.tracing.symbol import Batch

# Q's eigenvalues lie in the disc |z + Λ| ≤ Λ, and the method is stable on all of it while hΛ is at most this.
STABLE_JUMPS = 1.39


def runge_kutta(chain: Chain, weights: Weights, average: bool, step: float) -> Batch:
    """As `transient`. The step is shortened to divide the horizon."""

    def solve(inputs: np.ndarray) -> np.ndarray:
        found = [_integrate(Design.of(chain, column[:-1]), column[-1], step, average) for column in inputs.T]
        return weights.matrix(chain.size) @ np.column_stack(found)

    return solve


def _integrate(design: Design, time: float, step: float, average: bool) -> np.ndarray:
    outflow = design.outflow
    if step * outflow.max() > STABLE_JUMPS:
        safe = 0.99 * STABLE_JUMPS / outflow.max()
        raise InputError(f"is {step:g}, at which RK4 can be unstable for these rates. Use {safe:.3g} or less.", "step")
    if time / step > limits.EVALUATIONS:
        raise InputError(f"would take {time / step:.3g} steps. Leave out `method`, to use uniformization.", "step")
    inflow = design.chain().rates().T.tocsr()

    def slope(distribution: np.ndarray) -> np.ndarray:
        return inflow @ distribution - outflow * distribution

    steps = max(1, math.ceil(time / step - 1e-9))
    h = time / steps
    now, mean = design.start, np.zeros(design.size)
    for _ in range(steps):
        # For a linear equation the four stages nest, and the inner three give the mean over the step.
        within = now + h / 2 * slope(now + h / 3 * slope(now + h / 4 * slope(now)))
        now = now + h * slope(within)
        mean += within / steps
    return mean if average else now
