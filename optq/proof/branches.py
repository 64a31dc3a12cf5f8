"""Symbolic execution: follows every path through the `if`s of the user's code, and not only those of sampled designs.

A script lists the outcomes of a trace's first branches. Each later branch then starts a new script, in which it goes
the other way, unless the arithmetic shows that no design can. Together the scripts cover every design.
"""

from collections.abc import Sequence

import numpy as np

from optq.problem.variables import Variable
from optq.proof.enclosure import Enclosure
from optq.proof.formulas import Builder
from optq.proof.relaxation import relax
from optq.proof.requirements import Requirement, as_comparison
from optq.proof.translation import Translator
from optq.tracing.graph import BRANCHES, Node, in_order
from optq.tracing.symbol import Graph, Number, Symbol

MAX_BRANCHES = 300  # on one path through the code

Script = tuple[bool, ...]


class ScriptedGraph(Graph):
    """A trace whose first branches go as the `script` says, and the others as they do for `design`."""

    def __init__(self, variables: Sequence[Variable], design: np.ndarray, script: Script) -> None:
        whole = [column for column, variable in enumerate(variables) if variable.is_whole]
        super().__init__(len(design), design.tolist(), whole)
        self.script, self.make = script, Builder()
        self.read = Translator(self, self.make)
        self.work = 0.0
        self.catches_errors = False  # whether an error in any step might have been caught
        self._ends = np.array([variable.bounds for variable in variables], float).reshape(-1, 2).T[:, :, None]
        self._decisions: list[tuple[Node, bool]] = []

    def apply(self, operation: str, *operands: Number) -> Symbol:
        self.catches_errors = self.catches_errors or self.may_catch_errors()
        return super().apply(operation, *operands)

    def branch(self, node: Node) -> bool:
        if node not in self.branches:
            number = len(self._decisions)
            if number == MAX_BRANCHES:
                self.refuse(f"branches over {MAX_BRANCHES} times on real parameters")
            self.branches[node] = self.script[number] if number < len(self.script) else super().branch(node)
            self._decisions.append((node, self.branches[node]))
        return self.branches[node]

    def at_pilot(self, wanted: Node, reason: str) -> float:
        """Code that needs a whole number, as `math.ceil` does, gets it from branches that halve its range."""
        if reason == BRANCHES:
            return super().at_pilot(wanted, reason)
        node = self.read.node(wanted)
        low, high = np.floor(self._enclosure([node], {}, self._ends).found[node].range[:, 0]).tolist()
        if not np.isfinite(high - low):
            self.refuse(reason)
        while low < high:
            middle = (low + high) // 2
            if self.branch(self.node("less_equal", wanted, self.of(middle))):
                high = middle
            else:
                low = middle + 1
        self.branches[self.node("equal", wanted, self.of(low))] = True  # which the caller goes on to ask
        return low

    def requirements(self) -> list[Requirement]:
        """The path condition: what a design must meet to take this path."""
        return [as_comparison(self.make, Requirement(self.read.node(node), taken)) for node, taken in self._decisions]

    def other_scripts(self) -> tuple[list[Script], bool]:
        """The scripts that leave this path after its own script ends, and whether any design may take this path."""
        path, taken = self.requirements(), [decision for _, decision in self._decisions]
        if not path:
            return [], True
        # One box for each branch at which to leave, and one for this path itself. Each branch is a side of them.
        forks = range(len(self.script), len(path) + 1)
        sides = {node: side for side, node in enumerate(dict.fromkeys(node for node, _ in path), self._ends.shape[1])}
        either_way = np.broadcast_to(np.array([0.0, 1.0])[:, None, None], (2, len(sides), 1))
        boxes = np.concatenate((self._ends, either_way), axis=1).repeat(len(forks), axis=2)
        for box, fork in enumerate(forks):
            for number, (node, holds) in enumerate(path[: fork + 1]):
                if holds == (number < fork):
                    boxes[0, sides[node], box] = 1
                else:
                    boxes[1, sides[node], box] = 0
        enclosure = self._enclosure(list(sides), sides, boxes)
        nothing = enclosure.found[path[0].node].constant(0.0)
        *may_fork, may_stay = ~enclosure.excluded & (relax(nothing, enclosure.margins, len(forks)).bound < np.inf)
        scripts = [(*taken[:fork], not taken[fork]) for fork, may in zip(forks, may_fork) if may]
        return scripts, bool(may_stay)

    def _enclosure(self, roots: list[Node], sides: dict[Node, int], boxes: np.ndarray) -> Enclosure:
        count = self._ends.shape[1]
        if any(node.operation == "integral" for node in in_order(roots)):
            self.refuse("branches on an integral")
        enclosure = Enclosure(boxes, {column: column for column in range(count)}, count, sides, {}, 1.0)
        enclosure.add(in_order(roots))
        self.work += enclosure.work
        return enclosure
