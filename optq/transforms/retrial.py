"""What the M/G/1 retrial models share: reliability until the first breakdown, and the distribution of the orbit."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from optq import limits
from optq.errors import at_key, notice
from optq.model import Measures, Model, require_stable
from optq.parameters import Kind, Range
from optq.tracing.cancellation import with_complement
from optq.tracing.symbol import Number, Symbol, batched
from optq.transforms.breakdown import FirstBreakdown
from optq.transforms.inversion import coefficients

UNAVAILABILITY = "1 - availability"
FEW_DIGITS = 1e-5
_SIZE = Kind.of(Annotated[int, Range(0, limits.GRID_POINTS, "an orbit size")])


class RetrialModel(Model):
    def steady_state(self) -> Mapping[str, Any]:
        """The measures that come from the generating functions at z = 1.

        The key "1 - availability" may give that difference without cancellation.
        """
        raise NotImplementedError

    def orbit_transform(self, z: np.ndarray) -> np.ndarray:
        """E[z^orbit], for complex z of shape (points, 1) inside the unit disc."""
        raise NotImplementedError

    def first_breakdown(self) -> FirstBreakdown:
        raise NotImplementedError

    def measures(self) -> Measures:
        def p_orbit(size: int) -> Number:
            return batched(lambda model: coefficients(model.orbit_transform, _SIZE.read(size) + 1)[-1], self)(0)

        steady = dict(self.steady_state())
        if UNAVAILABILITY in steady:
            down = steady.pop(UNAVAILABILITY)
            steady["availability"] = with_complement(steady["availability"], lambda: down)
        return Measures.of({**steady, "mttf": self.first_breakdown().mean, ("p_orbit",): p_orbit})

    def measures_at(self, time: Number) -> Measures:
        return Measures.of({"reliability": lambda: self._reliability(time, average=False)})

    def measures_over(self, period: Number) -> Measures:
        return Measures.of({"reliability": lambda: self._reliability(period, average=True)})

    def _reliability(self, time: Number, average: bool) -> Number:
        reliability = self.first_breakdown().reliability(time, average)

        def complement() -> Number:
            if type(reliability) is not Symbol and reliability > 1 - FEW_DIGITS and time > 0:
                notice(f"This reliability is good to about 1e-7, so 1 - reliability is rough below {FEW_DIGITS:g}.")
            return 1 - reliability

        return with_complement(reliability, complement)

    def orbit_distribution(self, largest: int = 100) -> np.ndarray:
        """The steady-state probabilities of 0, 1, …, `largest` customers in the orbit."""
        with at_key("largest"):
            count = _SIZE.read(largest) + 1
        with np.errstate(all="ignore"):
            require_stable(self)
            return coefficients(self.orbit_transform, count)[:, 0]
