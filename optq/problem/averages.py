"""The mean over a period of a formula that is not linear in the measures.

The mean of a sum of measures is the sum of their means, which the solvers give at once. Any other formula f has to be
integrated, (1/T)·∫₀ᵀ f(t) dt, from its values at many times. This uses adaptive Gauss–Lobatto quadrature: a panel is
halved until its rule agrees with those of its halves, which also closes in on a kink from `max` or `abs`.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from optq import limits
from optq.errors import AccuracyError
from optq.problem.formula import OPERATORS, Node
from optq.problem.functions import BY_SLOT, OF_TIME
from optq.tracing import linearity
from optq.tracing.program import Program
from optq.tracing.symbol import GAVE_UP, Graph, Number, Untraceable, deferred, graph_of

POINTS = 9
TOLERANCE = 1e-10  # of a panel, as a share of the whole integral of |f|
MAX_HALVINGS = 45
MAX_PANELS = 2_000  # of one design at once
# A transient changes fastest at its start, so the first panels shrink toward 0. These are shares of the period.
FIRST_EDGES = np.append(0.0, 4.0 ** np.arange(-7, 1))
EARLIEST = 1e-12  # share of the period that stands in for t = 0, where a ratio of measures may be 0/0

# The formula's values, given for each the position of its design and a time.
Integrand = Callable[[np.ndarray, np.ndarray], np.ndarray]


def is_linear(node: Node, varies: Callable[[Node], bool], is_mean: Callable[[Node], bool]) -> bool:
    """Whether a formula is a constant plus multiples of means. `varies` tells the measures, which depend on time."""

    def is_constant(part: Node) -> bool:
        if part.kind == "call" and part.value in OF_TIME:
            return is_constant(part.operands[-1])  # it is taken at a time of its own
        if part.kind == "call" and part.value == BY_SLOT:
            return True
        return not varies(part) and all(map(is_constant, part.operands))

    if is_constant(node):
        return True
    if varies(node):
        return is_mean(node)
    if node.kind == "arithmetic":
        assert isinstance(node.value, tuple)
        left_varies, *others = (not is_constant(operand) for operand in node.operands)
        for sign, right_varies in zip(node.value, others):
            if not linearity.is_linear(OPERATORS[sign].__name__, (left_varies, right_varies)):
                return False
            left_varies = left_varies or right_varies
    elif node.value != "sum":
        return False
    return all(is_linear(operand, varies, is_mean) for operand in node.operands)


def mean_over_period(formula: Callable[..., Number], inputs: list[Number], in_steps: bool) -> Number:
    """The mean of `formula(*inputs[:-1], t)` over t, up to the last of `inputs`."""
    outer = graph_of(inputs)
    try:
        at_many = _traced(formula, len(inputs), outer)
    except Untraceable as reason:
        if outer:
            outer.refuse(str(reason))

        def at_many(columns: np.ndarray) -> np.ndarray:
            return np.array([formula(*column) for column in columns.T.tolist()])

    def run(columns: np.ndarray) -> np.ndarray:
        others, periods = columns[:-1], columns[-1]
        means = step_means if in_steps else time_means
        return means(lambda designs, times: at_many(np.vstack((others[:, designs], times))), periods)[None]

    mean = deferred(inputs, lambda _: run)(None)
    if not outer and mean == GAVE_UP:
        raise AccuracyError("The average over the period does not settle. Look for a division by 0 in it.")
    return mean


def _traced(formula: Callable[..., Number], inputs: int, outer: Graph | None) -> Callable[[np.ndarray], np.ndarray]:
    graph = Graph(inputs)
    if outer:
        graph.surroundings = outer.surroundings
    with graph.extending():
        program = Program(graph, [formula(*graph.inputs)], graph.validity())

    def at_many(columns: np.ndarray) -> np.ndarray:
        values, witness = program.run(columns)
        return values + 0 * witness  # NaN where a step had no answer

    return at_many


def time_means(integrand: Integrand, periods: np.ndarray) -> np.ndarray:
    """For each design, the mean over its period; GAVE_UP if that does not settle. No design affects another's."""
    count = len(periods)
    nodes, weights = _lobatto()

    def rule(design: np.ndarray, start: np.ndarray, width: np.ndarray) -> np.ndarray:
        shares = np.maximum(start[:, None] + width[:, None] * nodes, EARLIEST)
        values = integrand(design.repeat(POINTS), (shares * periods[design, None]).ravel()).reshape(-1, POINTS)
        return (values * weights).cumsum(axis=1)[:, -1] * width

    design = np.arange(count).repeat(len(FIRST_EDGES) - 1)
    start, width = np.tile(FIRST_EDGES[:-1], count), np.tile(np.diff(FIRST_EDGES), count)
    whole = rule(design, start, width)
    means, size = np.zeros(count), np.zeros(count)
    for _ in range(MAX_HALVINGS):
        design, width = design.repeat(2), width.repeat(2) / 2
        start = start.repeat(2) + width * np.tile([0, 1], len(start))
        halves = rule(design, start, width)
        size = np.fmax(size, np.bincount(design, np.abs(halves), count))
        change = np.abs(halves[::2] + halves[1::2] - whole).repeat(2)
        unsettled = change > TOLERANCE * size[design]  # NaN is not, and so passes into the result
        means += np.bincount(design[~unsettled], halves[~unsettled], count)
        hopeless = np.bincount(design[unsettled], minlength=count) > MAX_PANELS
        means[hopeless] = GAVE_UP
        unsettled &= ~hopeless[design]
        design, start, width, whole = (column[unsettled] for column in (design, start, width, halves))
        if not len(design):
            break
    means[design] = GAVE_UP
    return means


def step_means(integrand: Integrand, periods: np.ndarray) -> np.ndarray:
    """The same in discrete time, where it is the mean over the steps 0…n − 1."""
    means = np.full(len(periods), GAVE_UP)
    for design, period in enumerate(periods):
        if period <= limits.GRID_POINTS:
            steps = np.arange(max(period, 1))
            means[design] = integrand(np.full(len(steps), design), steps).mean()
    return means


@cache
def _lobatto() -> tuple[np.ndarray, np.ndarray]:
    """Nodes on [0, 1], both ends among them, and their weights."""
    legendre = np.polynomial.Legendre.basis(POINTS - 1)
    nodes = np.concatenate(([-1.0], np.sort(legendre.deriv().roots().real), [1.0]))
    weights = 1 / legendre(nodes) ** 2
    return (nodes + 1) / 2, weights / weights.sum()
