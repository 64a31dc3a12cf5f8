"""The class `Problem`: a model with its variables, cost and constraints, which can be called as a function."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from optq import limits
from optq.catalogue import model_class
from optq.errors import InputError, Mistake, Mistakes, at_key, shown
from optq.model import Model
from optq.parameters import Kind, NonNegative, read_arguments
from optq.problem.checks import check
from optq.problem.definition import Definition, defaults_of
from optq.problem.earlier_names import earlier_member
from optq.problem.function_arguments import read_function, read_vector
from optq.problem.plain_function import FunctionModel
from optq.problem.posed import Posed, changed_sections, read_values, with_sections
from optq.problem.scope import Scope
from optq.problem.simulated import Estimates, completed, simulate
from optq.problem.solved import solved
from optq.problem.variables import Cube
from optq.results.design import Design
from optq.results.goal import Goal
from optq.sampling import AUTOMATIC, USUAL_PRECISION, Sampling

Cost = Mapping[str, str | float] | str | Callable[..., Any]


class Problem(Posed):
    """A model, the variables to choose, and the cost and constraints by which to choose them.

    Args:
        model: A catalogue name, a model, its class, or a function that returns a dict of measures. A function
            with an argument `rng` is a simulation: it gets a NumPy generator, and one call is one replication.
        variables: What to choose, by name. Each is `(min, max)`, or a dict with `min` and `max` or with `choices`,
            and optionally `integer`, `scale`, `current` and `by_state`. With `size` it is a vector of so many numbers.
        cost: A formula, a dict of formulas that are added up, or a function of the measures and inputs.
        constraints: Inequalities such as `"availability >= 0.99"`, in a list or in a dict by name.
        parameters: Values for the model's parameters. Each may be a formula of constants and variables.
        constants: Numbers by name, for use in formulas.
        profit: Like `cost` and in place of it, but to be maximized.
        method: "auto" takes a numerical method if one can answer, and otherwise simulates. "numerical" refuses
            instead, and "simulation" always simulates.
        precision: The relative half-width of a 95% interval, at which a simulation aims.

    Call a problem on one design (d,) or on many (n, d) for the total cost, which is inf where the queue is unstable.
    For a profit, a call gives its negative, which is what a minimizer needs.

    Example:
        >>> import optq
        >>> def queue(service_rate, arrival_rate=1.0):
        ...     return {"present": arrival_rate / (service_rate - arrival_rate)}
        >>> problem = optq.Problem(queue, {"service_rate": (1.5, 6)}, "4 * present + service_rate")
        >>> problem([2.0])
        6.0
        >>> round(optq.minimize(problem).variables["service_rate"], 3)
        3.0
    """

    def __init__(
        self,
        model: Any,
        variables: Mapping[str, Any] | None = None,
        cost: Cost | None = None,
        constraints: Mapping[str, str] | Sequence[str] | None = None,
        *,
        parameters: Mapping[str, Any] | None = None,
        constants: Mapping[str, Any] | None = None,
        profit: Cost | None = None,
        method: str = "auto",
        precision: float = USUAL_PRECISION,
    ) -> None:
        mistakes = Mistakes()
        given: dict[str, Any] = {
            "constants": constants,
            "parameters": parameters,
            "variables": variables,
            "constraints": constraints,
        }
        given |= {"method": method, "precision": precision}
        super().__init__(_defined(model, {**given, "cost": cost, "profit": profit}, mistakes))
        check(self, mistakes)

    @classmethod
    def from_function(
        cls,
        function: Callable[..., Any],
        bounds: Any,
        *,
        integer: Any = (),
        constraints: Any = (),
        vectorized: bool = False,
        optimum: float | None = None,
        args: Any = (),
    ) -> Self:
        """The problem of minimizing a plain function f(x). Its one variable is the vector `x`.

        Args:
            function: Takes a NumPy array (d,), which it may change, and returns a number.
            bounds: A (min, max) for each variable, SciPy's `Bounds`, or pyswarms' (minima, maxima).
            integer: The positions of the whole numbers, from 0; or True or False for each variable.
            constraints: Functions g for g(x) <= 0, each giving a number or several. SciPy's dicts, `LinearConstraint`
                and `NonlinearConstraint` keep their own meaning.
            vectorized: Whether the functions take a population (n, d), and return a result for each row.
            optimum: The least cost, if it is known. A comparison measures gaps from it.
            args: Further arguments, as in f(x, *args).

        Example:
            >>> import optq
            >>> problem = optq.Problem.from_function(lambda x: x @ x, [(-5, 5)] * 2, constraints=[lambda x: 1 - x[0]])
            >>> round(optq.minimize(problem).cost, 6)
            1.0
        """
        vectorized, optimum = read_arguments(vectorized=(vectorized, bool), optimum=(optimum, float | None))
        vector = read_vector(bounds, integer)
        cube = Cube({str(position): item for position, item in enumerate(vector.items)})
        plain = read_function(function, constraints, vectorized, args, cube)
        model = type("Function", (FunctionModel,), {"plain": plain, "__module__": __name__})
        problem, mistakes = cls.__new__(cls), Mistakes()
        Posed.__init__(problem, _defined(model, {"variables": {"x": vector}, **plain.sections()}, mistakes))
        mistakes.raise_any()
        problem.optimum = optimum
        return problem

    def __call__(self, x: Any) -> Any:
        designs = self._read_designs(x)
        if len(designs) == 1 and not self.definition.is_simulated:
            cost = self.evaluator.cost_if_routine(designs)
            if not math.isnan(cost):
                return np.array([cost]) if np.ndim(x) == 2 else cost
        question, sampling = self.evaluator.question, self.definition.sampling
        if self.definition.is_simulated:
            outcomes = Estimates.of(question, simulate(question, designs, sampling)).outcomes
        else:
            outcomes = self.evaluator.evaluate_watching(designs)
            if np.isnan(outcomes.cost).any():
                outcomes = completed(question, designs, outcomes, sampling).outcomes
        outcomes.raise_first_error()
        return outcomes.cost if np.ndim(x) == 2 else float(outcomes.cost[0])

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """(min, max) of each variable, as SciPy takes them."""
        return [variable.bounds for variable in self.variables.values()]

    def solve(self, variables: Mapping[str, Any] | None = None, *, at: float | None = None, seed: int = 0) -> Design:
        """One design's cost, terms, measures and constraints.

        Args:
            variables: Their values by name. One that is not given is at its `current`.
            at: The time at which to take the measures. By default they are those of the steady state.
            seed: Of the random numbers, if the design is simulated. The result then has `intervals`.

        Example:
            >>> import optq
            >>> optq.Problem(lambda rate: {"wait": 1 / rate}, {"rate": (1, 4)}, "wait + rate").solve({"rate": 2}).cost
            2.5
        """
        with at_key("at"):
            at = Kind.of(NonNegative | None).read(at)
        return solved(self.definition, read_values(self, variables), at, replace(self.definition.sampling, seed=seed))

    def model_at(self, variables: Mapping[str, Any] | None = None) -> Model:
        """The model with its parameters set for one design.

        Args:
            variables: Their values by name. One that is not given is at its `current`.

        Example:
            >>> import optq
            >>> optq.Problem(lambda rate: {"wait": 1 / rate}, {"rate": (1, 4)}, "wait").model_at({"rate": 2}).solve()
            {'wait': 0.5}
        """
        with np.errstate(all="ignore"):
            return Scope(self.definition, read_values(self, variables), sampling=self.definition.sampling).model

    def updated(self, values: Mapping[str, Any]) -> Self:
        """A copy with constants or parameters changed, or variables fixed.

        Args:
            values: The new values by name. A key such as `service.mean` reaches into a time.

        Example:
            >>> import optq
            >>> problem = optq.Problem(lambda rate: {}, {"rate": (1, 4)}, "price * rate", constants={"price": 3})
            >>> problem.updated({"price": 5})([2.0])
            10.0
        """
        if not values:
            return self
        mistakes = Mistakes()
        sections = changed_sections(self.definition, values, mistakes)
        if mistakes:
            with mistakes.at():
                check(with_sections(self, **sections))
            mistakes.raise_any()
        return with_sections(self, **sections)

    def _read_designs(self, x: Any) -> np.ndarray:
        """A population, with each integer and choice at the nearest value that it can take."""
        try:
            designs = np.asarray(x, float)
        except (TypeError, ValueError):
            text = f"A design is a list of numbers, not {shown(x)}. A choice among words is its position."
            raise InputError(text) from None
        population = designs if designs.ndim >= 2 else designs.reshape(1, -1)
        if population.shape[1:] != (len(self.variables),):
            wanted = f"{len(self.variables)} numbers ({', '.join(self.definition.sections['variables'])})"
            raise InputError(f"A design has {wanted}, but this has shape {designs.shape}.")
        if not self.cube.has_discrete:
            return population
        if not np.isfinite(population).all():
            raise InputError(f"A design must be finite numbers, not {shown(x)}.")
        return np.column_stack([v.nearest(column) for v, column in zip(self.variables.values(), population.T)])

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            return earlier_member(self, name)


def as_problem(given: Any) -> Problem:
    """The problem for a new search or analysis, which reads the user's code afresh. A model alone is a problem too."""
    if isinstance(given, Problem):
        given.evaluator.start_afresh()
        return given
    if isinstance(given, Model):
        return Problem(given)
    example = "optq.Problem.from_function(f, bounds)" if callable(given) else "a study's `.problem`"
    raise InputError(f"is {shown(given)}. Give an optq.Problem, such as {example}.", "problem")


