"""Transients of a small chain over any horizon, by squaring its dense transition matrix.

With a short step h, M₀ = exp(hQ) comes from uniformization, or is the chain's own matrix in discrete time, and
Mⱼ₊₁ = Mⱼ² covers twice as long. A time is a remainder below h and a binary number of steps, whose digits pick the
matrices to apply. All entries are positive, so each keeps its relative precision. Rows are rescaled to add up to 1,
which keeps rounding from compounding. This is the scaling and squaring of Moler and Van Loan (1978), "Nineteen dubious
ways to compute the exponential of a matrix".
"""

import itertools
import math
from fractions import Fraction

import numpy as np

from optq.markov.solvers.transient.design import Design
from optq.markov.solvers.transient.poisson import step_weights

TAIL = 1e-30  # of the Poisson weights within the short step
SPARSE_FROM = 150  # states at which sparse products repay the import of SciPy
# The matrices are kept times SCALE. A chance of 1e-300 and its products then stay clear of the slow subnormal numbers.
SCALE = 2.0**500
LEAST_ENTRY = 1e-150


def by_squaring(design: Design, times: np.ndarray, average: bool) -> np.ndarray:
    """The distribution at each time, or its mean up to then, as times × states."""
    if design.discrete:
        step = Fraction(1)
        matrix, block_mean = design.dense_step(), design.start
        found = np.tile(design.start, (len(times), 1))
    else:
        step = Fraction(2) ** -math.ceil(math.log2(design.pace))
        matrix, visits = _short_step(design, float(step))
        block_mean = _mixed(visits, design.pace * float(step), average=True)
        found = np.array([_mixed(visits, design.pace * float(Fraction(time) % step), average) for time in times])

    exact_times = [Fraction(time) / step for time in times]
    steps = [math.floor(time) for time in exact_times]
    matrix = _tidied(matrix)
    for digit in range(max(steps).bit_length()):
        if digit:
            block_mean = (block_mean + block_mean @ matrix / SCALE) / 2
            matrix = _tidied(matrix @ matrix)
        for k, count in enumerate(steps):
            if count >> digit & 1:
                found[k] = found[k] @ matrix / SCALE
                if average:  # this block comes first, and what the lower digits cover follows it
                    covered = exact_times[k] % 2 ** (digit + 1)
                    share = 2**digit / covered
                    found[k] = float(share) * block_mean + float(1 - share) * found[k]
    return np.array([row / row.sum() for row in found])


def transition_matrices(design: Design, time: float) -> tuple[np.ndarray, np.ndarray]:
    """exp(time · Q), and its mean from 0 to that time."""
    halvings = max(math.ceil(math.log2(design.pace * time)), 0)
    jump, power = design.dense_step(), np.eye(design.size)
    matrix, mean = np.zeros((2, design.size, design.size))
    for at, over in zip(*step_weights(design.pace * time / 2**halvings, TAIL)):
        matrix, mean, power = matrix + at * power, mean + over * power, power @ jump
    matrix = _tidied(matrix)
    for _ in range(halvings):
        mean = (mean + mean @ matrix / SCALE) / 2
        matrix = _tidied(matrix @ matrix)
    return matrix / SCALE, mean


def _short_step(design: Design, step: float) -> tuple[np.ndarray, np.ndarray]:
    """exp(step · Q), and the distribution after 0, 1, … jumps of the uniformized chain."""
    jump = design.sparse_step() if design.size >= SPARSE_FROM else design.dense_step()
    weights, _ = step_weights(design.pace * step, TAIL)
    power, matrix, visits = np.eye(design.size), np.zeros((design.size, design.size)), []
    for weight in weights:
        matrix += weight * power
        visits.append(design.start @ power)
        power = jump @ power
    return matrix, np.array(visits)


def _mixed(visits: np.ndarray, jumps: float, average: bool) -> np.ndarray:
    at, over = step_weights(jumps, TAIL)
    weights = over if average else at
    return weights @ visits[: len(weights)]


def _tidied(matrix: np.ndarray) -> np.ndarray:
    matrix *= SCALE / matrix.sum(axis=1, keepdims=True)
    matrix[matrix < LEAST_ENTRY] = 0
    return matrix


def exponential_and_integral(generator: np.ndarray, time: float) -> tuple[np.ndarray, np.ndarray]:
    """exp(Q·time) and ∫exp(Q·u)du up to then, as whole matrices. Doubling the time gives I₂ₜ = Iₜ + Mₜ·Iₜ."""
    identity = np.eye(len(generator))
    pace = -generator.diagonal().min()
    if pace * time == 0:
        return identity, time * identity
    doublings = max(math.ceil(math.log2(pace * time)), 0)
    step = time / 2**doublings
    jump, power = identity + generator / pace, identity
    matrix, integral = np.zeros((2, *identity.shape))
    for at, over in itertools.zip_longest(*step_weights(pace * step, TAIL), fillvalue=0.0):
        matrix += at * power
        integral += over * step * power
        power = power @ jump
    for _ in range(doublings):
        integral += matrix @ integral
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix, integral
