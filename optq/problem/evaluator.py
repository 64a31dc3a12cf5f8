"""Evaluates populations: one traced program for each shape of the model, and plain floats for what cannot be traced."""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from optq.errors import AccuracyError, InputError, Mistake, OptqError, UnstableError, notice, place_of, shown, user_code
from optq.model import require_stable
from optq.problem.definition import Definition
from optq.problem.formula import Formula
from optq.problem.scope import Scope
from optq.tracing.symbol import GAVE_UP, Graph, Number, Symbol, Untraceable, where

COST, OVERLOAD = 0, 1  # the first rows of a result; each constraint's excess follows, and then each extra formula
SLOW_SECONDS = 3.0
CHECKS = 5  # batches in which to look for a design to check the tracing on
CACHED_SECONDS = 120.0  # a shape's memory grows with the time that it took to trace, so this bounds the cache


class Shape(NamedTuple):
    program: Callable[[np.ndarray], np.ndarray] | None
    terms: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()
    why_slow: str = ""
    seconds: float = 0.0


class Evaluator:
    """Maps designs (n, d) to rows (k, n). An unstable design costs inf and has an overload ≥ 0; a stable one −1."""

    def __init__(self, definition: Definition, extras: Sequence[Formula] = (), clock: str | None = None) -> None:
        """`clock` names a variable that is the time at which measures are taken."""
        self.definition, self.extras, self.clock = definition, extras, clock
        self.rows = 2 + len(definition.constraints) + len(extras)
        variables = list(definition.variables.values())
        self._discrete = [column for column, variable in enumerate(variables) if variable.discrete]
        # Whole numbers are traced like reals, until it turns out that they change the shape.
        self._structural = [column for column, variable in enumerate(variables) if not variable.numeric]
        self._shapes: dict[tuple[float, ...], Shape] = {}
        self._seconds = 0.0
        self._told = False
        self._checks, self._unfaithful = CHECKS, False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_shapes": {}, "_seconds": 0.0}

    def __call__(self, designs: np.ndarray) -> np.ndarray:
        if not len(designs):
            return np.empty((self.rows, 0))
        if not self._shapes:
            self._shape(designs[0])
        if not self._structural:
            return self._of_one_shape(designs)[: self.rows]
        structural = self._structural
        order = np.lexsort(designs[:, structural].T)
        changes = np.flatnonzero(np.diff(designs[order][:, structural], axis=0).any(axis=1)) + 1
        rows = np.empty((self.rows, len(designs)))
        for first, last in itertools.pairwise([0, *changes.tolist(), len(designs)]):
            group = order[first:last]
            self._shape(designs[group[0]])
            if self._structural != structural:  # for this choice the integers change the shape too, so group again
                return self(designs)
            rows[:, group] = self._of_one_shape(designs[group])[: self.rows]
        return rows

    def details(self, design: np.ndarray) -> tuple[np.ndarray, dict[str, float], dict[str, float]]:
        """One design's rows, with its cost terms and the measures that they use, if the fast path has them."""
        column, shape = self._of_one_shape(design[None])[:, 0], self._shape(design)
        rest = column[self.rows :].tolist()
        return column[: self.rows], dict(zip(shape.terms, rest)), dict(zip(shape.measures, rest[len(shape.terms) :]))

    def scope(self, values: dict[str, Any]) -> Scope:
        return Scope(self.definition, values, (values[self.clock] if self.clock else None, None))

    def values(self, design: np.ndarray) -> dict[str, Any]:
        return {name: v.value(x) for (name, v), x in zip(self.definition.variables.items(), design.tolist())}

    def _of_one_shape(self, designs: np.ndarray) -> np.ndarray:
        shape = self._shape(designs[0])
        try:
            found = shape.program(designs.T) if shape.program else None
        except (Untraceable, OptqError) as error:  # from tracing further, or from a solver that refuses one design
            found, shape = None, shape._replace(why_slow=str(error) * isinstance(error, Untraceable))
        if found is None:
            rows = np.array([self._on_floats(design) for design in designs]).T
            if shape.why_slow and not self._told and np.isfinite(rows[COST]).any():
                self._told = True
                notice(f"Solving one design at a time, which is slower but gives the same answer: {shape.why_slow}.")
            return rows
        if not math.isfinite(np.minimum.reduce(found[-1])):
            stable = ~(found[OVERLOAD] >= 0)
            for design in np.flatnonzero(np.isnan(found[-2]) | (np.isnan(found[-1]) & stable)):
                found[:, design] = np.nan
                found[: self.rows, design] = self._on_floats(designs[design])
            found[: self.rows, (found[-1] == GAVE_UP) & stable] = self._without_answer(np.nan, -1.0)[:, None]
        if self._checks and not self._faithful(designs, found):
            self._unfaithful, self._shapes = True, {}
            return self._of_one_shape(designs)
        return found

    def _faithful(self, designs: np.ndarray, found: np.ndarray) -> bool:
        """Solves one design on floats too, since code that asks what type a number has can trace wrongly."""
        self._checks -= 1
        for design in np.flatnonzero(np.isfinite(found[COST]))[:1]:
            self._checks = 0
            plain, traced = self._on_floats(designs[design]), found[: self.rows, design]
            return np.isnan(plain[COST]) or np.allclose(plain, traced, rtol=1e-5, atol=1e-6, equal_nan=True)
        return True

    def _shape(self, design: np.ndarray) -> Shape:
        key = tuple(design[self._structural].tolist()) if self._structural else ()
        if key not in self._shapes:
            began = time.perf_counter()
            shape = self._trace(design)
            if not shape.program and self._structural != self._discrete:
                self._structural, self._shapes = self._discrete, {}
                return self._shape(design)
            self._shapes[key] = shape = shape._replace(seconds=time.perf_counter() - began)
            self._seconds += shape.seconds
            if self._structural and shape.seconds > SLOW_SECONDS and self._shapes.keys() != {key}:
                names = " or ".join(list(self.definition.variables)[column] for column in self._structural)
                notice(
                    f"Each new value of {names} builds a new chain, which takes seconds. Smaller bounds are quicker."
                )
            while self._seconds > CACHED_SECONDS and len(self._shapes) > 1:
                self._seconds -= self._shapes.pop(next(iter(self._shapes))).seconds
        return self._shapes[key]

    def _trace(self, design: np.ndarray) -> Shape:
        from optq.tracing.program import Program

        if self._unfaithful:
            return Shape(None, why_slow="the model or cost gives other numbers on symbols, as `isinstance` can cause")
        graph, values = Graph(len(design)), self.values(design)
        values |= {name: graph.inputs[column] for column, name in enumerate(values) if column not in self._structural}
        try:
            with np.errstate(all="ignore"):
                scope = self.scope(values)
                rows, terms = self._rows(scope)
        except Untraceable as reason:
            return Shape(None, why_slow=f"{place_of(reason) or 'the model'} {reason}")
        except Exception as error:  # a real mistake will come up again on floats, where it can be put plainly
            return Shape(None, why_slow=f"the model does not work on symbols ({str(error).splitlines()[0]})")
        valid = where(math.prod(graph.conditions), 0.0, np.nan)
        return Shape(
            Program(graph, [*rows, *terms.values(), *scope.used.values(), valid], valid), (*terms,), (*scope.used,)
        )

    def _rows(self, scope: Scope) -> tuple[list[Number], dict[str, Number]]:
        try:
            with user_code("stability()"):
                load = (scope.model.stability() or [0.0])[0]
            if type(load) is not Symbol:
                require_stable(scope.model)
            terms = scope.terms()
            others = [
                *(scope.excess(*constraint) for constraint in self.definition.constraints),
                *map(scope.evaluate, self.extras),
            ]
        except UnstableError as error:
            return list(
                self._without_answer(np.inf, max(0.0, error.excess) if error.excess == error.excess else np.inf)
            ), {}
        stable = load < 1
        overload = where(stable, -1.0, where(load >= 1, load - 1, np.inf))
        return [where(stable, total(terms), np.inf), overload, *(where(stable, row, np.nan) for row in others)], terms

    def _without_answer(self, cost: float, overload: float) -> np.ndarray:
        return np.array([cost, overload] + [np.nan] * (self.rows - 2))

    def _on_floats(self, design: np.ndarray) -> np.ndarray:
        values, scope = self.values(design), None
        with np.errstate(all="ignore"):
            try:
                scope = self.scope(values)
                return np.array(self._rows(scope)[0], float)
            except AccuracyError:
                return self._without_answer(np.nan, -1.0)
            except InputError as error:
                # A constraint may be there to rule out exactly the designs that make no sense.
                rows = self._without_answer(np.inf, -1.0)
                for row, (name, inequality) in enumerate(self.definition.constraints, 2):
                    known = scope and all(n in scope.values for side in inequality[:2] for n in side.names)
                    rows[row] = scope.excess(name, inequality) if scope and known else 0.0
                if (rows[2 : 2 + len(self.definition.constraints)] > 0).any():
                    return rows
                raise at_design(error, values) from None


def total(terms: dict[str, Number]) -> Number:
    return reduce(np.add, terms.values()) if terms else 0.0


def at_design(error: InputError, values: dict[str, Any]) -> InputError:
    if not values:
        return error
    design = ", ".join(f"{name} = {shown(value)}" for name, value in values.items())
    return InputError(
        Mistake(key, f"{text} (This is with {design}; if that is the cause, narrow the bounds.)")
        for key, text in error.mistakes
    )
