"""Describes to the kernel how the time of each stream is sampled."""

import hashlib
from collections.abc import Hashable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from optq.markov.solvers.simulation import kernel
from optq.markov.solvers.simulation.kernel import KNOTS, OCTAVES, Streams
from optq.times.time import Phases, Time

NO_NUMBERS = np.zeros(0)


class Stream(NamedTuple):
    """The kernel multiplies each sample by `mean`."""

    sampler: int
    key: int
    mean: float = 1.0
    numbers: np.ndarray = NO_NUMBERS
    phases: int = 0


def key_of(name: Hashable) -> int:
    """64 bits that are the same in every process, as `hash` is not."""
    return int.from_bytes(hashlib.blake2b(repr(name).encode(), digest_size=8).digest(), "little")


def stream_of(name: Hashable, time: Time | None) -> Stream:
    """`time` is None for a kind of transition at a rate."""
    key = key_of(name)
    if time is None:
        return Stream(kernel.RATE, key)
    if time.dist in ("exponential", "deterministic"):
        return Stream(kernel.EXPONENTIAL if time.dist == "exponential" else kernel.FIXED, key, time.mean)
    phases = None if time.dist == "erlang" else time.phases()
    if phases is None:
        return Stream(kernel.BY_QUANTILES, key, time.mean, _quantiles(time.with_unit_mean()))
    sampler = kernel.BY_PHASES if time.is_renewal else kernel.MARKOVIAN
    return Stream(sampler, key, 1.0, _running_totals(phases), len(phases.moves))


def packed(streams: list[Stream]) -> Streams:
    sizes = [len(stream.numbers) for stream in streams]
    return Streams(
        sampler=np.array([stream.sampler for stream in streams], np.int64),
        key=np.array([stream.key for stream in streams], np.uint64),
        mean=np.array([stream.mean for stream in streams], float),
        start=np.cumsum([0, *sizes], dtype=np.int64),
        phases=np.array([stream.phases for stream in streams], np.int64),
        numbers=np.concatenate([NO_NUMBERS, *(stream.numbers for stream in streams)]),
    )


@lru_cache(64)
def _quantiles(time: Time) -> np.ndarray:
    """Of the lower tail and then of the upper one, each from a chance of 2⁻³⁷ to one of ½.

    Interpolating between them moves a mean by a few parts in a million.
    """
    octaves = np.ldexp(0.5, np.arange(-OCTAVES, 0))[:, None]
    tail = np.append(octaves * (1 + np.arange(KNOTS) / KNOTS), 0.5)
    with np.errstate(all="ignore"):
        return np.concatenate((time.quantile(tail, 1 - tail), time.quantile(1 - tail, tail))).astype(float)


def _running_totals(phases: Phases) -> np.ndarray:
    size = len(phases.moves)
    first, rates = np.zeros(size), np.zeros((size, 2 * size + 1))
    for phase, chance in phases.start:
        first[phase] += chance
    for phase, (moves, rings) in enumerate(zip(phases.moves, phases.rings)):
        for following, rate in moves:
            rates[phase, following] += rate
        for kept, rate in rings:
            rates[phase, 2 * size if kept is None else size + kept] += rate
    return np.append(first.cumsum(), rates.cumsum(axis=1))
