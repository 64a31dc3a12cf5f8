"""What the M/G/1 retrial models share: reliability until the first breakdown, and the distribution of the orbit."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from optq import limits
from optq.errors import at_key
from optq.model import Measures, Model, require_stable
from optq.parameters import Kind, Range
from optq.tracing.symbol import Number, batched
from optq.transforms.breakdown import FirstBreakdown
from optq.transforms.inversion import coefficients

_SIZE = Kind.of(Annotated[int, Range(0, limits.GRID_POINTS, "an orbit size")])


class RetrialModel(Model):
    def steady_state(self) -> Mapping[str, Any]:
        """The measures that come from the generating functions at z = 1."""
        raise NotImplementedError

    def orbit_transform(self, z: np.ndarray) -> np.ndarray:
        """E[z^orbit], for complex z of shape (points, 1) inside the unit disc."""
        raise NotImplementedError

    def first_breakdown(self) -> FirstBreakdown:
        raise NotImplementedError

    def measures(self) -> Measures:
        def p_orbit(size: int) -> Number:
            return batched(lambda model: coefficients(model.orbit_transform, _SIZE.read(size) + 1)[-1], self)(0)

        return Measures.of({**self.steady_state(), "mttf": self.first_breakdown().mean, ("p_orbit",): p_orbit})

    def measures_at(self, time: Number) -> Measures:
        return Measures.of({"reliability": lambda: self.first_breakdown().reliability(time)})

    def measures_over(self, period: Number) -> Measures:
        return Measures.of({"reliability": lambda: self.first_breakdown().reliability(period, average=True)})

    def orbit_distribution(self, largest: int = 100) -> np.ndarray:
        """The steady-state probabilities of 0, 1, …, `largest` customers in the orbit."""
        with at_key("largest"):
            count = _SIZE.read(largest) + 1
        with np.errstate(all="ignore"):
            require_stable(self)
            return coefficients(self.orbit_transform, count)[:, 0]
