"""Latin hypercube samples of a problem's uncertain inputs. The inputs become variables, so all draws run as a batch.

The draws are a Latin hypercube, whose columns are paired as in a Halton sequence. Each input then takes one value from
each of its equally likely strata, which makes a mean or a quantile far more exact than independent draws would.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from optq.errors import InputError, Mistakes, at_key, shown
from optq.parameters import read_number
from optq.problem.checks import check_value
from optq.problem.outcomes import Outcomes
from optq.problem.parts import flattened, with_part
from optq.problem.posed import freed, is_count, place_of, with_sections
from optq.problem.problem import Problem
from optq.problem.variables import Variable
from optq.records.times import FittedTime, fitted, fitted_times
from optq.times.time import Time

SAMPLES_PER_STRATUM = 400  # of a typed time, whose middle one stands for the stratum
FORMS = 'Write { min = 3, max = 5 } for a uniform input, or a time such as { dist = "gamma", mean = 4, cv = 0.1 }.'


@dataclass(frozen=True)
class TypedInput:
    """An uncertain input that the user wrote: distributed as `time`, or else uniform from `low` to `high`."""

    is_whole: bool
    low: float = 0.0
    high: float = 0.0
    time: Time | None = None

    @classmethod
    def read(cls, key: str, given: Any, is_whole: bool) -> "TypedInput":
        given = fitted(key, given)
        if isinstance(given, Time) or (isinstance(given, Mapping) and "dist" in given):
            return cls(is_whole, time=Time.read(given))
        if isinstance(given, Mapping) and given.keys() == {"min", "max"}:
            given = given["min"], given["max"]
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise InputError(f"is {shown(given)}. {FORMS}")
        low, high = map(read_number, given)
        if low > high:
            raise InputError(f"has min {shown(low)} above max {shown(high)}. Swap them.")
        if is_whole and not (low.is_integer() and high.is_integer()):
            raise InputError(f"is a count, so min {shown(low)} and max {shown(high)} must be whole numbers.")
        return cls(is_whole, low, high)

    def quantiles(self, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.time is not None:
            values = np.quantile(self.time.sample(rng, SAMPLES_PER_STRATUM * len(shares)), shares)
            return values.round() if self.is_whole else values
        if self.is_whole:
            return np.floor(self.low + (self.high - self.low + 1) * shares)
        return self.low + (self.high - self.low) * shares


def read_inputs(problem: Problem, given: Mapping[str, Any]) -> dict[str, TypedInput]:
    inputs, mistakes = {}, Mistakes()
    drawable, _ = drawable_times(problem)
    for key, value in flattened(given, lambda table: bool(table.keys() & {"min", "max", "dist", "records"})).items():
        with mistakes.at(key):
            place = place_of(problem.definition, key)
            if place.section == "variables":
                raise InputError("is a variable, which is chosen and not drawn. Name a constant or a parameter.")
            if place.name in drawable:
                raise InputError("belongs to a fitted time, which is drawn already. Remove it, or type the time.")
            inputs[key] = TypedInput.read(key, value, is_count(problem, key))
    mistakes.raise_any()
    return inputs


def drawable_times(problem: Problem) -> tuple[dict[str, FittedTime], list[str]]:
    """The fitted times that can be drawn, and the keys of those that cannot: a variable's choices, and stored fits."""
    times = fitted_times(problem.definition.sections)
    held = [key for key, time in times.items() if time.estimate is None or key.split(".")[0] in problem.variables]
    return {key: time for key, time in times.items() if key not in held}, held


class Draws:
    """`joint` has the problem's variables and then one for each column of `values`. `shown` has them by their keys."""

    def __init__(
        self, problem: Problem, inputs: Mapping[str, TypedInput], count: int, rng: np.random.Generator
    ) -> None:
        self.count, self.joint = count, problem
        self.shown: dict[str, np.ndarray] = {}
        self._columns: dict[str, np.ndarray] = {}
        times, self.held = drawable_times(problem)
        # One fit that serves two parameters is one uncertain thing.
        estimates = {_identity(time): time.estimate for time in times.values() if time.estimate}
        shares = iter(_hypercube(count, len(inputs) + sum(estimate.size for estimate in estimates.values()), rng))
        drawn = {
            identity: estimate.draws(np.column_stack([next(shares) for _ in range(estimate.size)]))
            for identity, estimate in estimates.items()
        }
        for key, time in times.items():
            self._free_time(key, time["dist"], drawn[_identity(time)])
        for key, typed in inputs.items():
            values = typed.quantiles(next(shares), rng)
            self.joint, name = freed(self.joint, key, Variable(values.min(), values.max(), typed.is_whole))
            if typed.is_whole:  # before the smaller draws build their chains, which may take hours
                with at_key(f"inputs.{key}"):
                    check_value(self.joint, name, round(values.max()))
            self._columns[name] = self.shown[key] = values
        self.values = np.column_stack(list(self._columns.values()))

    def evaluate(self, designs: np.ndarray, draws: np.ndarray) -> Outcomes:
        """Each of the original problem's designs, in the draw at the same position."""
        return self.joint.evaluator.evaluate(np.hstack([designs, self.values[draws]]))

    def inputs_of(self, draw: int) -> dict[str, float]:
        """The values of `joint`'s further variables."""
        return dict(zip(self._columns, self.values[draw].tolist()))

    def _free_time(self, key: str, dist: str, keys: dict[str, np.ndarray]) -> None:
        variables: dict[str, Variable] = {}

        def stand_in(dotted: str, values: np.ndarray) -> str:
            name = f"_{dotted.replace('.', '_')}"
            variables[name] = Variable(values.min(), values.max())
            self._columns[name] = self.shown[dotted] = values
            return name

        written: dict[str, Any] = {"dist": dist}
        for part, values in keys.items():
            if values.ndim == 1:
                written[part] = stand_in(f"{key}.{part}", values)
            else:
                written[part] = [stand_in(f"{key}.{part}.{item}", column) for item, column in enumerate(values.T, 1)]
        if "probabilities" in written:  # so that they add up to 1 anywhere within the variables' bounds
            total = " + ".join(written["probabilities"])
            written["probabilities"] = [f"{name} / ({total})" for name in written["probabilities"]]
        definition = self.joint.definition
        section, name, path = place_of(definition, key)
        changed = {**definition.sections[section], name: with_part(definition.sections[section][name], path, written)}
        self.joint = with_sections(self.joint, **{section: changed}, variables=self.joint.variables | variables)


def _identity(time: FittedTime) -> tuple[str, str]:
    return time.fit.digest, repr(time)


def _hypercube(count: int, columns: int, rng: np.random.Generator) -> np.ndarray:
    """A Latin hypercube: each column has the middles of `count` equal parts of (0, 1), in some order."""
    from scipy.stats import qmc

    ranks = qmc.Halton(columns, rng=rng).random(count).argsort(axis=0).argsort(axis=0)
    return (ranks.T + 0.5) / count
