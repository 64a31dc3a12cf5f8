"""The M/M/n+G queue: Poisson calls, n agents, and callers who hang up when their patience runs out.

Let V be the wait that a caller of endless patience would have, and H(x) = E[min(patience, x)]. V is 0 with a weight
of 1/B, where B is Erlang's loss probability for n − 1 agents, and above 0 has a density in proportion to

    λ·exp(λ·H(x) − n·μ·x)

(Baccelli and Hébuterne, 1981, On queues with impatient customers; Zeltyn and Mandelbaum, 2005, Call centers with
impatient customers: many-server asymptotics of the M/M/n+G queue). Every measure is an integral against it. With no
limit to patience this is Erlang's C formula.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np

from optq import InputError, Model, NonNegative, Notice, Range, Rate, Stability, Time
from optq.transforms import batched, quantiles

MEASURES = ("p_wait", "p_abandon", "mean_wait", "service_level", "occupancy")
SERVED_WITHIN, WAIT_OVER, SOJOURN_OVER = MEASURES.index("service_level"), len(MEASURES), len(MEASURES) + 1
WAITS = {  # and the row of `_measures` that gives each
    "p_wait_over": WAIT_OVER,
    "wait_quantile": WAIT_OVER,
    "p_sojourn_over": SOJOURN_OVER,
    "sojourn_quantile": SOJOURN_OVER,
    "p_served_within": SERVED_WITHIN,
}
APPROXIMATION = (
    "This is an approximation: the service time is taken as exponential, with the same mean. The true waits may be "
    "as much as (1 + cv²)/2 times these, and `optq verify` shows how far off they are."
)
NEGLIGIBLE = 45.0  # the density is cut off where its logarithm is this far below the peak
NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)
PANELS_PER_SIDE = 10
HALVINGS = 52
# Panels also end where the survival of patience passes these levels, which finds its steps and corners,
SURVIVAL_LEVELS = 1 / (1 + np.exp([-30, -16, -9, -5, -3, -1.5, 0, 1.5, 3, 5, 9, 16, 30]))
# and they shrink toward 0, where it may have an infinite slope.
TOWARD_ZERO = 4.0 ** -np.arange(1, 15)
# They end at the time that is asked about, and so many mean talks before it, as the chance of still talking falls.
TALKS_BEFORE = np.array([0, 4, 8, 14, 22, 32, 45])


@dataclass(frozen=True)
class CallCentre(Model):
    """Agents who answer calls in turn, and callers who may hang up while they wait."""

    arrival_rate: Rate = 2.0
    agents: Annotated[int, Range(1, 100_000, "the number of agents")] = 9
    service: Time = Time.of("exponential", mean=3)
    patience: Time | None = None
    answer_within: NonNegative = 0.0
    approximate: bool = False

    def stability(self) -> Stability | None:
        if self.patience is not None:
            return None
        load = self.arrival_rate * self.service.mean / self.agents
        return Stability(load, "the work that arrives in a unit of time for each agent")

    def measures(self) -> dict[Any, Any]:
        if not (self._is_exact or self.approximate):
            raise InputError(
                f"The service time is {self.service.dist}, and call_centre is exact only for an "
                'exponential one. Give it dist = "exponential"; or set approximate = true to use its mean alone, and '
                "see the error with `optq verify`.",
                "parameters.service",
            )
        if not self._is_exact:
            warnings.warn(APPROXIMATION, Notice, stacklevel=1)
        numbers = (self.arrival_rate, self.agents, self.service.mean, self.answer_within)
        row = batched(_measures, *numbers, self.patience)
        waits = {(name,): partial(self._of_wait, name) for name in WAITS}
        return {name: row(position) for position, name in enumerate(MEASURES)} | waits

    def simulate(self, rng: np.random.Generator, events: int) -> dict[str, tuple[float, float]]:
        from optq.models.call_centre_simulation import simulate_calls

        if not self.arrival_rate:
            raise InputError("is 0, so there are no calls to simulate.", "parameters.arrival_rate")
        return simulate_calls(self, rng, events)

    def advice(self, optimum: Any) -> Iterator[str]:
        if not self._is_exact:
            yield APPROXIMATION

    def _of_wait(self, name: str, argument: Any) -> Any:
        numbers = (self.arrival_rate, self.agents, self.service.mean, 1.0 * argument, self.patience)
        if name.endswith("quantile"):
            return batched(partial(_quantile, WAITS[name]), *numbers)(0)
        return batched(_measures, *numbers)(WAITS[name])

    @property
    def _is_exact(self) -> bool:
        return self.service.dist == "exponential"


def _measures(arrival_rate: Any, agents: int, talk: Any, time: Any, patience: Time | None) -> np.ndarray:
    """The MEASURES with `time` as `answer_within`, and then the chances that a wait and a sojourn are longer."""
    return _by_time(arrival_rate, agents, talk, patience)(time)


def _by_time(arrival_rate: Any, agents: int, talk: Any, patience: Time | None) -> Callable[[Any], np.ndarray]:
    if patience is None:
        return partial(_erlang_c, arrival_rate, agents, talk)
    talk = np.maximum(talk, 1e-100)
    return partial(_with_patience, arrival_rate, agents, talk, patience, _panels(arrival_rate, agents / talk, patience))


def _quantile(row: int, arrival_rate: Any, agents: int, talk: Any, share: Any, patience: Time | None) -> np.ndarray:
    by_time = _by_time(arrival_rate, agents, talk, patience)

    def survival(times: np.ndarray, designs: np.ndarray) -> np.ndarray:
        every_time = np.zeros(len(share))
        every_time[designs] = times
        return by_time(every_time)[row, designs]

    at_zero = by_time(np.zeros(len(share)))
    mean = at_zero[MEASURES.index("mean_wait")] + (talk if row == SOJOURN_OVER else 0)
    return quantiles(survival, share, at_zero[row], mean)


def _log_weight_of_no_wait(agents: int, load: np.ndarray) -> np.ndarray:
    """log 1/B for `agents` − 1, where 1/B = 1 + (n − 1)/a + (n − 1)(n − 2)/a² + … = exp(a)·Γ(n, a)/aⁿ⁻¹."""
    from scipy import special

    share = special.gammaincc(agents, load)
    closed = np.log(share) + special.gammaln(agents) + load - special.xlogy(agents - 1, load)
    if (share > 1e-280).all():
        return closed
    # Γ underflows only under a load so far above n that the series converges within these terms.
    terms = np.cumprod((agents - np.arange(1, min(agents, 500)))[:, None] / load, axis=0)
    return np.where(share > 1e-280, closed, np.log1p(terms.sum(axis=0)))


def _erlang_c(arrival_rate: Any, agents: int, talk: Any, answer_within: Any) -> np.ndarray:
    from scipy.special import exprel

    load = arrival_rate * talk
    spare = np.maximum(agents - load, 0)
    p_wait = load / (load + spare * np.exp(_log_weight_of_no_wait(agents, load)))
    late = np.where(p_wait > 0, p_wait * np.exp(-spare / talk * answer_within), 0)
    # A sojourn is a talk, after a wait that is exponential if there is one.
    talks = answer_within / talk
    present = np.exp(-talks) + p_wait * talks * np.exp(-np.minimum(spare, 1) * talks) * exprel(-abs(spare - 1) * talks)
    return np.array([p_wait, np.zeros_like(load), p_wait * talk / spare, 1 - late, load / agents, late, present])


class Panels(NamedTuple):
    """Of the quadrature. Arrays have the designs along their last axis."""

    edges: np.ndarray
    start: np.ndarray
    end: np.ndarray
    height: np.ndarray  # the peak of the density's logarithm


def _panels(arrival_rate: Any, capacity: Any, patience: Time) -> Panels:
    def exponent(wait: np.ndarray) -> np.ndarray:
        return arrival_rate * patience.mean_until(wait) - capacity * wait

    # The exponent is concave and starts at 0, and H(x) is at most x and at most the mean, which bounds the range.
    far = (arrival_rate * patience.mean + NEGLIGIBLE) / capacity
    far = np.minimum(far, NEGLIGIBLE / np.maximum(capacity - arrival_rate, 1e-300))
    levels = np.vstack([capacity / arrival_rate, np.outer(SURVIVAL_LEVELS, np.ones_like(far))])
    peak, *corners = _last_where(lambda wait: patience.survival(wait) > levels, np.zeros_like(levels), far)
    height = exponent(peak)
    (end,) = _last_where(lambda wait: exponent(wait) > height - NEGLIGIBLE, peak[None], far)
    (start,) = _last_where(lambda wait: exponent(wait) < height - NEGLIGIBLE, 0 * peak[None], peak)
    sides = [np.linspace(start, peak, PANELS_PER_SIDE + 1), np.linspace(peak, end, PANELS_PER_SIDE + 1)]
    return Panels(np.vstack([*sides, *corners, np.outer(TOWARD_ZERO, end)]), start, end, height)


def _with_patience(
    arrival_rate: Any, agents: int, talk: Any, patience: Time, panels: Panels, answer_within: Any
) -> np.ndarray:
    edges, start, end, height = panels
    capacity = agents / talk
    edges = np.vstack([edges, answer_within - np.outer(TALKS_BEFORE, talk)])
    wait, weight = _gauss_legendre(np.sort(np.clip(edges, start, end), axis=0))

    stays, waited = patience.survival(wait), patience.mean_until(wait)
    density = weight * arrival_rate * np.exp(arrival_rate * waited - capacity * wait - height)
    log_no_wait = _log_weight_of_no_wait(agents, arrival_rate * talk) - height
    no_wait = np.exp(np.minimum(log_no_wait, 700))
    total = no_wait + density.sum(axis=0)

    def mean(values: Any) -> np.ndarray:
        return (density * values).sum(axis=0) / total

    answered = no_wait / total + mean(stays)
    service_level = no_wait / total + mean(stays * (wait <= answer_within))
    p_wait = mean(1.0) * patience.survival(0 * end)
    late = mean(wait > answer_within) * patience.survival(answer_within)
    talking = np.where(wait <= answer_within, stays * np.exp(-abs(answer_within - wait) / talk), 0)
    present = late + mean(talking) + no_wait / total * np.exp(-answer_within / talk)
    occupancy = answered * arrival_rate / capacity
    return np.array([p_wait, mean(1 - stays), mean(waited), service_level, occupancy, late, present])


def _last_where(holds: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """By bisection, where a condition that holds from `low` on stops holding; `low` if it never does."""
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        is_before = holds(middle)
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return low


def _gauss_legendre(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of one rule on each panel between `edges`."""
    lefts, halves = edges[:-1, None], np.diff(edges, axis=0)[:, None] / 2
    nodes, weights = lefts + halves * (NODES[:, None] + 1), halves * WEIGHTS[:, None]
    return nodes.reshape(-1, edges.shape[-1]), weights.reshape(-1, edges.shape[-1])
