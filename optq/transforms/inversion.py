"""Numerical inversion of Laplace transforms and generating functions (Abate and Whitt, 1992)."""

import math
from collections.abc import Callable

import numpy as np

DAMPING = 21.0  # aliasing adds at most exp(−21) ≈ 8e-10
AVERAGED = 15
TERMS = (15, 30, 60, 120, 240, 480, 960, 1920)
AGREEMENT = 3e-8

Transform = Callable[[np.ndarray], np.ndarray]


def invert_laplace(transform: Transform, time: np.ndarray) -> np.ndarray:
    """f(time) for 0 ≤ f ≤ 1, by Euler summation, or NaN if it does not settle. `transform` maps (points, designs)."""
    binomial = np.array([math.comb(AVERAGED, k) / 2**AVERAGED for k in range(AVERAGED + 1)])[:, None]
    result, values, previous = np.full(len(time), np.nan), np.empty((0, len(time))), np.nan
    for terms in TERMS:
        k = np.arange(len(values), terms + AVERAGED + 1)[:, None]
        signed = transform((DAMPING / 2 + 1j * np.pi * k) / time).real * np.where(k == 0, 0.5, (-1.0) ** k)
        values = np.vstack((values, signed))
        estimate = (values.cumsum(axis=0)[terms:] * binomial).cumsum(axis=0)[-1] * math.exp(DAMPING / 2) / time
        result = np.where(np.isnan(result) & (abs(estimate - previous) < AGREEMENT), estimate, result)
        if not (np.isnan(result) & np.isfinite(estimate)).any():
            break
        previous = estimate
    return result.clip(0, 1)


def coefficients(function: Transform, count: int) -> np.ndarray:
    """The first `count` probabilities of a generating function, to about 1e-12. It maps (points, designs)."""
    points = 8 * max(count, 4)
    radius = 1e-13 ** (1 / points)
    values = function(radius * np.exp(-2j * np.pi * np.arange(points // 2 + 1) / points)[:, None])
    return np.maximum(np.fft.irfft(values, points, axis=0)[:count] / radius ** np.arange(count)[:, None], 0)
