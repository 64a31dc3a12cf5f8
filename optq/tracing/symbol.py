"""Symbols stand for real numbers, and record the arithmetic that is done on them in a graph."""

import dataclasses
import math
import numbers
import operator
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cache
from typing import Any, NoReturn, TypeAlias

import numpy as np

from optq.tracing.cancellation import Linear, kept_linear
from optq.tracing.graph import GAVE_UP, OPERATIONS, Batch, BranchingGraph, Call, Node, Untraceable, inputs_behind
from optq.tracing.introspection import frames

__all__ = [
    "GAVE_UP", "OPERATIONS", "Batch", "Call", "Graph", "Number", "Symbol", "Untraceable", "batched", "deferred",
    "elementwise", "graph_in", "graph_of", "holds", "is_number", "reals", "where",
]  # fmt: skip

# A float, a Symbol or an array: numerical code is written once for all three.
Number: TypeAlias = Any
_PLAIN = (float, int, np.number, np.bool_)
_ROUNDS = "rounds a real parameter"
_MAY_RAISE = (np.divide, np.power)


class Graph(BranchingGraph):
    """A trace, with a symbol for each of its inputs."""

    def __init__(self, inputs: int, pilot: Sequence[float] | None = None, whole: Iterable[int] = ()) -> None:
        super().__init__(pilot, whole)
        self.inputs = [Symbol(self, self.node("input", detail=i)) for i in range(inputs)]
        self.conditions: list[Symbol] = []  # each is 1 for a valid design
        self.applied: dict[tuple[Any, ...], Symbol] = {}  # functions that are no operations, so that each runs once

    @property
    def guards(self) -> list["Symbol"]:
        """Each is 1 for the designs that go the pilot's way at one branch."""
        return [self.apply("equal", Symbol(self, node) == 0, not taken) for node, taken in self.branches.items()]

    def validity(self, skipped: int = 0) -> Number:
        """0 for a design that passes every input check so far, but for the first `skipped`; NaN for any other."""
        distinct = {(condition.node, condition.factor): condition for condition in self.conditions[skipped:]}
        return where(math.prod(distinct.values()), 0.0, np.nan)

    def of(self, value: Number) -> Node:
        """The node of a number or a symbol."""
        if type(value) is not Symbol:
            return self.number(value)
        if value.graph is not self:
            self.refuse("keeps a rate from an earlier solve")
        if value.factor == 1:
            return value.node
        return self.node("multiply", self.number(value.factor), value.node)

    def apply(self, operation: str, *operands: Number) -> "Symbol":
        return Symbol(self, self.node(operation, *map(self.of, operands)))


def _binary(operation: np.ufunc, swap: bool = False) -> Callable[["Symbol", Number], Any]:
    def method(self: "Symbol", other: Number) -> Any:
        if type(other) is not Symbol and not isinstance(other, _PLAIN):
            return NotImplemented
        left, right = (other, self) if swap else (self, other)
        result = self.graph.apply(operation.__name__, left, right)
        if operation in _MAY_RAISE and self.graph.may_catch_errors():
            holds(abs(result) < math.inf)  # where Python would raise, the design is run on floats, and does
        return kept_linear(operation, left, right, result)

    return method


def _as_method(function: np.ufunc) -> Callable[["Symbol"], Number]:
    return lambda self: function(self)


def _refusal(reason: str) -> Callable[..., NoReturn]:
    def method(self: "Symbol", *_: object) -> NoReturn:
        self.graph.refuse(reason)

    return method


