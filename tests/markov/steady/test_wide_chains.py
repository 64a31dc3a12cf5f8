"""The multilevel iteration against product forms and against elimination, and the orders of elimination."""

import numpy as np
import pytest
from hypothesis import given
from scipy.sparse import csgraph
from support import chains

from optq.errors import AccuracyError
from optq.markov.solvers.steady import irreducible, iterative, ordering
from optq.markov.solvers.steady.elimination import plan_elimination
from optq.markov.solvers.steady.graph import UNREACHED, classes
from optq.markov.solvers.steady.iterative import Iteration
from optq.markov.solvers.steady.long_run import long_run
from optq.markov.states.chain import Chain, Weights

NO_TERMS = np.ones(1)


def lattice(shape, moves, most=np.inf):
    """The chain on the points of a box whose sum is at most `most`. A move is (step, its rate at each point)."""
    points = np.indices(shape).reshape(len(shape), -1).T
    points = points[points.sum(axis=1) <= most]
    number = np.full(np.add(shape, 1), -1)  # the added edge is also what an index of −1 finds
    number[tuple(points.T)] = np.arange(len(points))
    rows = []
    for step, rate in moves:
        target = number[tuple((points + step).T)]
        rates = np.broadcast_to(rate(points) if callable(rate) else rate, len(points))
        rows.append(np.column_stack((np.arange(len(points)), target, rates, 0 * target))[target >= 0])
    return Chain.of(len(points), np.vstack(rows)), points


def normalized(logs):
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def jackson_line(rates, rework, most):
    """Turning arrivals away at a total of `most` keeps the product form."""
    unit = np.eye(len(rates), dtype=int)
    moves = [(unit[0], 1.0), (-unit[-1], rates[-1] * (1 - rework)), (unit[0] - unit[-1], rates[-1] * rework)]
    moves += [(unit[i + 1] - unit[i], rate) for i, rate in enumerate(rates[:-1])]
    chain, points = lattice([most + 1] * len(rates), moves, most)
    return chain, normalized(points @ -np.log(np.multiply(rates, 1 - rework)))


def side_by_side(shape, ratios, speeds):
    unit = np.eye(len(shape), dtype=int)
    moves = [(step, ratio * speed) for step, ratio, speed in zip(unit, ratios, speeds)] + list(zip(-unit, speeds))
    chain, points = lattice(shape, moves)
    return chain, normalized(points @ np.log(ratios))


def two_wells(depth):
    """One count has two likely values, with a valley of e^−depth between them."""

    def height(n):
        return depth * (np.cos(4 * np.pi * n / 60) / 2 + 0.001 * n / 60)

    def rate(step):
        return lambda points: np.exp(np.minimum(height(points[:, 0]) - height(points[:, 0] + step), 0))

    chain, points = lattice((61, 12), [((1, 0), rate(1)), ((-1, 0), rate(-1)), ((0, 1), 0.8), ((0, -1), 1.0)])
    return chain, normalized(np.log(0.8) * points[:, 1] - height(points[:, 0]))


CASES = {
    "two stations": lambda: jackson_line((1.1, 1.25), 0, 120),
    "three stations": lambda: jackson_line((2.5, 2.0, 2.2), 0.2, 40),
    "four stations": lambda: jackson_line((1.1, 3, 1.5, 20), 0.05, 18),
    "three time scales": lambda: side_by_side((15, 15, 15), (0.8, 0.5, 1.1), (1e6, 1, 1e-6)),
    "a weak link": lambda: side_by_side((2, 2, 20, 20), (0.8, 0.5, 0.9, 0.7), (1e6, 1e-14, 1, 1)),
    "rare failures": lambda: side_by_side((15, 15, 15), (1e-3, 1e-2, 1e-4), (1, 3, 0.1)),
    "two wells": lambda: two_wells(60),
}


@pytest.mark.parametrize("case", CASES)
def test_iteration_keeps_the_digits_of_every_probability(case):
    chain, expected = CASES[case]()
    assert Iteration(chain).stationary(NO_TERMS) == pytest.approx(expected, rel=1e-9, abs=0)


