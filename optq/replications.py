"""A user's own simulation as a model: a function with an argument `rng`, of which one call is one replication.

A measure is its mean over the replications. These are dealt into at most GROUPS groups, and its interval comes from the
jackknife over the groups. Replication i has the same generator for every design, so designs share their random numbers.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from optq.answer import Answer, Kind
from optq.errors import InputError, shown, user_code
from optq.measures import Measures
from optq.model import Model, from_function, sampling_of
from optq.propagation import Sources
from optq.sampling import Sampling, half_width
from optq.sharing import shared_out

GENERATOR = "rng"
GROUPS = 20  # also the replications in one unit of effort
FEWEST = 2
MOST = 2_560  # for one design, at the usual precision
MOST_FACTOR = 100  # by which a finer precision may raise that
SHARE_FOR_THE_UNSEEN = 1 / 8  # of those, for a measure that has only been 0
RULE_OF_THREE = 3  # what did not happen in n trials has a chance below 3/n, with 95% confidence
METHOD = "by replications of the model's own simulation"


def is_simulation(function: Callable[..., Any]) -> bool:
    try:
        return GENERATOR in inspect.signature(function).parameters
    except (TypeError, ValueError):  # as for some built-in functions
        return False


def from_simulation(function: Callable[..., Mapping[str, float]]) -> type[Model]:
    return from_function(function, Replicated, supplied=[GENERATOR])


class Replicated(Model):
    """The base of the models that `from_simulation` makes."""

    made_from: ClassVar[Callable[..., Any]]

    def measures(self) -> Measures:
        if "solution" not in self._kept:
            arguments = {name: getattr(self, name) for name in self.fields()}
            self._kept["solution"] = Replications(type(self).made_from, arguments, sampling_of(self))
        return self._kept["solution"].means()


class Replications:
    """Those of one design. `sources` has the answers so far."""

    def __init__(self, function: Callable[..., Any], arguments: dict[str, Any], sampling: Sampling) -> None:
        if sampling.method == "numerical":
            raise InputError(
                f"The model takes `{GENERATOR}`, so it is a simulation, and has no numerical answer. Use the method "
                "'auto' or 'simulation'."
            )
        self._function, self._arguments, self._sampling = function, arguments, sampling
        self._rows: list[dict[str, float]] = []
        self.sources = Sources()
        self._extend(GROUPS if sampling.effort is None else max(round(GROUPS * sampling.effort), FEWEST))

    def means(self) -> Measures:
        means = Measures(self._rows[0], lambda name: self.sources.value_of(self._answer(name)), answer=self._answer)
        means.may_be_approximate = True
        return means

    def _answer(self, name: Any) -> Answer:
        if name not in self.sources.answers:
            answer = self._estimate(name)
            while not self._is_enough(answer):
                self._extend(2 * len(self._rows))
                answer = self._estimate(name)
            self.sources.answers[name] = answer
        return self.sources.answers[name]

    def _is_enough(self, answer: Answer) -> bool:
        sampling = self._sampling
        most = MOST * min(max(sampling.relative_work, 1), MOST_FACTOR)
        if answer.jackknife is None:
            most *= SHARE_FOR_THE_UNSEEN
        is_rough = answer.error > sampling.precision * abs(answer.value)
        return sampling.effort is not None or 2 * len(self._rows) > most or not is_rough

    def _extend(self, count: int) -> None:
        numbers = [(number,) for number in range(len(self._rows), count)]
        self._rows += shared_out(_replication, (self._function, self._arguments, self._sampling.seed), numbers)
        for row in self._rows:
            if odd := row.keys() ^ self._rows[0].keys():
                raise InputError(f"Only some replications gave '{min(odd)}'. Return every measure from each of them.")

    def _estimate(self, name: str) -> Answer:
        values = np.array([row[name] for row in self._rows])
        count, total = len(values), values.sum()
        steps = (f"{count:,} replications, from the seed {self._sampling.seed}",)
        if not values.any():
            bound = min(RULE_OF_THREE / count, 1.0)
            caution = (
                f"'{name}' was 0 in all {count:,} replications, so it is too rare to see. If it is a chance, it is "
                f"likely below {bound:.1g}."
            )
            return Answer(0.0, bound, Kind.SIMULATED, steps, method=METHOD, cautions=(caution,))
        groups = np.arange(count) % GROUPS
        with np.errstate(invalid="ignore"):
            jackknife = (total - np.bincount(groups, values)) / (count - np.bincount(groups))
            error = half_width(jackknife)
        return Answer(total / count, error, Kind.SIMULATED, steps, method=METHOD, jackknife=jackknife)


def _replication(common: tuple[Callable[..., Any], dict[str, Any], int], number: int) -> dict[str, float]:
    function, arguments, seed = common
    name = getattr(function, "__name__", "The simulation")
    with user_code(name):
        found = function(**arguments, **{GENERATOR: np.random.default_rng([seed, number])})
    if not isinstance(found, Mapping):
        raise InputError(f"{name} gave {shown(found)}. It must give a dict of measures by name.")
    for key, value in found.items():
        if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
            raise InputError(f"The measure '{key}' is {shown(value)}, but must be one number for each replication.")
    return {key: float(value) for key, value in found.items()}