class Symbol:
    """`factor` times a node. Keeping the factor apart leaves a chain's many rates as multiples of a few terms."""

    __slots__ = ("factor", "graph", "linear", "node")

    def __init__(self, graph: Graph, node: Node, factor: float = 1.0, linear: Linear | None = None) -> None:
        self.graph = graph
        self.node = node
        self.factor = factor
        self.linear = linear

    def with_linear(self, linear: Linear) -> "Symbol":
        return Symbol(self.graph, self.node, self.factor, linear)

    # Arithmetic.

    def __mul__(self, other: Number) -> Number:
        if type(other) is Symbol:
            if other.graph is not self.graph:
                return self._multiply(other)
            product = Symbol(self.graph, self.graph.product(self.node, other.node), self.factor * other.factor)
        elif not isinstance(other, _PLAIN):
            return NotImplemented
        elif not other:
            return 0.0
        else:
            product = Symbol(self.graph, self.node, self.factor * float(other))
        return product if self.linear is None else kept_linear(np.multiply, self, other, product)

    def __add__(self, other: Number) -> Number:
        if type(other) in (int, float) and other == 0:
            return self
        return self._add(other)

    def __pow__(self, exponent: Number) -> Number:
        if type(exponent) in (int, float) and exponent == 2:
            return self * self
        return self._power(exponent)

    def __neg__(self) -> "Symbol":
        return self * -1.0

    def __pos__(self) -> "Symbol":
        return self

    def __abs__(self) -> "Symbol":
        return self.graph.apply("absolute", self)

    def __ne__(self, other: Number) -> Number:
        equal = self == other
        return 1 - equal

    __rmul__, __radd__ = __mul__, __add__
    _add, _multiply = _binary(np.add), _binary(np.multiply)
    _power, __rpow__ = _binary(np.power), _binary(np.power, swap=True)
    __sub__, __rsub__ = _binary(np.subtract), _binary(np.subtract, swap=True)
    __truediv__, __rtruediv__ = _binary(np.divide), _binary(np.divide, swap=True)
    __lt__, __gt__ = _binary(np.less), _binary(np.less, swap=True)
    __le__, __ge__ = _binary(np.less_equal), _binary(np.less_equal, swap=True)
    __eq__ = _binary(np.equal)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Number, **options: Any) -> Number:
        name = ufunc.__name__
        if method != "__call__" or options or ufunc.nout != 1 or ufunc.signature:
            self.graph.refuse(f"passes a real parameter to numpy.{name}")
        if any(type(operand) is not Symbol and np.ndim(operand) for operand in operands):
            each = np.frompyfunc(ufunc, ufunc.nin, 1)
            return each(*(np.array(operand, object) for operand in operands))
        if name in _AS_OPERATIONS:
            return _AS_OPERATIONS[name](*operands)
        if name in OPERATIONS:
            return self.graph.apply(name, *operands)
        return elementwise(ufunc, *operands)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        are_scalars = all(type(argument) is Symbol or isinstance(argument, _PLAIN) for argument in arguments)
        if function is np.where and len(arguments) == 3 and are_scalars:
            return where(*arguments)
        return np.empty(0).__array_function__(function, (np.ndarray,), arguments, options)  # what NumPy does anyway

    # NumPy applies these functions to an array of objects by calling each one's method.
    exp, expm1, log, log1p, sqrt = map(_as_method, (np.exp, np.expm1, np.log, np.log1p, np.sqrt))

    # What needs a value gets the pilot's, and the trace then holds only for the designs that agree.

    def __bool__(self) -> bool:
        return self.graph.branch(self.node)

    def __floor__(self) -> int:
        if self.is_whole():  # a shape for each value serves better than a branch for each
            self.graph.refuse(_ROUNDS)
        floor = np.floor(self)
        whole = self.graph.at_pilot(floor.node, _ROUNDS)
        if not (math.isfinite(whole) and floor == whole):
            self.graph.refuse(_ROUNDS)
        return int(whole)

    def __ceil__(self) -> int:
        return -math.floor(-self)

    def __trunc__(self) -> int:
        return math.floor(self) if self >= 0 else math.ceil(self)

    def __round__(self, digits: int | None = None) -> int:
        if digits is not None:
            self.graph.refuse(_ROUNDS)
        return math.floor(self) if self.is_whole() else math.floor(elementwise(np.rint, self))

    __int__ = __trunc__
    __index__ = _refusal("counts with a real parameter")
    __float__ = _refusal("passes a real parameter to `float`, or to a function that takes only floats")
    __hash__ = _refusal("uses a real parameter in a state or as a key")
    __floordiv__ = __rfloordiv__ = __mod__ = __rmod__ = _refusal("takes `//` or `%` of a real parameter")

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """`isinstance` asks for this. To all code but optq's own, a symbol is the float that it stands for."""
        if frames.is_optq(frames.caller()):
            return Symbol
        if self.is_whole():
            self.graph.refuse("asks for the type of a whole number")
        return float

    def is_whole(self) -> bool:
        """Whether it is computed from integer variables alone."""
        return bool(self.graph.whole) and inputs_behind(self.node) <= self.graph.whole


_AS_OPERATIONS: dict[str, Callable[..., Number]] = {
    "greater": lambda x, y: np.less(y, x),
    "greater_equal": lambda x, y: np.less_equal(y, x),
    "not_equal": lambda x, y: 1 - np.equal(x, y),
    "negative": operator.neg,
    "square": lambda x: x * x,
    "ceil": lambda x: 0.0 - np.floor(-x),
}