def overridden_problem(model: Any, sections: Mapping[str, Any], overrides: Mapping[str, Any]) -> Problem:
    """`Problem(model, **sections).updated(overrides)`, without solving the model as it was before the overrides.

    A mistake that is due to an override has the key "--set NAME".
    """
    problem, mistakes = Problem.__new__(Problem), Mistakes()
    Posed.__init__(problem, _defined(model, sections, mistakes))
    if mistakes or not overrides:
        check(problem, mistakes)
        return problem
    try:
        changed = problem.updated(overrides)
    except InputError as error:
        raise InputError(Mistake(f"--set {key}", text) for key, text in error.mistakes) from None
    try:
        check(changed)
    except InputError as error:
        names = {key.split(".")[0] for key in overrides}
        raise InputError(_blaming(names, mistake) for mistake in error.mistakes) from None
    return changed


def _blaming(overridden: set[str], mistake: Mistake) -> Mistake:
    section, _, key = mistake.key.partition(".")
    if section in ("constants", "parameters", "variables") and key.split(".")[0] in overridden:
        return Mistake(f"--set {key}", mistake.text)
    return mistake


def _defined(model: Any, given: Mapping[str, Any], mistakes: Mistakes) -> Definition:
    """From the arguments of `Problem`, in any of the forms that they may have."""
    if given.get("cost") and given.get("profit"):
        raise InputError("cannot go with a cost. Keep one, and give each cost in it a minus sign.", "profit")
    goal = Goal.PROFIT if given.get("profit") else Goal.COST
    terms, constraints = given.get(goal), given.get("constraints")
    if isinstance(terms, str):
        terms = {str(goal): terms}
    if isinstance(constraints, str):
        constraints = [constraints]
    if isinstance(constraints, list | tuple):
        constraints = {text: text for text in constraints}
    sections = {name: _section(name, given.get(name)) for name in ("constants", "parameters", "variables")}
    sections["cost"] = terms if callable(terms) else _section(goal, terms)
    sections["constraints"] = _section("constraints", constraints)
    with at_key("model"):
        kind = model_class(model)
        defaults = defaults_of(model, kind)
    sampling = AUTOMATIC
    with mistakes.at():
        sampling = Sampling.build({key: given[key] for key in ("method", "precision") if given.get(key) is not None})
    return Definition(kind, defaults, sections, mistakes, goal, sampling)


def _section(name: str, given: Any) -> Any:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise InputError(f"is {shown(given)}, but must be a dict by name.", str(name))
    if len(given) > limits.FORMULAS:
        raise InputError(f"has {len(given):,} entries, and the limit is {limits.FORMULAS:,}.", str(name))
    return given
