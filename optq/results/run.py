"""One search by one optimizer."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Run:
    """One search. It found a cheaper feasible design at each evaluation in `steps`, with the cost in `costs`."""

    optimizer: str
    run: int
    budget: int
    evaluations: int
    generation: int  # evaluations in one iteration
    seconds: float
    variables: dict[str, Any]
    steps: list[int]
    costs: list[float]
    numberless: int  # designs whose cost was NaN or infinite although they were stable
    failed: int = 0  # designs at which the model raised
    failure: str = ""  # the first such error
    snapshots: list[int] = field(default_factory=list)  # the evaluations at which the population was looked at
    diversity: list[float] = field(default_factory=list)  # at each snapshot
    # At each snapshot, the best design and then the members, in the variables of the contours. Only run 1 has this.
    trajectory: list[list[list[float]]] = field(default_factory=list)

    @property
    def cost(self) -> float:
        return self.costs[-1] if self.costs else np.inf

    def best_at(self, evaluations: np.ndarray | int) -> np.ndarray:
        """The best cost after so many evaluations; inf before the first feasible design."""
        return np.array([np.inf, *self.costs])[np.searchsorted(self.steps, evaluations, side="right")]
