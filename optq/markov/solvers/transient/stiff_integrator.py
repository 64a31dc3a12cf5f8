"""Transients of a large chain over a long horizon: a march over spans of time that double.

The first spans are uniformized. Once that costs more than implicit steps, and these have reproduced one span, they
take over: each span is crossed with n steps and with 2n, and n doubles until the two agree. Spans that merely double
cannot step over an oscillation, since the fine step of each was the coarse step of the last, and has passed the test.
The distance to the long-run distribution never grows, so the march ends when it gets there.

Results agree when each probability does to 1e-10 of itself, but for 1e-45 in all. A chain only adds and multiplies
positive numbers, so such errors stay that small. The spans depend on the design alone, not on the times asked for.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optq.errors import AccuracyError, notice
from optq.markov.solvers.steady.elimination import plan_elimination
from optq.markov.solvers.steady.long_run import long_run
from optq.markov.solvers.transient.design import Design
from optq.markov.solvers.transient.pade import Leg, Stepper
from optq.markov.solvers.transient.poisson import step_weights
from optq.markov.states.chain import Chain, Weights
from optq.progress import waiting

RELATIVE_ERROR = 1e-10
DEEP_FLOOR = 1e-45  # error beyond the relative one, over all states together
SHALLOW_FLOOR = 1e-10  # what is settled for, with a notice, where the deep floor is out of reach
TAIL = 1e-60  # of the Poisson weights, well under the floor
NEGLIGIBLE = 1e-200  # flushed to 0 now and then, since subnormal numbers are slow
FIRST_JUMPS = 512  # in the first span
FEWEST_STEPS, MOST_STEPS = 2, 4_096  # implicit steps in a span
USUAL_STEPS = 64  # for comparing the costs of the two methods
HALVING_GAIN = 2**12  # how much the error grows when a step doubles
STEP_OVERHEAD = 5_000  # Python's own cost in a uniformized step, as multiplications


@dataclass(frozen=True)
class Checkpoint:
    time: float
    distribution: np.ndarray
    mean: np.ndarray  # over [0, time]
    steps: int = 0  # implicit steps for the next span; 0 while the spans are uniformized
    floor: float = DEEP_FLOOR
    work: float = 0.0  # multiplications spent on uniformizing

    def after(self, leg: Leg, until: float) -> "Checkpoint":
        mean = self.mean * (self.time / until) + leg.mean * ((until - self.time) / until)
        return replace(self, time=until, distribution=np.maximum(leg.end, 0), mean=np.maximum(mean, 0))


def excess(found: np.ndarray, other: np.ndarray, relative: float = RELATIVE_ERROR) -> float:
    """How much two distributions differ, beyond a relative error in each probability."""
    return float(np.maximum(np.abs(found - other) - relative * np.abs(found), 0).sum())


def agree(found: Leg, other: Leg, floor: float, relative: float = RELATIVE_ERROR) -> bool:
    return excess(found.end, other.end, relative) <= floor and excess(found.mean, other.mean, relative) <= floor


class March:
    """For one design. It gives up where uniformization would need over `max_work` multiplications."""

    def __init__(self, design: Design, max_work: float) -> None:
        self._design, self._max_work, self._pace = design, max_work, design.pace
        self._jump = design.sparse_step().T.tocsr()
        planned = plan_elimination(design.chain())
        self._stepper = Stepper(*planned, design.discrete) if planned else None

    def legs(self, times: list[float]) -> list[Leg]:
        """From time 0 to each of some ascending times."""
        here = Checkpoint(0.0, self._design.start, self._design.start)
        following = 2.0 ** math.ceil(math.log2(FIRST_JUMPS / self._pace))
        settled, legs = False, []
        with waiting("following a stiff chain") as wait:
            for time in times:
                while following <= time and not settled:
                    wait.detail = f"time {here.time:.3g} of {times[-1]:.3g}"
                    here, following = self._advanced(here, following), 2 * following
                    settled = self._has_settled(here)
                if time == here.time:
                    end = here
                elif settled:
                    end = here.after(Leg(self._limit, self._limit), time)
                else:
                    end = self._advanced(here, time)
                legs.append(Leg(end.distribution, end.mean))
        return legs

    def _advanced(self, here: Checkpoint, until: float) -> Checkpoint:
        span = until - here.time
        work = self._pace * span * (self._jump.nnz + 4 * self._design.size + STEP_OVERHEAD)
        stepper = self._stepper
        if stepper and here.steps and work > stepper.work(here.steps):
            stepped = self._implicitly(stepper, here, until)
            if stepped:
                return stepped
        if here.work + work > self._max_work:
            raise AccuracyError(
                f"The transient of this stiff chain of {self._design.size:,} states could not be followed beyond time "
                f"{here.time:.3g}. Ask for an earlier time or the steady state, or merge the states that its fastest "
                "rates join."
            )
        leg = self._uniformized(here.distribution, span)
        there = replace(here.after(leg, until), work=here.work + work)
        if stepper and here.time > 0 and not here.steps and work > stepper.work(USUAL_STEPS):
            return replace(there, steps=self._steps_that_reproduce(stepper, here, span, leg, work))
        return there

    def _steps_that_reproduce(self, stepper: Stepper, here: Checkpoint, span: float, leg: Leg, work: float) -> int:
        """How many implicit steps give the uniformized `leg` for no more work, or 0 if none do."""
        steps = FEWEST_STEPS
        while steps <= MOST_STEPS and stepper.work(steps) <= work and stepper.allows(span / steps):
            if agree(leg, stepper.leg(here.distribution, span, steps), SHALLOW_FLOOR):
                return 2 * steps
            steps *= 2
        return 0

    def _implicitly(self, stepper: Stepper, here: Checkpoint, until: float) -> Checkpoint | None:
        span, steps = until - here.time, here.steps
        if not stepper.allows(span / steps):
            return None
        fine = stepper.leg(here.distribution, span, steps)
        coarse = stepper.leg(here.distribution, span, steps // 2)
        roughly_right = None
        while not agree(fine, coarse, here.floor):
            if roughly_right is None and agree(fine, coarse, SHALLOW_FLOOR):
                roughly_right = replace(here.after(fine, until), steps=steps, floor=SHALLOW_FLOOR)
            steps *= 2
            if not stepper.allows(span / steps):
                return None
            if steps > MOST_STEPS:
                if roughly_right:
                    _warn_of_lost_digits()
                return roughly_right
            coarse, fine = fine, stepper.leg(here.distribution, span, steps)
        # Rounding alone comes near the relative error over HALVING_GAIN, so half the steps are tried a little sooner.
        if steps > FEWEST_STEPS and agree(fine, coarse, here.floor / HALVING_GAIN, RELATIVE_ERROR / 50):
            steps //= 2
        return replace(here.after(fine, until), steps=steps)

    def _uniformized(self, start: np.ndarray, span: float) -> Leg:
        if self._design.discrete:
            at, over = np.zeros(int(span) + 1), np.full(int(span) + 1, 1 / span)
            at[-1], over[-1] = 1, 0
        else:
            at, over = step_weights(self._pace * span, TAIL)
        now, end, mean = start.copy(), np.zeros_like(start), np.zeros_like(start)
        for step, (at_weight, over_weight) in enumerate(zip(at.tolist(), over.tolist())):
            if at_weight:
                end += at_weight * now
            mean += over_weight * now
            if step % 8 == 0:
                now[now < NEGLIGIBLE] = 0
            now = self._jump @ now
        return Leg(end / end.sum(), mean / mean.sum())

    def _has_settled(self, here: Checkpoint) -> bool:
        distance = excess(self._limit, here.distribution)
        if self._stepper is None and here.floor < distance <= SHALLOW_FLOOR / HALVING_GAIN:
            _warn_of_lost_digits()  # an iterated limit may never come closer
            return True
        return distance <= here.floor

    @cached_property
    def _limit(self) -> np.ndarray:
        """The long-run distribution, from a chain with one more state, which leads to the first ones."""
        design = self._design
        firsts = np.flatnonzero(design.start)
        source = np.concatenate((np.zeros(len(firsts)), design.source + 1)).astype(np.int32)
        target = np.concatenate((firsts + 1, design.target + 1)).astype(np.int32)
        rate = np.concatenate((design.start[firsts], design.rate))
        chain = Chain(design.size + 1, source, target, rate, np.zeros(len(rate), np.int32))
        try:
            return long_run(chain, Weights.identity(chain.size))(np.ones((1, 1)))[1:, 0]
        except AccuracyError:
            return np.full(design.size, np.nan)  # nothing is close to it, so the march goes all the way


def _warn_of_lost_digits() -> None:
    notice(
        f"This large chain's transient probabilities are right to {SHALLOW_FLOOR:g} in all. "
        "A measure that is not far above that may have few correct digits."
    )