def is_number(value: Any) -> bool:
    if type(value) in (float, int, Symbol):  # the usual cases, for which an abstract class is slow to ask
        return True
    if type(value) is np.ndarray:  # without dimensions, as from numpy.where
        return value.ndim == 0 and value.dtype.kind in "biuf"
    return isinstance(value, numbers.Real | np.bool_ | Symbol)


def graph_of(values: Iterable[Number]) -> Graph | None:
    """The graph of the first symbol among `values`, if there is one."""
    return next((value.graph for value in values if type(value) is Symbol), None)


def graph_in(value: Any) -> Graph | None:
    """The graph of a symbol anywhere in a model's parameters, or in those of the model that something has `wrapped`."""
    if type(value) is Symbol:
        return value.graph
    items: Iterable[Any] = ()
    if isinstance(value, tuple | list):
        items = value
    elif isinstance(value, dict):
        items = value.values()
    elif isinstance(value, np.ndarray):
        items = value.flat if value.dtype == object else ()
    elif hasattr(value, "declared_fields") and not isinstance(value, type):
        items = [*vars(value).values(), *(getattr(value, name, None) for name in value.declared_fields())]
    elif hasattr(value, "wrapped"):
        items = [value.wrapped]
    return next(filter(None, map(graph_in, items)), None)


def where(condition: Number, yes: Number, no: Number) -> Number:
    """`yes if condition else no`, for floats, arrays and symbols."""
    if type(condition) is not Symbol and np.ndim(condition) == 0:
        return yes if condition else no
    if graph := graph_of((condition, yes, no)):
        return graph.apply("where", condition, yes, no)
    return np.where(condition, yes, no)


def holds(condition: Number) -> bool:
    """Whether an input check passes. On symbols it is put off: a design that fails it is run again on floats."""
    if type(condition) is Symbol:
        condition.graph.conditions.append(condition)
        return True
    return bool(condition)


def deferred(
    inputs: Sequence[Number], bind: Callable[[list[Any]], Batch], meaning: Any = None
) -> Callable[[Any], Number]:
    """The outputs of a batched function by key: symbols if any input is one, or else computed as they are asked for."""
    if graph := graph_of(inputs):
        call = Call(tuple(map(graph.of, inputs)), bind, meaning)
        return lambda key: Symbol(graph, graph.node("output", *call.inputs, detail=(call, key)))
    column = np.array(inputs, float)[:, None]

    @cache
    def output(key: Hashable) -> np.float64:
        return bind([key])(column)[0, 0]

    return output


def elementwise(function: Callable[..., Any], *operands: Number) -> Number:
    """`function(*operands)`, for a function of arrays that is not among the operations, such as `numpy.tanh`."""
    graph = graph_of(operands)
    if graph is None:
        return function(*operands)
    key = (function, *map(graph.of, operands))
    if key not in graph.applied:
        as_reals = (operand if type(operand) is Symbol else float(operand) for operand in operands)
        graph.applied[key] = batched(function, *as_reals, meaning=function)(0)
    return graph.applied[key]


def batched(function: Callable[..., np.ndarray], *arguments: Any, meaning: Any = None) -> Callable[[int], Number]:
    """Row i of `function(*arguments)`, which sees each real number in its arguments as an array over designs.

    The arguments may hold their numbers inside tuples and dataclasses.
    """
    inputs = reals(arguments)

    def run(columns: np.ndarray) -> np.ndarray:
        rows: Iterator[np.ndarray] = iter(columns)
        with np.errstate(all="ignore"):
            return np.atleast_2d(function(*_replace_reals(arguments, lambda _: next(rows))))

    if graph_of(inputs):
        return deferred(inputs, lambda keys: lambda columns: run(columns)[keys], meaning)
    return run(np.array(inputs, float)[:, None])[:, 0].__getitem__


def reals(value: Any) -> list[Number]:
    """The floats and symbols inside nested tuples, lists and dataclasses."""
    found: list[Number] = []
    _replace_reals(value, found.append)
    return found


def _replace_reals(value: Any, replace: Callable[[Number], Any]) -> Any:
    if isinstance(value, Symbol | float):
        return replace(value)
    if isinstance(value, tuple | list):
        return tuple(_replace_reals(item, replace) for item in value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        copy = object.__new__(type(value))  # the fields were checked when `value` was made
        for name in dict.fromkeys(
            [*(field.name for field in dataclasses.fields(value)), *getattr(value, "__dict__", ())]
        ):
            object.__setattr__(copy, name, _replace_reals(getattr(value, name), replace))
        return copy
    return value
