"""Finds the mistakes in a problem that show only when its model is built and its formulas are tried."""

import builtins
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from optq.constructors import are_equal, solve_differently
from optq.errors import AccuracyError, InputError, Mistakes, OptqError, UnstableError, notice, shown, suggest
from optq.problem.assessment import compared, terms_of
from optq.problem.definition import Definition
from optq.problem.formula import Formula
from optq.problem.input_warnings import input_warnings
from optq.problem.posed import Posed
from optq.problem.question import at_design
from optq.problem.scope import Scope
from optq.tracing.introspection.surroundings import Surroundings

# Where in their ranges the reals and the counts are put. Small counts come first, since they are the quickest.
TRIAL_POINTS = ((0.5, 0.0), (0.5, 0.5), (1.0, 1.0), (0.0, 0.0), (1.0, 0.0), (0.0, 1.0))


def check(problem: Posed, mistakes: Mistakes | None = None) -> None:
    """Raises `mistakes`, with any that show only when the problem is seen whole."""
    mistakes = mistakes or Mistakes()
    definition = problem.definition
    formulas_are_read = not any(key.startswith((definition.goal, "constraints")) for key, _ in mistakes)
    if formulas_are_read and not definition.broken:
        for name in definition.unused():
            if name in definition.sections["variables"]:
                text = "nothing uses this variable. Use it in a formula, or give it a parameter's name."
                if definition.fields:
                    text += f" {suggest(name, definition.fields)}"
                mistakes.add(f"variables.{name}", text)
    for name, variable in definition.variables.items():
        if variable.by_state and definition.is_simulated:
            text = "is chosen by state, which needs the chain's equations, and the model is simulated."
            mistakes.add(f"variables.{name}", f"{text} Remove by_state, or make the policy's thresholds variables.")
    with np.errstate(all="ignore"):
        _try_out(problem, mistakes)
    mistakes.raise_any()
    _warn_of_namesakes(problem)
    warn_of_inputs(problem)


def warn_of_inputs(problem: Posed) -> None:
    """Gives the model's own warnings, at the first trial design that it accepts."""
    if not hasattr(problem.definition.model, "input_warnings"):
        return
    for values in _trial_designs(problem):
        with np.errstate(all="ignore"), suppress(OptqError):
            for warning in input_warnings(problem.definition, _trial_scope(problem.definition, values).model):
                notice(warning)
            return


def checked_formulas(problem: Posed, texts: Sequence[str], clock: str | None = None) -> list[Formula]:
    """Formulas beside the cost, tried on one design."""
    mistakes, formulas = Mistakes(), []
    for text in texts:
        with mistakes.at():
            formulas.append(problem.definition.formula(text))
    for values in _trial_designs(problem):
        with np.errstate(all="ignore"), suppress(OptqError):  # what is wrong with a design shows when it is solved
            scope = _trial_scope(problem.definition, values, values[clock] if clock else None)
            at_time = ", ".join(scope.view())
            for formula in formulas:
                with mistakes.at(), suppress(UnstableError, AccuracyError):
                    scope.evaluate(formula)
            if clock:
                with suppress(OptqError):
                    terms_of(scope)
                for name in scope.steady_instead:
                    mistakes.add("", f"'{name}' exists only in the steady state. Over time, show {at_time}.")
            break
    mistakes.raise_any()
    return formulas


def check_value(problem: Posed, name: str, value: Any) -> None:
    """Raises if the model refuses this value of a variable, whatever the others are."""
    errors = []
    for values in _trial_designs(problem):
        try:
            with np.errstate(all="ignore"), suppress(UnstableError, AccuracyError):
                Scope(problem.definition, problem.definition.by_item(values) | {name: value}).model  # noqa: B018
            return
        except InputError as error:
            errors.append(error)
    mistake = errors[0].mistakes[0]
    raise InputError(mistake.text if mistake.key.endswith(name) else f"has {shown(value)}, with which {errors[0]}")


def _trial_scope(definition: Definition, values: dict[str, Any], at: float | None = None) -> Scope:
    return Scope(definition, values, at, checks_stability=False, sampling=definition.trial_sampling)


