"""The call centre played out caller by caller, with its real service times. No formula of the model is used."""

import heapq
import math
from typing import Any

import numpy as np

SLOWER = 30  # a caller here takes about as long as this many jumps of a Markov chain
WARM_UP = 0.1  # the share of the callers who only fill the empty centre
KEPT_CALLERS = 100_000  # of a replication, for the distribution of their waits


class Calls(dict[Any, tuple[float, float]]):
    """The measures, and each function of a wait as it is asked for."""

    def __init__(self, means: dict[str, Any], waits: np.ndarray, sojourns: np.ndarray, answered: np.ndarray) -> None:
        super().__init__(means)
        self._waits, self._sojourns, self._answered = waits, sojourns, answered

    def __contains__(self, key: object) -> bool:
        return isinstance(key, tuple) or super().__contains__(key)

    def __missing__(self, key: tuple[str, float]) -> tuple[float, float]:
        function, argument = key
        times = self._sojourns if "sojourn" in function else self._waits
        if function.endswith("quantile"):
            return np.quantile(times, argument), 1
        counted = self._answered & (times <= argument) if function == "p_served_within" else times > argument
        return counted.sum(), len(times)


def simulate_calls(model: Any, rng: np.random.Generator, events: int) -> dict[str, tuple[float, float]]:
    callers = events // SLOWER
    arrivals = rng.exponential(1 / model.arrival_rate, callers).cumsum()
    talks = model.service.sample(rng, callers)
    patience = np.full(callers, math.inf) if model.patience is None else model.patience.sample(rng, callers)
    free_at, offers = [0.0] * model.agents, []  # a heap of the moments at which the agents are next free
    for arrival, talk, limit in zip(arrivals.tolist(), talks.tolist(), patience.tolist()):
        offer = max(free_at[0] - arrival, 0.0)
        if offer <= limit:
            heapq.heapreplace(free_at, arrival + offer + talk)
        offers.append(offer)

    first = int(WARM_UP * callers)
    offered, patience, talks = np.array(offers[first:]), patience[first:], talks[first:]
    answered, waits, counted = offered <= patience, np.minimum(offered, patience), len(offered)
    sojourns = waits + answered * talks
    means = {
        "p_wait": ((waits > 0).sum(), counted),
        "p_abandon": ((~answered).sum(), counted),
        "mean_wait": (waits.sum(), counted),
        "service_level": ((answered & (waits <= model.answer_within)).sum(), counted),
        "occupancy": (talks[answered].sum(), model.agents * (arrivals[-1] - arrivals[first - 1])),
    }
    return Calls(means, *(column[:KEPT_CALLERS].copy() for column in (waits, sojourns, answered)))
