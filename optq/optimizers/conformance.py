"""The checks that every optimizer must pass, for use in a plug-in's own tests."""

import logging
import os
import pickle
import random
from typing import Any

import numpy as np

from optq.errors import OptqError, UnstableError, without_notices
from optq.optimizers.registry import find_optimizer
from optq.optimizers.runs import Run, run_many
from optq.problem.problem import Problem


def _queue(service_rate: float, arrival_rate: float = 1.0) -> dict[str, float]:
    if service_rate <= arrival_rate:
        raise UnstableError(excess=arrival_rate / service_rate - 1)
    return {"mean": arrival_rate / (service_rate - arrival_rate)}


def _cases() -> dict[str, tuple[Problem, float, float]]:
    """Problems, each with its optimum and a cost that a working search beats."""
    mixed = {
        "x": {"min": 0.01, "max": 100, "scale": "log"},
        "n": {"min": 0, "max": 5, "integer": True},
        "c": {"choices": [1, 2, 4]},
    }
    return {
        "one variable": (Problem(lambda: {}, {"x": (-3, 7)}, "(x - 4) ** 2"), 0, 0.05),
        "an optimum on a bound": (Problem(lambda: {}, {"x": (1, 2), "y": (1, 2)}, "x + (y - 1.6) ** 2"), 1, 1.1),
        "a constraint": (Problem(lambda: {}, {"x": (0, 4), "y": (0, 4)}, "x + y", "x * y >= 1"), 2, 2.5),
        "integers and choices": (Problem(lambda: {}, mixed, "log(x) ** 2 + abs(n - 3) + abs(c - 2)"), 0, 1.5),
        "mostly unstable designs": (Problem(_queue, {"service_rate": (0.1, 1.02)}, "mean"), 50, np.inf),
    }


def check_optimizer(optimizer: Any, evaluations: int = 601, **options: Any) -> None:
    """Tests that an optimizer of your own behaves as the built-in ones do.

    It must stay within its budget, repeat from a seed, find easy optima, and leave files, logging and the global random
    state alone.

    Args:
        optimizer: A name, or a class or an object with `search(objective)`.
        evaluations: The budget for each test problem.
        **options: The optimizer's own.

    Raises:
        OptqError: With a line for each fault.

    Example:
        >>> class Midpoint:
        ...     def search(self, objective):
        ...         objective([0.5] * objective.dimension)
        >>> optq.check_optimizer(Midpoint())
        Traceback (most recent call last):
        optq.errors.OptqError: The optimizer Midpoint does not conform:
        ...
    """
    label, algorithm = find_optimizer(optimizer, options)
    faults = []

    def runs(problem: Problem, seed: int, *numbers: int) -> list[Run]:
        with without_notices():  # they are about these problems
            return run_many(problem, label, algorithm, evaluations, seed, numbers)

    before, cases = _surroundings(), _cases()
    for name, (problem, optimum, bar) in cases.items():
        run = runs(problem, 1, 1)[0]
        if not optimum - 1e-9 <= run.cost < bar:
            faults.append(f"With {name}, it ends at a cost of {run.cost:.6g}, and the optimum is {optimum}.")
    problem = cases["a constraint"][0]
    alone, beside = runs(problem, 0, 2)[0], runs(problem, 0, 1, 2)[1]
    if (alone.steps, alone.costs) != (beside.steps, beside.costs):
        faults.append("The same seed gives another curve. Draw only from objective.rng or objective.random.")
    faults += [f"It changes {what}." for what, state in _surroundings().items() if state != before[what]]
    if faults:
        raise OptqError("\n".join([f"The optimizer {label} does not conform:", *faults]))


def _surroundings() -> dict[str, Any]:
    return {
        "the global random state": pickle.dumps((random.getstate(), np.random.get_state())),
        "the logging set-up": (logging.root.handlers[:], logging.root.level, logging.root.manager.disable),
        "the files in the working folder": sorted(os.listdir()),
    }
