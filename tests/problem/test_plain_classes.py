"""Models without annotations, numbers in a class's body, and rewards that only some designs earn."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
from pytest import approx

import optq


class Shop(optq.MarkovModel):
    """Three machines, their spares and one repairer. Only a rate of 0 ends the chain."""

    spares = 1
    speed = 1.0
    price = 2
    prices = (5, 7)

    def start(self):
        return 0

    def stock(self):
        return self.spares

    def transitions(self, n):
        if n > 100:
            pytest.fail("explored far past the last state")
        yield n + 1, 0.2 * min(3, 3 + self.stock() - n)
        if n:
            yield n - 1, self.speed

    def rewards(self, n):
        return {"short": max(n - self.stock(), 0)}


def short(spares, speed):
    weights = np.cumprod([1] + [0.2 * min(3, 3 + spares - n) / speed for n in range(3 + spares)])
    return weights @ (np.arange(4 + spares) - spares).clip(0) / weights.sum()


class Constructed(Shop):
    def __init__(self, spares, speed=1.0):
        self.spares, self.speed = spares, speed


@dataclass(frozen=True)
class Loose(Shop):
    spares: Any = 1
    speed: float = 1.0


class Listed(Shop):
    stores = (1, 0)

    def stock(self):
        return sum(self.stores)


@pytest.mark.parametrize("count", [{"min": 0, "max": 6, "integer": True}, {"choices": [0, 2, 5]}])
@pytest.mark.parametrize(
    ("model", "name", "parameters"),
    [
        (Shop, "spares", {}),
        (Constructed, "spares", {}),
        (Loose, "spares", {}),
        (Shop, "pairs", {"spares": "pairs + 0"}),
        (Listed, "first", {"stores": ["first", 0]}),
    ],
)
def test_a_count_without_an_annotation_shapes_the_chain(model, name, parameters, count):
    problem = optq.Problem(model, {name: count, "speed": (0.5, 4)}, "short", parameters=parameters)
    designs = [(0, 1.0), (2, 0.7), (5, 3.0)]
    assert problem(designs) == approx([short(*design) for design in designs])


@pytest.mark.parametrize(
    ("cost", "constants"),
    [
        ("short + price * spares", {}),
        ("short + (prices.2 - prices.1) * spares", {}),
        ("short + outlay", {"outlay": "price * spares"}),
        (lambda names: names.short + names["price"] * names.get("spares"), {}),
    ],
)
def test_a_number_in_the_class_body_can_be_named(cost, constants):
    problem = optq.Problem(Shop, {"speed": (0.5, 4)}, cost, constants=constants)
    assert [problem([2.0]), problem.solve({"speed": 2}).cost] == approx([short(1, 2) + 2] * 2)


def test_a_number_in_the_class_body_in_a_constraint_and_under_a_policy():
    best = optq.minimize(optq.Problem(Shop, {"speed": (0.5, 4)}, "short", "speed <= price"))
    assert best.cost == approx(short(1, 2))
    variables = {"speed": {"choices": [1.0, 2.0], "by_state": True}, "bonus": (0, 3)}
    problem = optq.Problem(Shop, variables, "short - bonus + spares", "bonus <= cap", constants={"cap": "price"})
    assert optq.minimize(problem).cost == approx(short(1, 2) - 1)


def test_a_measure_comes_before_a_number_in_the_class_body():
    class Targeted(Shop):
        short = 0.5

    assert optq.Problem(Targeted, {"speed": (0.5, 4)}, "short")([2.0]) == approx(short(1, 2))


def test_a_number_in_the_class_body_that_is_not_the_models_own_is_refused():
    class Priced(Shop):
        speed = 1.0
        wage = 30 * speed

    class Dearer(Shop):
        def __init__(self):
            self.price = 3

    with pytest.raises(optq.InputError, match="Setting 'speed' would not change 'wage'"):
        optq.Problem(Priced, {"speed": (0.5, 4)}, "short + wage")
    for cost, constants in [("price", {}), ("outlay", {"outlay": "price"})]:
        with pytest.raises(optq.InputError, match="'price' is set both in the body of Dearer and by its constructor"):
            optq.Problem(Dearer, {}, cost, constants=constants)


@pytest.mark.parametrize(("room", "free"), [(4, 1), (1, 4), (3, 2)])
@pytest.mark.parametrize("spelt_out", [True, False])
def test_a_reward_that_only_one_design_earns(room, free, spelt_out):
    @dataclass(frozen=True)
    class Rare(optq.MarkovModel):
        room: int = 1
        free: int = 1

        def start(self):
            return 0

        def transitions(self, n):
            yield 1 - n, 1.0

        def rewards(self, n):
            return {"prize": n, f"prize_{2}": n} if (self.room, self.free) == (room, free) else {}

    counts = {name: {"min": 1, "max": 4, "integer": True} for name in ("room", "free")}
    best = optq.minimize(optq.Problem(Rare, counts, profit="prize" if spelt_out else "prize_2"))
    assert (best.profit, best.variables) == (approx(0.5), {"room": room, "free": free})
    with pytest.raises(optq.InputError, match="'prise' is no measure"):
        optq.Problem(Rare, counts, "prise")
