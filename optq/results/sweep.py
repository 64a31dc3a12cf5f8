"""Measures and cost on a grid of one or two inputs."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from optq.results.grid import grids
from optq.table import Presented, Table, settings, within

UNSTABLE, INFEASIBLE, NO_ANSWER = "unstable", "infeasible", "no answer"


@dataclasses.dataclass(frozen=True, repr=False)
class Sweep(Presented):
    """`values` and `status` have one item for each point, with the last of `axes` changing fastest.

    A status is empty, "unstable", "infeasible" or "no answer". `fixed` holds the variables that did not change.
    """

    title: str
    axes: dict[str, list[Any]]
    values: dict[str, list[Any]]
    status: list[str]
    fixed: dict[str, Any]
    optimized: bool
    failure: str = ""  # what the model raised at the first point where it did
    by_state: list[str] = dataclasses.field(default_factory=list)  # the variables that follow a policy
    # The lows and the highs at 95% of what is simulated. They are NaN at a point that is not.
    intervals: dict[str, tuple[list[float], list[float]]] = dataclasses.field(default_factory=dict)

    def __getitem__(self, name: str) -> np.ndarray:
        """One of the values, as an array with an axis for each input. It is NaN where there is none."""
        values = np.array(self.values[name])
        return values.reshape([*map(len, self.axes.values()), *values.shape[1:]])  # a vector's items come last

    def tables(self) -> list[Table]:
        names, columns = list(self.values), list(self.values.values())
        for name, ends in self.intervals.items():
            names += [f"{name} low", f"{name} high"]
            columns += ends
        if any(self.status):
            names.append("status")
            columns.append(self.status)
        points = itertools.product(*self.axes.values())
        rows = [[*point, *values] for point, values in zip(points, zip(*columns))]
        return [Table(self.title, [*self.axes, *names], rows)]

    def displayed(self) -> list[Table]:
        """As a paper prints it: with two inputs, a grid."""
        return grids(self.title, self.axes, self._as_printed(), [status == INFEASIBLE for status in self.status])

    def _as_printed(self) -> dict[str, list[Any]]:
        simulated = {name: list(map(within, self.values[name], zip(*ends))) for name, ends in self.intervals.items()}
        return self.values | simulated

    def notes(self) -> list[str]:
        said = []
        if self.intervals:
            said.append(
                "A value with ± is simulated, and that is its 95% interval. All points share their random numbers."
            )
        if self.optimized:
            said.append("The design is optimized again at each point.")
        if self.by_state:
            said.append(f"Each point has its own best policy for {', '.join(self.by_state)}.")
        if self.fixed:
            said.append(f"Held fixed: {settings(self.fixed)}.")
        reasons = {UNSTABLE: "have no steady state", INFEASIBLE: "miss a constraint", NO_ANSWER: "give no number"}
        for mark, reason in reasons.items():
            if mark in self.status:
                said.append(f"{self.status.count(mark):,} of {len(self.status):,} points {reason}.")
        if self.failure:
            said.append(f"The model failed at some of the points. {self.failure}")
        return said
