"""Fits a Coxian time with a given number of phases to any time that is not too regular.

The phases are passed in turn, and the time ends after phase k with the chance wₖ. Its transform is then
Σ wₖ·Πᵢ≤ₖ 1/(1 + s·mᵢ), which is linear in w. So for given means m of the phases, w is found by non-negative least
squares on the transform, and the means by variable projection (Golub and Pereyra, 1973). Low frequencies weigh most:
they hold the moments, which matter most to a queue. The mean is kept exactly.

The means are fitted to a rounded shape, so that they are shared by many designs and the fit changes smoothly.
"""

import dataclasses
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from optq.times.closed_form import Uniform, rate_of
from optq.times.time import Phases, Time
from optq.tracing.symbol import Number, batched, graph_of, reals

FREQUENCIES = 28
HIGHEST_FREQUENCY = 30.0  # over the mean
RACING_RATES = np.array([1.0, 2.0, 4.0, 8.0])  # over the mean: the chance of beating each should be right too
RACING_WEIGHT = 0.01
EXACT_WEIGHT = 1e4  # of the total chance and of the mean
SHAPE_STEP = 0.0713  # in the logarithm; it puts no round number near the edge of a step
LEAST_CHANCE = 1e-14  # so that no phase drops out for some designs only
MAX_EVALUATIONS = 40


class _Target(NamedTuple):
    s: np.ndarray
    weights: np.ndarray
    transform: np.ndarray


def coxian_phases(time: Time, size: int) -> Phases:
    shape = time.with_unit_mean()
    if graph_of(reals(shape)):
        family = type(shape)
        row = batched(lambda numbers: np.transpose([_rates(family(*one), size) for one in zip(*numbers)]), reals(shape))
        rates: list[Number] = [row(number) for number in range(2 * size)]
    else:
        rates = _rates(shape, size).tolist()
    unit = rate_of(time.mean)
    going_on, ending = rates[:size], rates[size:]
    moves = [[(phase + 1, rate * unit)] for phase, rate in enumerate(going_on[:-1])]
    return Phases([(0, 1.0)], [*moves, []], [[(None, rate * unit)] for rate in ending])


@lru_cache(1024)
def _rates(shape: Time, size: int) -> np.ndarray:
    """Each phase's rate of going on, then each one's rate of ending."""
    rounded = _rounded(shape)
    means = _phase_means(rounded, size)
    chances, _ = _chances(_target(shape, rounded), means)
    chances = np.maximum(chances, LEAST_CHANCE)
    reached = np.cumsum(chances[::-1])[::-1]
    mean = reached @ means / reached[0]
    return np.concatenate((np.append(reached[1:], 0), chances)) * np.tile(mean / reached / means, 2)


def _rounded(shape: Time) -> Time:
    def step(number: float) -> float:
        return math.exp(SHAPE_STEP * round(math.log(number) / SHAPE_STEP))

    if isinstance(shape, Uniform):
        half = step(max(1 - shape.min, SHAPE_STEP))
        return Uniform(1 - half, 1 + half)
    _, spread = shape.fields()
    allowed = shape.fields()[spread].kind.range
    assert allowed
    return dataclasses.replace(shape, **{spread: min(max(step(getattr(shape, spread)), allowed.low), allowed.high)})  # type: ignore[type-var]


def _target(shape: Time, rounded: Time) -> _Target:
    """The tail transform, at frequencies from well below that of the longest likely time."""
    lowest = 0.05 / (1 + rounded.variance()) ** 2
    frequencies = np.geomspace(lowest, HIGHEST_FREQUENCY, FREQUENCIES)
    s = np.concatenate((1j * frequencies, RACING_RATES))
    with np.errstate(all="ignore"):
        tail = shape.tail(s)
    beaten = np.maximum(1 - RACING_RATES * tail[FREQUENCIES:].real, 1e-3)
    weights = np.concatenate((1 / frequencies / (1 + rounded.variance()), RACING_WEIGHT * RACING_RATES / beaten))
    return _Target(s, weights, tail)


def _chances(target: _Target, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chance of ending after each phase, and what the fit then misses."""
    from scipy.optimize import nnls

    s = target.s[:, None]
    tails = np.cumsum(means * np.cumprod(1 / (1 + s * means), axis=1), axis=1) * target.weights[:, None]
    wanted = target.transform * target.weights
    matrix = np.vstack((tails.real, tails.imag, EXACT_WEIGHT * np.ones(len(means)), EXACT_WEIGHT * means.cumsum()))
    right = np.concatenate((wanted.real, wanted.imag, [EXACT_WEIGHT, EXACT_WEIGHT]))
    chances, _ = nnls(matrix, right, maxiter=100 * len(means))
    return chances, matrix @ chances - right


@lru_cache(256)
def _phase_means(shape: Time, size: int) -> np.ndarray:
    """From the best of some means that grow in a fixed ratio, refined one by one."""
    from scipy.optimize import least_squares

    target = _target(shape, shape)

    def missed(logarithms: np.ndarray) -> np.ndarray:
        return _chances(target, np.exp(np.clip(logarithms, -30, 30)))[1]

    starts = []
    for spread in (1, 2, 5, 20, 100, 1e3, 1e5):  # the longest phase over the shortest
        shares = np.geomspace(1, spread, size)
        for total in (1.02, 1.15, 1.4, 2, 3, 5, 10, 30, 100):
            starts.append(np.log(total * shares / shares.sum()))
    start = min(starts, key=lambda logarithms: np.linalg.norm(missed(logarithms)))
    return np.exp(np.clip(least_squares(missed, start, max_nfev=MAX_EVALUATIONS, gtol=None).x, -30, 30))
