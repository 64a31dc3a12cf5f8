"""Long implicit steps of a chain, by the [5/6] Padé approximant R(z) of exp(z), with z = hQ.

R has order 11 and is L-stable (Ehle, 1973), so a step may be far longer than the fast rates would allow. In partial
fractions, R(z) = Σ rᵢ/(z − zᵢ), a step is one complex solve for each of three conjugate pairs of poles. The mean over
the step is (R(z) − 1)/z = Σ (rᵢ/zᵢ)/(z − zᵢ), from the same solves. In discrete time, h steps are (1 + z/h)^h, whose
approximant has the same form.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from optq.markov.solvers.steady.elimination import Plan
from optq.markov.solvers.transient.resolvent import Resolvent

ABOVE, BELOW = 5, 6  # the degrees of R
PAIRS = BELOW // 2
SHORTEST_DISCRETE_STEP = 16  # below this the poles leave the right half-plane or merge with zeros


class Leg(NamedTuple):
    """The distribution at the end of a span of time, and its mean over the span."""

    end: np.ndarray
    mean: np.ndarray


class Fraction(NamedTuple):
    pole: complex
    residue: complex


def partial_fractions(discrete_steps: float) -> list[Fraction]:
    """One of each conjugate pair, for so many steps in discrete time. Infinitely many give the exponential."""
    above, below = [1.0], [1.0]
    for k in range(BELOW):
        shared = (k + 1) * (ABOVE + BELOW - k)
        above.append(above[-1] * (ABOVE - k) / shared * (1 + (BELOW - k) / discrete_steps))
        below.append(-below[-1] * (BELOW - k) / shared * (1 + (k - ABOVE) / discrete_steps))
    numerator, denominator = np.polynomial.Polynomial(above), np.polynomial.Polynomial(below)
    poles = denominator.roots().astype(complex)
    return [
        Fraction(complex(pole), complex(numerator(pole) / below[-1] / np.prod(pole - np.delete(poles, k))))
        for k, pole in enumerate(poles)
        if pole.imag > 0
    ]


class Stepper:
    """Steps for the chain whose rates are the plan's coefficients. `place` is each state's place in the plan."""

    def __init__(self, plan: Plan, place: np.ndarray, discrete: bool) -> None:
        self._plan, self._place, self._discrete = plan, place, discrete
        self._updates = plan.updates
        # The coarse step of one span is the fine step of the next.
        self._factors = lru_cache(2)(self._factored)

    def work(self, steps: int) -> float:
        """The real multiplications in factoring for one length of step, and taking so many."""
        entries = len(self._plan.later_state) + len(self._plan.inflow_state) + 4 * len(self._place)
        return 4.0 * PAIRS * (self._updates + (steps + 1) * entries)

    def allows(self, step: float) -> bool:
        return step >= SHORTEST_DISCRETE_STEP or not self._discrete

    def leg(self, start: np.ndarray, span: float, steps: int) -> Leg:
        now, mean = np.empty_like(start), np.zeros_like(start)
        now[self._place] = start
        factors = self._factors(span / steps)
        for _ in range(steps):
            following = np.zeros_like(now)
            for (pole, residue), resolvent in factors:
                part = -2 * residue * resolvent.solve(now)
                following += part.real
                mean += (part / pole).real
            now = following
        return Leg(now[self._place] / now.sum(), mean[self._place] / mean.sum())

    def _factored(self, step: float) -> list[tuple[Fraction, Resolvent]]:
        fractions = partial_fractions(step if self._discrete else math.inf)
        return [(fraction, Resolvent(self._plan, step, fraction.pole)) for fraction in fractions]
