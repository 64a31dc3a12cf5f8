"""The expression graph that traces, policies and proofs share, and its traversal in topological order."""

import dataclasses
import gc
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from types import FrameType
from typing import Any, NoReturn, TypeAlias

import numpy as np

from optq.tracing.introspection import frames

# Maps an (inputs, designs) array to an (outputs, designs) one.
Batch: TypeAlias = Callable[[np.ndarray], np.ndarray]

# A call answers NaN for a design that must be run again on floats, and this for one that it cannot solve accurately.
GAVE_UP = -np.inf

# Each is the NumPy function of that name. The tape numbers them in this order.
OPERATIONS = (
    "constant", "add", "subtract", "multiply", "divide", "where", "less", "less_equal", "equal", "minimum", "maximum",
    "absolute", "floor", "sqrt", "exp", "expm1", "log", "log1p", "power",
)  # fmt: skip
BRANCHES = "branches on a real parameter"
OBJECTS_BETWEEN_COLLECTIONS = 200_000  # while tracing


class Untraceable(BaseException):
    """The code needs a symbol's actual value. It is no Exception, so that `except Exception` lets it pass."""


@dataclasses.dataclass(eq=False)
class Call:
    """A step that is not plain arithmetic, such as solving a chain. `bind` builds it for the outputs in use.

    `meaning` says what it computes, for code that reasons about a graph in place of running it.
    """

    inputs: tuple["Node", ...]
    bind: Callable[[list[Any]], Batch]
    meaning: Any = None


class Node:
    """An operation on other nodes. Besides the OPERATIONS, a trace has these:

    - `input`, the input whose position is `detail`;
    - `constant`, the number `detail`;
    - `output`, a result of a `Call` on the operands. Its `detail` is the call and the result's key.

    `index` is its position in its graph, which is after those of its operands.
    """

    __slots__ = ("detail", "index", "operands", "operation")

    def __init__(self, operation: str, operands: tuple["Node", ...], detail: Any, index: int) -> None:
        self.operation = operation
        self.operands = operands
        self.detail = detail
        self.index = index

    def is_number(self, value: float) -> bool:
        return self.operation == "constant" and self.detail == value


def in_order(roots: Iterable[Node], stop: Callable[[Node], bool] | None = None) -> list[Node]:
    """The roots and all that they depend on, each after its operands.

    A node at which it is told to `stop` is listed, but its operands are not visited. It does not recurse, since a sum
    over the states of a chain can be nested a million deep.
    """
    order: list[Node] = []
    seen: set[Node] = set()
    stack: list[Any] = list(roots)[::-1]  # a None says that the operands of the node below it are done
    while stack:
        node = stack.pop()
        if node is None:
            order.append(stack.pop())
        elif node not in seen:
            seen.add(node)
            if node.operands and not (stop and stop(node)):
                stack += (node, None, *node.operands)
            else:
                order.append(node)
    return order


def inputs_behind(node: Node) -> set[int]:
    """The positions of the inputs on which a node depends."""
    return {behind.detail for behind in in_order([node]) if behind.operation == "input"}


class ExpressionGraph:
    """Makes nodes. Equal ones are one object, so that they are computed once and are known to be equal."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._made: dict[tuple[Any, ...], Node] = {}

    def node(self, operation: str, *operands: Node, detail: Any = None) -> Node:
        key = (operation, operands, detail)
        node = self._made.get(key)
        if node is None:
            node = self._made[key] = Node(operation, operands, detail, len(self.nodes))
            self.nodes.append(node)
        return node

    def number(self, value: float) -> Node:
        return self.node("constant", detail=float(value))

    def product(self, left: Node, right: Node) -> Node:
        """The same node for a·b as for b·a."""
        if left.index > right.index:
            left, right = right, left
        return self.node("multiply", left, right)

    def like(self, node: Node, operands: Iterable[Node]) -> Node:
        """The same operation on other operands."""
        return self.node(node.operation, *operands, detail=node.detail)

    def replaced(self, roots: Sequence[Node], rule: Callable[[Node], Node]) -> list[Node]:
        """The roots with `rule` applied to every node, from the leaves up."""
        new: dict[Node, Node] = {}
        for node in in_order(roots):
            new[node] = rule(self.like(node, (new[operand] for operand in node.operands)))
        return [new[root] for root in roots]


class BranchingGraph(ExpressionGraph):
    """A graph that also records the branches that the traced code takes.

    With a `pilot`, which is one design's inputs, code may branch on a node: it goes the way that it would for the
    pilot, and the trace then holds only for the designs that go the same way.
    """

    def __init__(self, pilot: Sequence[float] | None = None, whole: Iterable[int] = ()) -> None:
        """`whole` are the positions of the inputs that stand for ints."""
        super().__init__()
        self.pilot, self.whole = pilot, frozenset(whole)
        self.branches: dict[Node, bool] = {}  # whether each node that was branched on is other than 0
        self.refusal: Untraceable | None = None  # kept, since a bare `except` may swallow it
        self.lock = threading.RLock()  # for steps that trace further while a program runs
        self.surroundings: Callable[[], AbstractContextManager[Any]] = nullcontext  # what the user's code is traced in
        self._outside: set[FrameType] = set()  # the frames that were running when `extending` began
        self._at_pilot: dict[Node, float] = {}

    @contextmanager
    def extending(self) -> Iterator[None]:
        """The context for running a model's code on symbols. It raises again any refusal that the code swallowed."""
        with self.lock, self.surroundings(), _collecting_seldom():
            before = self._outside
            self._outside = before or frames.running()
            try:
                yield
            finally:
                self._outside = before
        if self.refusal:
            raise self.refusal

    def may_catch_errors(self) -> bool:
        """Whether the code that is being traced might do something else, if its present step raised an error."""
        return bool(self._outside) and frames.may_be_caught(self._outside)

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = Untraceable(reason)
        raise self.refusal

    def branch(self, node: Node) -> bool:
        if node not in self.branches:
            self.branches[node] = self.at_pilot(node, BRANCHES) != 0
        return self.branches[node]

    def seal(self) -> None:
        """From now on no new branch can be taken, since programs have been made that would not test it."""
        self.pilot = None

    def at_pilot(self, wanted: Node, reason: str) -> float:
        """A node's value for the pilot design. Without a pilot, the trace is refused for this `reason`."""
        if self.pilot is None:
            self.refuse(reason)
        values = self._at_pilot
        for node in in_order([wanted], stop=values.__contains__):
            if node in values:
                continue
            operands = [values[operand] for operand in node.operands]
            if node.operation == "input":
                values[node] = self.pilot[node.detail]
            elif node.operation == "constant":
                values[node] = node.detail
            else:
                values[node] = float(function_of(node)(*operands))
        return values[wanted]


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Python's garbage collector would go through all the nodes again and again, which doubles a trace's time."""
    threshold, *_ = gc.get_threshold()
    if threshold:  # 0 turns the collector off
        gc.set_threshold(max(threshold, OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(threshold)


def function_of(node: Node) -> Callable[..., np.ndarray]:
    """What computes an operation or an output from the values of its operands, which are arrays of one shape."""
    if node.operation != "output":
        return getattr(np, node.operation)
    call, key = node.detail
    batch = call.bind([key])
    return lambda *inputs: batch(np.reshape(inputs, (len(inputs), -1))).reshape(np.shape(inputs[0]))
