"""Turns runs of the simulation into means with standard errors. It uses nothing of optq."""

import math
from typing import NamedTuple

import numpy as np

from .description import MEASURES
from .simulation import simulate

LONG_RUN_CUSTOMERS = 1_500_000
TRANSIENT_CUSTOMERS = 600_000
MOST_RUNS = 100_000
BATCHES = 64  # of the long run, after one more that warms it up
# An event that was seen seldom or never has no standard error to trust, so each counts as at least this many samples.
UNSEEN = 3


class Estimate(NamedTuple):
    mean: float
    standard_error: float


def estimates(station, when, *, seed, tails=None, effort=1):
    """Each measure by simulation: from the batch means of one long run, or from independent runs up to a time."""
    if when:
        ((kind, moment),) = when.items()
        customers_in_run = 1 + station.arrival_rate * moment
        turns = math.ceil(effort)  # to bound the memory
        runs = int(min(MOST_RUNS, TRANSIENT_CUSTOMERS / customers_in_run) * effort / turns)
        sums = np.zeros((2, len(MEASURES)))
        for turn in range(turns):
            found = simulate(station, [moment], seed=seed + turn, runs=runs, tails=tails)
            samples = (found.at if kind == "at" else found.over)[:, 0]
            sums += samples.mean(axis=0), samples.var(axis=0)
        means, variances = sums / turns
        errors = np.sqrt(variances / (turns * runs)) + UNSEEN / (turns * runs)
    else:
        customers = effort * LONG_RUN_CUSTOMERS
        moments = np.arange(1, BATCHES + 2) * customers / station.arrival_rate / BATCHES
        samples = simulate(station, moments, seed=seed, tails=tails).over[0, 1:]
        means = samples.mean(axis=0)
        errors = samples.std(axis=0, ddof=1) / np.sqrt(BATCHES) + UNSEEN / customers
    return {name: Estimate(float(mean), float(error)) for name, mean, error in zip(MEASURES, means, errors)}
