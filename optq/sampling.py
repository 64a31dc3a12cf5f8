"""Whether a model may be simulated, and how; and the confidence interval of anything that is simulated."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Literal

import numpy as np

from optq.parameters import Checked, Positive, Range

CONFIDENCE = 0.95
USUAL_PRECISION = 0.01
EVENTS_OF_AN_EFFORT = 100_000

Seed = Annotated[int, Range(0, 2**53, "a seed")]


@dataclass(frozen=True)
class Sampling(Checked):
    """`precision` is the relative half-width to aim for.

    With an `effort`, a simulation has that fixed length instead, in units of EVENTS_OF_AN_EFFORT. Designs that have
    the same effort and seed then share their random numbers, and their difference has little noise.
    """

    method: Literal["auto", "numerical", "simulation"] = "auto"
    precision: Annotated[float, Range(1e-6, 0.5, "a relative half-width")] = USUAL_PRECISION
    seed: Seed = 0
    effort: Positive | None = None

    @property
    def relative_work(self) -> float:
        """That this precision needs, beside the usual one."""
        return (USUAL_PRECISION / self.precision) ** 2


AUTOMATIC, NUMERICAL = Sampling(), Sampling("numerical")


def standard_error(jackknife: np.ndarray) -> float:
    """From an estimate with each replication left out in turn (Tukey, 1958)."""
    return float(np.std(jackknife) * math.sqrt(len(jackknife) - 1))


def half_width(jackknife: np.ndarray, confidence: float = CONFIDENCE) -> float:
    return _t_quantile(len(jackknife) - 1, confidence) * standard_error(jackknife)


@cache
def _t_quantile(degrees: int, confidence: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(degrees, (1 + confidence) / 2))
