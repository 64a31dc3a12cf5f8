"""The thirteen scalable functions of Yao, Liu and Lin (1999), "Evolutionary programming made faster".

Each takes a population (n, d). Most have their optimum at or near the origin, to which some optimizers are drawn, so
each is also given shifted: f(x − o) within the same bounds.
"""

import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from optq import limits, splitmix
from optq.parameters import Range, read_arguments
from optq.problem.problem import Problem

CLASSIC = "classic"
DIMENSIONS = 30
GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
SHIFT = 0.8  # of the way to a bound, at most
SCHWEFEL_LEAST = -418.9828872724338  # for each variable, at 420.9687…
SCHWEFEL_SHIFT = -160  # the function has no lower value within [−525, 666], and x − o must stay there


def sphere(x: np.ndarray) -> np.ndarray:
    return np.einsum("nd,nd->n", x, x)


def schwefel_2_22(x: np.ndarray) -> np.ndarray:
    size = np.abs(x)
    return size.sum(axis=1) + size.prod(axis=1)


def schwefel_1_2(x: np.ndarray) -> np.ndarray:
    return sphere(x.cumsum(axis=1))


def schwefel_2_21(x: np.ndarray) -> np.ndarray:
    return np.abs(x).max(axis=1)


def rosenbrock(x: np.ndarray) -> np.ndarray:
    return 100 * sphere(x[:, 1:] - x[:, :-1] ** 2) + sphere(x[:, :-1] - 1)


def step(x: np.ndarray) -> np.ndarray:
    return sphere(np.floor(x + 0.5))


def quartic(x: np.ndarray) -> np.ndarray:
    return (np.arange(1, x.shape[1] + 1) * np.square(x * x)).sum(axis=1) + _noise(x)


def schwefel_2_26(x: np.ndarray) -> np.ndarray:
    return -(x * np.sin(np.sqrt(np.abs(x)))).sum(axis=1)


def rastrigin(x: np.ndarray) -> np.ndarray:
    return (x * x - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=1)


def ackley(x: np.ndarray) -> np.ndarray:
    bowl = -20 * np.exp(-0.2 * np.sqrt(sphere(x) / x.shape[1]))
    return bowl - np.exp(np.cos(2 * np.pi * x).mean(axis=1)) + 20 + np.e


def griewank(x: np.ndarray) -> np.ndarray:
    return sphere(x) / 4000 - np.cos(x / np.sqrt(np.arange(1, x.shape[1] + 1))).prod(axis=1) + 1


def penalized_1(x: np.ndarray) -> np.ndarray:
    y = 1 + (x + 1) / 4
    ripples, squares = 10 * np.sin(np.pi * y) ** 2, (y - 1) ** 2
    total = ripples[:, 0] + (squares[:, :-1] * (1 + ripples[:, 1:])).sum(axis=1) + squares[:, -1]
    return np.pi / x.shape[1] * total + _penalty(x, 10)


def penalized_2(x: np.ndarray) -> np.ndarray:
    ripples, squares = np.sin(3 * np.pi * x) ** 2, (x - 1) ** 2
    last = squares[:, -1] * (1 + np.sin(2 * np.pi * x[:, -1]) ** 2)
    return 0.1 * (ripples[:, 0] + (squares[:, :-1] * (1 + ripples[:, 1:])).sum(axis=1) + last) + _penalty(x, 5)


def _penalty(x: np.ndarray, edge: float) -> np.ndarray:
    """The paper's Σ u(xᵢ, edge, 100, 4)."""
    return 100 * sphere(np.maximum(np.abs(x) - edge, 0) ** 2)


def _noise(x: np.ndarray) -> np.ndarray:
    """Uniform on [0, 1). It is a hash of the design's bits (SplitMix64), so that a run can be repeated."""
    positions = np.arange(1, x.shape[1] + 1, dtype=np.uint64)
    bits = splitmix.mixed(np.ascontiguousarray(x, float).view(np.uint64) + positions * splitmix.INCREMENT)
    return (bits.sum(axis=1) >> np.uint64(11)) / 2.0**53


class Function(NamedTuple):
    formula: Callable[[np.ndarray], np.ndarray]
    bound: float  # each variable lies within ± this
    features: str


FUNCTIONS = [  # the paper's f1 to f13
    Function(sphere, 100, "unimodal, separable"),
    Function(schwefel_2_22, 10, "unimodal, with kinks"),
    Function(schwefel_1_2, 100, "unimodal, ill-conditioned"),
    Function(schwefel_2_21, 100, "unimodal, with kinks"),
    Function(rosenbrock, 30, "a curved valley"),
    Function(step, 100, "plateaus"),
    Function(quartic, 1.28, "noisy"),
    Function(schwefel_2_26, 500, "multimodal, separable"),
    Function(rastrigin, 5.12, "multimodal, separable"),
    Function(ackley, 32, "multimodal"),
    Function(griewank, 600, "multimodal"),
    Function(penalized_1, 50, "multimodal"),
    Function(penalized_2, 50, "multimodal"),
]


def shift_of(function: Function, dimensions: int) -> np.ndarray:
    """o, from the fractional parts of the multiples of the golden ratio, which spread evenly."""
    shares = np.arange(1, dimensions + 1) * GOLDEN_RATIO % 1
    if function.formula is schwefel_2_26:
        return SCHWEFEL_SHIFT * shares
    return SHIFT * function.bound * (2 * shares - 1)


def _shifted(x: np.ndarray, formula: Callable[[np.ndarray], np.ndarray], shift: np.ndarray) -> np.ndarray:
    return formula(x - shift)


def classic(dimensions: int = DIMENSIONS) -> dict[str, Problem]:
    """The 26 problems by name, for `optq.compare`: the thirteen functions, and then each of them shifted."""
    (dimensions,) = read_arguments(dimensions=(dimensions, Annotated[int, Range(2, limits.NUMBERS)]))
    plain, shifted = {}, {}
    for function in FUNCTIONS:
        name, bounds = function.formula.__name__, [(-function.bound, function.bound)] * dimensions
        optimum = SCHWEFEL_LEAST * dimensions if function.formula is schwefel_2_26 else 0
        moved = (function.formula, shift_of(function, dimensions))
        plain[name] = Problem.from_function(function.formula, bounds, vectorized=True, optimum=optimum)
        shifted[f"shifted_{name}"] = Problem.from_function(
            _shifted, bounds, vectorized=True, optimum=optimum, args=moved
        )
    return plain | shifted


def features_of(name: str) -> str:
    names = [function.formula.__name__ for function in FUNCTIONS]
    position = names.index(name.removeprefix("shifted_"))
    return f"f{position + 1}: {FUNCTIONS[position].features}"
