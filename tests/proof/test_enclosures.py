"""The arithmetic of proofs, against exact fractions and against 60 digits."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy.optimize import linprog

from optq.proof import affine, intervals
from optq.proof.enclosure import Enclosure
from optq.proof.formulas import Builder
from optq.proof.poles import with_poles_cancelled
from optq.proof.relaxation import Margin, relax
from optq.tracing.graph import in_order

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a search for a proof silences these itself

NAN = mpmath.nan
ONE_OPERAND = {
    "sqrt": mpmath.sqrt, "exp": mpmath.exp, "expm1": mpmath.expm1, "log": mpmath.log, "log1p": mpmath.log1p,
    "absolute": abs, "floor": mpmath.floor, "sin": mpmath.sin, "cos": mpmath.cos, "tan": mpmath.tan,
    "tanh": mpmath.tanh, "arctan": mpmath.atan, "erf": mpmath.erf, "erfc": mpmath.erfc, "sinh": mpmath.sinh,
    "cosh": mpmath.cosh, "log10": mpmath.log10, "exp2": lambda x: 2**x, "ndtr": mpmath.ncdf, "expit": mpmath.sigmoid,
}  # fmt: skip
TWO_OPERANDS = {
    "add": lambda a, b: a + b, "subtract": lambda a, b: a - b, "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b, "power": lambda a, b: a**b, "minimum": min, "maximum": max,
    "gammainc": lambda a, x: incomplete_gamma(a, x), "gammaincc": lambda a, x: 1 - incomplete_gamma(a, x),
}  # fmt: skip
COMPARISONS = {"less": lambda a, b: a < b, "less_equal": lambda a, b: a <= b, "equal": lambda a, b: a == b}


class Infinite(Exception):
    """A value at a pole, or too large to check."""


def incomplete_gamma(a, x):
    if a <= 0 or a > 1000:
        raise Infinite
    return NAN if x < 0 else mpmath.gammainc(a, 0, x, regularized=True)


def precisely(node, operands, design):
    if node.operation == "input":
        return mpmath.mpf(design[node.detail])
    if node.operation == "constant":
        return mpmath.mpf(node.detail)
    if node.operation == "where":
        condition, yes, no = operands
        return no if condition == 0 else yes
    has_nan = any(map(mpmath.isnan, operands))
    if node.operation in COMPARISONS:
        return mpmath.mpf(not has_nan and COMPARISONS[node.operation](*operands))
    if node.operation == "power" and (operands[0] == 1 or operands[1] == 0):
        return mpmath.mpf(1)
    if has_nan:
        return NAN
    try:
        value = (ONE_OPERAND | TWO_OPERANDS)[node.operation](*operands)
    except ZeroDivisionError:
        raise Infinite from None
    if isinstance(value, mpmath.mpc):
        return NAN
    if abs(value) > 1e6 or 0 < abs(value) < mpmath.mpf(10) ** -400:
        raise Infinite
    return value


def random_nodes(rng, make):
    nodes = [make("input", detail=0), make("input", detail=1)]
    nodes += [make.number(value) for value in rng.choice([0, 1, 2, 3, -1, -2, 0.5, 0.1, 7.3], 3)]
    for _ in range(10):
        kind = rng.choice(4, p=[0.3, 0.55, 0.08, 0.07])
        names, count = [(ONE_OPERAND, 1), (TWO_OPERANDS, 2), (COMPARISONS, 2), (["where"], 3)][kind]
        nodes.append(make(str(rng.choice(list(names))), *(nodes[i] for i in rng.integers(len(nodes), size=count))))
    return in_order(nodes)


def random_boxes(rng, count):
    low = rng.normal(size=(2, count)) * 2
    low = np.where(rng.random((2, count)) < 0.3, low.round(), low)
    width = 10.0 ** rng.uniform(-9, 1, (2, count)) * (rng.random((2, count)) < 0.9)
    return np.array([low, low + width])


def enclosed(nodes, boxes):
    enclosure = Enclosure(boxes, {0: 0, 1: 1}, 2, {}, {}, 1e-3)
    enclosure.add(in_order(nodes))
    return enclosure.found


def of_box(array, box):
    return array[..., box % array.shape[-1]]


def check_random_formulas(seed):
    """Returns how many values were checked."""
    rng, checked = np.random.default_rng(seed), 0
    nodes, boxes = random_nodes(rng, Builder()), random_boxes(rng, rng.choice([1, 6]))
    found = enclosed(nodes, boxes)
    inputs = sorted((node for node in nodes if node.operation == "input"), key=lambda node: node.detail)
    for box in range(boxes.shape[2]):
        low, high = boxes[:, :, box]
        for design in (low, high, np.clip(low + rng.random(2) * (high - low), low, high)):
            t = [
                (mpmath.mpf(x) - found[node].centre[box]) / (found[node].slopes[i, box] or 1)
                for i, (node, x) in enumerate(zip(inputs, design))
            ]
            values = {}
            for node in nodes:
                if not all(operand in values for operand in node.operands):
                    continue
                try:
                    values[node] = value = precisely(node, [values[operand] for operand in node.operands], design)
                except Infinite:
                    continue
                form, where = found[node], (seed, box, node.operation)
                if mpmath.isnan(value):
                    assert of_box(form.undefined, box) != affine.NOWHERE, where
                    continue
                assert of_box(form.undefined, box) != affine.EVERYWHERE, where
                slack = 1e-50 * (1 + abs(value))
                assert of_box(form.low, box) - slack <= value <= of_box(form.high, box) + slack, where
                plane = mpmath.fdot(of_box(form.slopes, box).tolist(), t) + float(of_box(form.centre, box))
                assert abs(value - plane) <= of_box(form.error, box) + slack, where
                checked += 1
    return checked


def test_random_formulas_lie_within_their_enclosures():
    with mpmath.workdps(60):
        assert sum(map(check_random_formulas, range(60))) > 5_000


@pytest.mark.parametrize("name", ["add", "multiply", "divide"])
def test_intervals_round_outward(name):
    rng = np.random.default_rng(1)
    a, b = rng.normal(size=(2, 400)) * 10.0 ** rng.choice([-200, -160, -3, 0, 0, 5, 150], (2, 400))
    with np.errstate(all="ignore"):
        found = getattr(intervals, name)(intervals.between(a, a), intervals.between(b, b))
    for x, y, (low, high) in zip(a, b, found.T.tolist()):
        assert low <= TWO_OPERANDS[name](Fraction(x), Fraction(y)) <= high


def test_exact_results_are_not_widened():
    six, three = intervals.between(6, 6), intervals.between(3, 3)
    assert intervals.divide(six, three).ravel().tolist() == [2, 2]
    assert intervals.multiply(intervals.between(0, 0.1), three)[0] == 0
    assert intervals.add(six, -three).ravel().tolist() == [3, 3]
    assert intervals.divide(three, intervals.between(0, 2)).ravel().tolist() == [1.5, math.inf]


def test_the_error_falls_with_the_square_of_the_width():
    make = Builder()
    x, y = make("input", detail=0), make("input", detail=1)
    formula = make("divide", make("exp", make("multiply", x, y)), make("add", make("sqrt", x), y))
    low = np.ones((2, 2))
    wide, narrow = enclosed([formula], np.array([low, low + np.array([1e-2, 1e-4])]))[formula].error
    assert narrow == pytest.approx(wide * 1e-4, rel=0.1)


def test_poles_cancel_at_the_limit_of_stability():
    make = Builder()
    arrival, service, one = make("input", detail=0), make("input", detail=1), make.number(1)
    margin = make("subtract", one, make("divide", arrival, service))
    wait = make("divide", one, make("subtract", service, arrival))
    share = make("divide", wait, make("add", one, wait))  # ∞/∞ at the limit, where it tends to 1
    across = np.array([[[0.999], [0.999]], [[1.001], [1.001]]])
    assert enclosed([wait], across)[wait].low == -math.inf
    wait, share = with_poles_cancelled(make, [wait, share], [margin])
    found = enclosed([wait, share], across)
    assert 490 < found[wait].low <= 500
    assert 0.99 < found[share].low <= 1 / 1.002 and 1 <= found[share].high < 1.01


def test_the_relaxation_solves_each_box_s_linear_program():
    rng, count = np.random.default_rng(2), 60

    def plane():
        return affine.settled(
            rng.normal(size=count), rng.normal(size=(3, count)), np.zeros(count), intervals.EVERYTHING,
            np.zeros((3, count)), np.zeros(1, int),
        )  # fmt: skip

    cost, margins = plane(), [Margin(plane(), np.ones(count, bool)) for _ in range(5)]
    bounds = relax(cost, margins, count).bound
    for box, bound in enumerate(bounds):
        rows, rooms = zip(*((-margin.form.slopes[:, box], margin.form.centre[box]) for margin in margins))
        best = linprog(cost.slopes[:, box], rows, rooms, bounds=(-1, 1))
        assert bound == (pytest.approx(cost.centre[box] + best.fun, abs=1e-9) if best.success else math.inf)
    assert 5 < np.isinf(bounds).sum() < count - 5