def _trial_designs(problem: Posed) -> Iterator[dict[str, Any]]:
    for real, count in TRIAL_POINTS:
        point = [count if variable.discrete else real for variable in problem.cube.variables]
        yield problem.definition.values_of(problem.cube.designs(np.array([point]))[0])
        if not point:
            return


def _try_out(problem: Posed, mistakes: Mistakes) -> None:
    """Builds the model and evaluates every formula, at the first trial design that the model accepts."""
    definition = problem.definition
    refusals: list[tuple[InputError, dict[str, Any]]] = []
    for values in _trial_designs(problem):
        sound = {name: value for name, value in values.items() if name not in definition.broken}
        try:
            with suppress(UnstableError, AccuracyError):
                scope = _trial_scope(definition, sound)
                if not refusals:
                    scope.values |= {name: 1.0 for name in definition.broken if name not in scope.values}
                _check_formulas(scope, mistakes)
                return
        except InputError as error:
            refusals.append((error, values))
    if not refusals:
        return
    first, values = refusals[0]
    depends_on_design = len({str(error) for error, _ in refusals}) > 1
    mistakes += (at_design(first, values) if depends_on_design else first).mistakes
    # With the defaults in place of what is wrong, the formulas can still be checked.
    with suppress(OptqError):
        scope = _trial_scope(definition, values)
        scope.values.update(definition.defaults)
        _check_formulas(scope, mistakes)


def _check_formulas(scope: Scope, mistakes: Mistakes) -> None:
    definition = scope.definition
    for name in _computed_by_model(scope):
        text = "is computed by the model itself, so this variable would not reach it. Make it an argument of the model."
        mistakes.add(f"variables.{name}", text)
    for name, source in definition.outdated.items():
        if not mistakes and _is_read(scope, name):
            mistakes.add(f"{definition.section.get(source, 'parameters')}.{source}", definition.why_outdated(name))
    own_names = [name for name in definition.section if name not in definition.fields]
    measures = scope.view().names if own_names or not callable(definition.cost) else {}
    for name in own_names:
        if name in measures:
            mistakes.add(f"{definition.section[name]}.{name}", "hides the model's measure of that name. Rename it.")
    for key, formula in definition.formulas():
        unknown = [name for name in formula.names if name not in {*scope.values, *measures, "reliability"}]
        for name in unknown:
            with mistakes.at(key):
                scope.lookup(name)
        if not unknown:
            with mistakes.at(key):
                (scope.evaluate_items if key.startswith("constraints.") else scope.evaluate)(formula)
    if not mistakes:
        for constraint in definition.constraints:
            with mistakes.at():
                compared(scope, constraint)  # its sides may be lists that do not match


def _is_read(scope: Scope, name: str) -> bool:
    """Whether another value of a number in the class's body gives other measures."""
    kind = scope.definition.model
    value = getattr(kind, name)
    if not isinstance(value, int | float):
        return False
    parameters = {field: scope.values[field] for field in scope.definition.fields if field in scope.values}
    return solve_differently(scope.model, kind.build(parameters | {name: 2 * abs(value) + 1}))


def _apart_from_model(definition: Definition) -> list[str]:
    """The variables that reach none of the model's parameters."""
    reaching = definition.names_behind(definition.fields)
    return [name for name in definition.sections["variables"] if name not in reaching]


def _computed_by_model(scope: Scope) -> list[str]:
    """The variables that are named like a number of the model's which its constructor does not take."""
    model = scope.model
    names = _apart_from_model(scope.definition)
    return [name for name in names if isinstance(getattr(model, name, None), int | float)]


def _warn_of_namesakes(problem: Posed) -> None:
    """A name that only looks as if it set something in the model."""
    definition = problem.definition
    apart = _apart_from_model(definition)
    for name in Surroundings(definition.model).globals_read.intersection(apart) if apart else ():
        if not hasattr(builtins, name):
            notice(f"The model reads a global '{name}', which the variable of that name does not set.")
    for name, value in definition.sections["constants"].items():
        if name in definition.attributes and not are_equal(value, definition.attributes[name].default):
            notice(f"constants.{name} does not set the model's own '{name}'. To do that, move it to [parameters].")
