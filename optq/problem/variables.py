"""What to choose, and the map from the unit cube, where optimizers search, to designs."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np

from optq import limits
from optq.errors import InputError, at_key, shown
from optq.parameters import Checked, Kind, Range, read_number, read_word

Bound = Annotated[float, Range(-1e100, 1e100)]
LARGEST_WHOLE = 1e15  # floats count exactly up to here
CORNERS, INSIDE = 16, 8  # how many points of each kind stand for the whole cube


@dataclasses.dataclass(frozen=True)
class Variable(Checked):
    """In a design, a variable is one number: its value, or for a choice among words or tables its position."""

    min: Bound | None = None
    max: Bound | None = None
    integer: bool = False
    scale: Literal["linear", "log"] = "linear"
    choices: Annotated[tuple[Any, ...], Range(1, limits.LIST_LENGTH, "the number of choices")] | None = None
    current: Any = None
    by_state: bool = False  # it may take a value of its own in each state

    @classmethod
    def read(cls, given: Any) -> "Variable":
        if isinstance(given, tuple | list) and len(given) == 2:
            given = {"min": given[0], "max": given[1]}
        if isinstance(given, Variable):
            return given
        if not isinstance(given, Mapping):
            raise InputError(
                f"is {shown(given)}. Write {{ min = 1, max = 10 }}, or move a fixed value to [parameters]."
            )
        return cls.build(given, "key for a variable")

    def __post_init__(self) -> None:
        if self.choices is not None:
            self._read_choices()
        else:
            self._check_bounds()
        if self.current is not None:
            with at_key("current"):
                object.__setattr__(self, "current", self.value(self.number(self.current)))

    def _read_choices(self) -> None:
        if self.min is not None or self.max is not None or self.integer or self.scale != "linear":
            raise InputError("has `choices`, which cannot go with `min`, `max`, `integer` or `scale`. Keep one kind.")
        with at_key("choices"):
            choices = tuple(map(read_choice, self.choices or ()))
        for position, choice in enumerate(choices):
            if any(choice == earlier for earlier in choices[:position]):
                raise InputError(f"has {shown(choice)} twice. Remove one.", "choices")
        object.__setattr__(self, "choices", choices)

    def _check_bounds(self) -> None:
        low, high = self.min, self.max
        if low is None or high is None:
            raise InputError("needs both `min` and `max`, or else `choices`.")
        if low > high:
            raise InputError(f"has min {shown(low)} above max {shown(high)}. Swap them.")
        if self.scale == "log" and low <= 0:
            raise InputError(f'is {shown(low)}, but must be above 0 for scale = "log".', "min")
        if self.integer and not all(bound.is_integer() and abs(bound) < LARGEST_WHOLE for bound in (low, high)):
            raise InputError(
                f"is an integer, so min {shown(low)} and max {shown(high)} must be whole numbers below 1e15."
            )

    @property
    def numeric(self) -> bool:
        return self.choices is None or all(type(choice) in (int, float) for choice in self.choices)

    @property
    def discrete(self) -> bool:
        return self.integer or self.choices is not None

    @property
    def listed(self) -> np.ndarray:
        """The numbers that stand for the choices."""
        return np.array(self.choices if self.numeric else range(len(self.choices or ())), float)

    @property
    def bounds(self) -> tuple[float, float]:
        if self.min is None or self.max is None:
            return float(self.listed.min()), float(self.listed.max())
        return self.min, self.max

    @property
    def count(self) -> float:
        """How many values it can take."""
        if self.choices:
            return len(self.listed)
        low, high = self.bounds
        return high - low + 1 if self.integer or low == high else math.inf

    @property
    def is_whole(self) -> bool:
        """Whether it takes ints."""
        return self.integer or any(type(choice) is int for choice in self.choices or ())

    def number(self, value: Any) -> float:
        """The number that stands for a value. It may lie outside the bounds."""
        if self.choices is None or self.numeric:
            return float(Kind(int if self.integer else float).read(value))
        return float(read_word(value, {str(choice): position for position, choice in enumerate(self.choices)}))

    def value(self, number: float) -> Any:
        if self.choices is None:
            return round(number) if self.integer else float(number)
        if self.numeric:
            return next((choice for choice in self.choices if choice == number), float(number))
        return self.choices[int(number)]

    def pinned(self, value: Any) -> "Variable":
        number = self.number(value)
        if self.choices:
            return Variable(choices=(self.value(number),), current=self.value(number))
        return Variable(number, number, self.integer, current=number)

    def held(self, value: Any) -> "Variable":
        """As `pinned`, but a word keeps its position, so that designs mean what they did."""
        if self.numeric:
            return self.pinned(value)
        return HeldChoice(choices=self.choices, current=self.value(self.number(value)))

    def nearest(self, numbers: np.ndarray) -> np.ndarray:
        if self.choices:
            return self.listed[np.abs(numbers[:, None] - self.listed).argmin(axis=1)]
        return np.round(numbers) if self.integer else numbers

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        if self.choices:
            return self.listed[np.minimum(unit * self.count, self.count - 1).astype(int)]
        low, high = self._ends()
        numbers = low ** (1 - unit) * high**unit if self.scale == "log" else low * (1 - unit) + high * unit
        return np.clip(self.nearest(numbers), *self.bounds)

    def to_unit(self, numbers: np.ndarray) -> np.ndarray:
        if self.choices:
            return (np.abs(numbers[:, None] - self.listed).argmin(axis=1) + 0.5) / self.count
        low, high = self._ends()
        numbers = np.clip(numbers, *self.bounds)
        return np.log(numbers / low) / math.log(high / low) if self.scale == "log" else (numbers - low) / (high - low)

    def spread(self, points: int) -> np.ndarray:
        """At most `points` numbers, evenly from one bound to the other."""
        if self.count <= points:
            return self.listed if self.choices else self.bounds[0] + np.arange(self.count)
        return np.unique(self.from_unit(np.linspace(0, 1, points) if points > 1 else np.array([0.5])))

    def _ends(self) -> tuple[float, float]:
        low, high = self.bounds
        return (low - 0.5, high + 0.5) if self.integer else (low, high)  # so that the ends get a full share


class HeldChoice(Variable):
    """A choice among words or tables that can take only its `current` one."""

    @property
    def listed(self) -> np.ndarray:
        return np.array([self.number(self.current)])


def read_choice(choice: Any) -> Any:
    """A number, even if it is given as text; anything else stays as it is."""
    if isinstance(choice, bool | Mapping | list | tuple):
        return choice
    if isinstance(choice, str):
        try:
            return read_number(choice)
        except InputError:
            return choice
    if isinstance(choice, int | float | np.number):
        return int(read_number(choice)) if isinstance(choice, int | np.integer) else read_number(choice)
    return choice


def corners_and_inside(dimension: int) -> list[np.ndarray]:
    """Points of the unit cube at which to check something: its lowest and highest corners, others, and some inside."""
    if not dimension:
        return []
    rng = np.random.default_rng(0)
    corners = [np.zeros(dimension), np.ones(dimension)]
    if 2**dimension <= CORNERS:
        corners += list(np.array(list(itertools.product((0.0, 1.0), repeat=dimension)))[1:-1])
    else:
        corners += list(rng.integers(2, size=(CORNERS - 2, dimension)).astype(float))
    # A Latin hypercube, so that each variable is tried in every part of its range.
    inside = np.transpose([rng.permutation(INSIDE) + rng.random(INSIDE) for _ in range(dimension)]) / INSIDE
    return [*corners, *inside]


class Cube:
    """The unit cube over the variables that can take more than one value."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self.columns = [column for column, variable in enumerate(variables.values()) if variable.count > 1]
        self.names = [list(variables)[column] for column in self.columns]
        self.variables = [variables[name] for name in self.names]
        self._low, self._high = np.array([variable.bounds for variable in variables.values()]).reshape(-1, 2).T
        self.has_discrete = any(variable.discrete for variable in variables.values())
        self._plain = len(self.columns) == len(variables) and not any(
            v.discrete or v.scale == "log" for v in self.variables
        )

    def designs(self, points: np.ndarray) -> np.ndarray:
        if self._plain:
            return np.minimum(np.maximum(self._low * (1 - points) + self._high * points, self._low), self._high)
        designs = np.tile(self._low, (len(points), 1))
        for column, variable, unit in zip(self.columns, self.variables, points.T):
            designs[:, column] = variable.from_unit(unit)
        return designs

    def points(self, designs: np.ndarray) -> np.ndarray:
        axes = [variable.to_unit(designs[:, column]) for column, variable in zip(self.columns, self.variables)]
        return np.array(axes).reshape(-1, len(designs)).T
