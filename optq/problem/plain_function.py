"""A plain function f(x) as a model. It gets NumPy arrays of floats, and is never run on symbols.

The model's one parameter is the vector `x`. Its measures are `f`, and one for each number that the constraints give.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from optq.errors import AccuracyError, InputError, UnstableError, shown, user_code
from optq.model import Model
from optq.tracing.symbol import Symbol

ROUNDING = 1e-15  # as a share of a bound; a few units in its last place
FOR_POPULATIONS = "If it takes a whole population (n, d), as in pyswarms, pass vectorized=True."


@dataclasses.dataclass(frozen=True)
class ArrayFunction:
    """A function of the user's that gives `width` numbers for a design. A width of None is not yet known."""

    function: Callable[..., Any]
    what: str  # as a message names it
    vectorized: bool
    args: tuple[Any, ...] = ()
    width: int | None = 1

    def __call__(self, designs: np.ndarray) -> np.ndarray:
        """The numbers (n, width) for the designs (n, d)."""
        if self.vectorized:
            return self._for_population(designs)
        return np.array([self._for_one(design) for design in designs])

    def _for_one(self, design: np.ndarray) -> np.ndarray:
        numbers = self._numbers(design)
        if self.width not in (None, numbers.size):
            wanted = "one number" if self.width == 1 else f"{self.width} numbers, as it did before"
            raise InputError(f"{self.what} gave an array of shape {numbers.shape}. It must give {wanted}.")
        return numbers.ravel()

    def _for_population(self, designs: np.ndarray) -> np.ndarray:
        numbers, count = self._numbers(designs), len(designs)
        rows = np.atleast_1d(numbers)
        if len(rows) != count or self.width not in (None, rows.size // count):
            raise InputError(
                f"{self.what} gave shape {numbers.shape} for designs of shape {designs.shape}. With vectorized=True "
                "each row is a design, and needs its own result, as from x.sum(axis=1)."
            )
        return rows.reshape(count, -1)

    def _numbers(self, x: np.ndarray) -> np.ndarray:
        with user_code(self.what):
            try:
                found = self.function(x.copy(), *self.args)  # a copy, since it may change its argument
            except IndexError as error:
                if self.vectorized or not ("axis" in str(error) and "dimension 1" in str(error)):
                    raise
                raise InputError(f"{self.what} got one design (d,), and raised: {error}. {FOR_POPULATIONS}") from error
        return self._as_floats(found)

    def _as_floats(self, found: Any) -> np.ndarray:
        """A copy, since the function may use its array again."""
        try:
            numbers = np.asarray(found)
            if numbers.dtype.kind in "iuf":
                return numbers.astype(float)
            if numbers.dtype.kind == "O":  # such as fractions
                return np.array([float(number) for number in numbers.flat]).reshape(numbers.shape)
        except (TypeError, ValueError):
            pass
        raise InputError(f"{self.what} gave {shown(found)}. It must return real numbers.")


class Limit(NamedTuple):
    """The constraint sign · (one of a function's numbers − bound) ≤ 0, or with `equal`, = 0."""

    name: str
    function: int  # its position among the constraints' functions
    position: int  # among that function's numbers
    sign: float
    bound: float
    equal: bool

    def miss(self, numbers: np.ndarray) -> np.ndarray:
        """By how much each number passes the bound. One that only rounding puts beyond it, as 0.1 · 3, meets it."""
        miss = self.sign * (numbers - self.bound)
        if self.equal or not self.bound:
            return miss
        return np.where(miss < ROUNDING * abs(self.bound), np.minimum(miss, 0.0), miss)


class PlainFunction(NamedTuple):
    cost: ArrayFunction
    functions: list[ArrayFunction]  # those of the constraints
    limits: list[Limit]

    def levels(self, designs: np.ndarray) -> np.ndarray:
        """A row of costs, and then one for each limit."""
        cost = self.cost(designs)[:, 0]
        found = [function(designs) for function in self.functions]
        misses = [limit.miss(found[limit.function][:, limit.position]) for limit in self.limits]
        return np.array([cost, *misses])

    def levels_or_failures(self, designs: np.ndarray) -> tuple[np.ndarray, dict[int, Exception]]:
        """As `levels`, with NaN for a design at which a function raises, and the error under its position."""
        failures: dict[int, Exception] = {}
        if self.cost.vectorized and len(designs) > 1:
            try:
                return self.levels(designs), failures
            except (InputError, UnstableError, AccuracyError):
                pass  # one design at a time shows which are at fault
        levels = np.full((1 + len(self.limits), len(designs)), np.nan)
        for position in range(len(designs)):
            try:
                levels[:, position] = self.levels(designs[position : position + 1])[:, 0]
            except (InputError, UnstableError, AccuracyError) as error:
                failures[position] = error
        return levels, failures

    def sections(self) -> dict[str, dict[str, str]]:
        """The cost and the constraints, as formulas of the model's measures."""
        constraints = {limit.name: f"{limit.name} {'==' if limit.equal else '<='} 0" for limit in self.limits}
        return {"cost": {"f": "f"}, "constraints": constraints}


@dataclasses.dataclass(frozen=True)
class FunctionModel(Model):
    """Each problem has a subclass of its own, which sets `plain`."""

    x: Any
    plain: ClassVar[PlainFunction]

    def measures(self) -> Mapping[str, float]:
        for number in self.x:
            if isinstance(number, Symbol):
                number.graph.refuse("is a plain function, which optq can call but not read")
        names = ["f", *(limit.name for limit in self.plain.limits)]
        return dict(zip(names, self.plain.levels(np.array([self.x], float))[:, 0].tolist()))