def random_chain(seed):
    """Mostly local moves, some long ones, and rates over up to 16 decades."""
    random = np.random.default_rng(seed)
    size, decades = random.integers(150, 900), random.choice([0, 1, 3, 8])
    source = random.integers(0, size, 2 * size)
    target = (source + random.integers(-1, 2, 2 * size) * random.choice([1, 7, 40], 2 * size)) % size
    source, target = np.append(source, np.arange(size)), np.append(target, np.roll(np.arange(size), 1))
    rate = 10 ** random.uniform(-decades, decades, len(source))
    return Chain.of(size, np.column_stack((source, target, rate, 0 * source)))


@pytest.mark.parametrize("seed", [*range(8), 64, 98, 327])  # the last have fixed points that are no solutions
def test_iteration_agrees_with_elimination(seed):
    chain = random_chain(seed)
    expected = long_run(chain, Weights.identity(chain.size))(NO_TERMS[:, None])[:, 0]
    assert Iteration(chain).stationary(NO_TERMS) == pytest.approx(expected, rel=1e-9, abs=1e-230)


def test_a_valley_below_the_floor_is_not_iterated_across():
    with pytest.raises(AccuracyError, match="did not converge"):
        Iteration(two_wells(900)[0]).stationary(NO_TERMS)


def test_a_slow_error_that_no_cycle_changes_is_noticed(monkeypatch):
    monkeypatch.setattr(
        "optq.markov.solvers.steady.multilevel.Level._correct", lambda *_: None
    )  # leaves plain Gauss–Seidel
    chain, _ = side_by_side((2, 8, 8), (0.5, 0.5, 0.5), (1e-14, 1, 1))
    with pytest.raises(AccuracyError, match="did not converge"):
        Iteration(chain).stationary(NO_TERMS)


def test_a_design_that_iteration_fails_on_is_eliminated_or_refused(monkeypatch):
    monkeypatch.setattr(iterative, "GROUPINGS", 0)
    chain, expected = jackson_line((2.5, 2.0, 2.2), 0.2, 12)
    found = irreducible.Iterated(chain, Weights.identity(chain.size))(NO_TERMS[:, None])
    assert found[:, 0] == pytest.approx(expected, rel=1e-12, abs=0)
    monkeypatch.setattr(irreducible, "plan_if_wide", lambda chain: None)
    with pytest.raises(AccuracyError, match="did not converge"):
        irreducible.Iterated(chain, Weights.identity(chain.size))(NO_TERMS[:, None])


@pytest.mark.parametrize(
    ("rates", "most", "method"), [((2, 2), 150, irreducible.Eliminated), ((2, 2, 2), 45, irreducible.Iterated)]
)
def test_the_cheaper_method_is_chosen(rates, most, method):
    chain, _ = jackson_line(rates, 0, most)
    assert isinstance(irreducible.irreducible(chain, Weights.identity(chain.size)), method)


def test_least_fill_makes_no_fill_in_a_tree_and_copes_with_a_hub():
    down = [(n, (n - 1) // 2, 1.0, 0) for n in range(1, 31)]
    tree = Chain.of(31, down + [(parent, child, 1.0, 0) for child, parent, _, _ in down])
    plan, _ = plan_elimination(tree)
    assert len(plan.earlier_state) + len(plan.later_state) == len(tree.source)
    disasters = Chain.of(500, [(n, n + 1, 1.0, 0) for n in range(499)] + [(n, 0, 1.0, 0) for n in range(1, 500)])
    assert sorted(ordering.least_fill(disasters)) == list(range(500))


@given(chains(exponents=1, irreducible=False))
def test_classes_agree_with_scipy(moves):
    chain = Chain.of(1 + max(max(move[:2]) for move in moves), [(*move, 0) for move in moves])
    found = classes(chain)
    _, expected = csgraph.connected_components(chain.rates(), connection="strong")
    reached = np.sort(csgraph.breadth_first_order(chain.rates(), 0, return_predecessors=False))
    assert np.array_equal(np.flatnonzero(found != UNREACHED), reached)
    assert np.array_equal(found[reached] == found[reached, None], expected[reached] == expected[reached, None])


def test_flows_that_are_no_numbers_still_give_a_smaller_chain():
    from optq.markov.solvers.steady.aggregation import aggregate
    from optq.markov.solvers.steady.graph import Lists

    ring = Lists(np.arange(201, dtype=np.uint32), np.roll(np.arange(200, dtype=np.uint32), 1))
    assert aggregate(ring, np.full(200, np.nan)).links.size <= 100
