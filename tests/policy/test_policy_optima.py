"""The best policies of random and of known models, against linear programs, enumeration and closed forms."""

import itertools
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pytest
from decision_problems import LOST, SMALL, SPEED, Queue, Tables, shop, shop_tables
from pytest import approx

import optq


@pytest.mark.parametrize("seed", [*range(12), 37, 45, 222, 964])
def test_any_chain_against_a_linear_program(seed):
    """Sparse tables have absorbing and transient states, several closed classes, and states that need an action."""
    states, density = [(4, 0.25), (8, 0.12), (14, 0.08), (30, 0.04)][seed % 4]
    tables = Tables.random(seed, states, actions=2 + seed % 3, density=density)
    found = optq.minimize(tables.problem())
    assert found.cost == approx(tables.linear_program(), abs=1e-8)
    assert tables.means(tables.shares(found.policy))[0] == approx(found.cost, abs=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_constraints_against_a_linear_program_and_every_deterministic_policy(seed):
    limits = [4.5] * (1 + seed % 2)
    tables = Tables.random(seed, states=5, actions=2, kinds=1 + len(limits), ring=True)
    least = tables.linear_program(limits)
    if least is None:
        with pytest.raises(optq.InfeasibleError, match="No feasible policy"):
            optq.minimize(tables.problem(limits))
        return
    found = optq.minimize(tables.problem(limits))
    cost, *others = tables.means(tables.shares(found.policy, found.mixes))
    assert (found.cost, cost) == approx((least, least), abs=1e-8)
    assert max(others) <= 4.5 and len(found.mixes) <= len(limits)
    if found.mixes:
        assert found.plain_is_best and found.plain_cost == approx(tables.best_plain(limits), abs=1e-8)
    if found.plain_policy:
        assert tables.means(tables.shares(found.plain_policy))[0] == approx(found.plain_cost, abs=1e-8)


def test_repair_speed():
    found = optq.minimize(shop(SPEED, f"{LOST} + 4000 * service_rate ** 2"))
    assert (found.cost, found.constant_cost) == approx((380.99656109, 705.37871327), rel=1e-9)
    speeds = [0.1, 0.106561, 0.266511, 0.415693, 0.670125, 0.840308, 0.976019, 1, 1]
    assert [found.policy[failed]["service_rate"] for failed in range(9)] == approx(speeds, abs=1e-6)
    assert found.variables == {}


@pytest.mark.parametrize("limit", [None, 0.01])
@pytest.mark.parametrize("price", ["4000 * x ** 2", "1500 * x", "1500 * x ** 0.5", "700 * x + 200 * (x > 0.55)"])
def test_a_real_beats_a_fine_grid_but_only_just(price, limit):
    speeds = np.arange(20, 201) / 200
    tables = shop_tables([(2, speed) for speed in speeds], [eval(price, {"x": x}) for x in speeds.tolist()])
    on_grid = tables.linear_program([limit] if limit else [])
    formula = price.replace("(x > 0.55)", "ceil(x - 0.55)").replace("x", "service_rate")
    found = optq.minimize(shop(SPEED, f"{LOST} + {formula}", limit and f"1 - availability <= {limit}", **SMALL))
    assert on_grid * (1 - 1e-4) <= found.cost <= on_grid * (1 + 1e-8)
    assert found.feasible
    assert bool(found.mixes) == ("0.5" in price and bool(found.multipliers))


def test_an_integer_and_a_real_at_once():
    actions = [(crew, speed) for crew in range(1, 5) for speed in np.linspace(0.1, 1, 46)]
    on_grid = shop_tables(actions, [crew * (100 + 2000 * speed**2) for crew, speed in actions]).linear_program([0.01])
    variables = SPEED | {"repairers": {"min": 1, "max": 4, "integer": True, "by_state": True}}
    cost = f"{LOST} + repairers * (100 + 2000 * service_rate ** 2)"
    found = optq.minimize(shop(variables, cost, "availability >= 0.99", **SMALL))
    assert on_grid * (1 - 1e-3) <= found.cost <= on_grid


def test_two_reals_in_a_slanting_valley():
    """Only their product matters to the chain, and for a given product the price is least when they are equal."""
    variables = {name: {"min": 0.1, "max": 1, "by_state": True} for name in ("a", "b")}
    both = shop(variables, f"{LOST} + 4000 * (a * b) ** 2 + 1e5 * (a - b) ** 2", service_rate="a * b")
    one = shop({"service_rate": {"min": 0.01, "max": 1, "by_state": True}}, f"{LOST} + 4000 * service_rate ** 2")
    assert optq.minimize(both).cost == approx(optq.minimize(one).cost, rel=1e-9)


def test_a_variable_that_reaches_the_model_through_formulas():
    variables = {"hours": {"min": 1, "max": 10, "by_state": True}}
    problem = shop(variables, f"{LOST} + 4000 * pace ** 2", constants={"pace": "1 / hours"}, service_rate="pace")
    found = optq.minimize(problem)
    assert found.cost == approx(380.99656109, rel=1e-9)
    assert found.policy[3]["hours"] == approx(1 / 0.415693, rel=1e-5)


def test_a_range_a_million_times_too_wide():
    wide = {"service_rate": {"min": 0, "max": 1e6, "by_state": True}}
    narrow = {"service_rate": {"min": 0, "max": 10, "by_state": True}}
    costs = [optq.minimize(shop(each, f"{LOST} + 4000 * service_rate ** 2")).cost for each in (wide, narrow)]
    assert costs[0] == approx(costs[1], rel=1e-9)


def test_a_price_that_is_paid_only_while_busy():
    crews = [(crew, 0.25) for crew in range(1, 7)]
    prices = [[100 * min(failed, crew) * crew for failed in range(8)] for crew, _ in crews]
    variables = {"repairers": {"min": 1, "max": 6, "integer": True, "by_state": True}}
    found = optq.minimize(shop(variables, f"{LOST} + 100 * repairers * mean_busy_repairers", **SMALL))
    assert found.cost == approx(shop_tables(crews, prices).linear_program(), rel=1e-8)


def test_a_constraint_on_a_very_small_chance():
    variables = {"service_rate": {"min": 0.1, "max": 20, "by_state": True}}
    found = optq.minimize(shop(variables, "service_rate ** 2", "p_failed(8) <= 1e-13"))
    chances = np.cumprod(
        [1] + [0.02 * min(20, 24 - n) / min(n, 2) / found.policy[n]["service_rate"] for n in range(1, 24)]
    )
    assert chances[8] / chances.sum() == approx(1e-13, rel=1e-8, abs=0)


def test_an_equality():
    cost = f"{LOST} + 4000 * service_rate ** 2"
    equal, at_least = (optq.minimize(shop(SPEED, cost, f"availability {sign} 0.98")) for sign in ("==", ">="))
    assert equal.cost == approx(at_least.cost, rel=1e-8)
    assert optq.minimize(shop(SPEED, cost, "availability == 0.9")).measures["availability"] == approx(0.9, abs=1e-9)


def test_a_multiplier_is_the_slope_of_the_cost():
    cost = f"{LOST} + 4000 * service_rate ** 2"
    low, middle, high = (
        optq.minimize(shop(SPEED, cost, {"up": f"availability >= {x}"})) for x in (0.9799, 0.98, 0.9801)
    )
    assert middle.multipliers["up"] == approx((high.cost - low.cost) / 0.0002, rel=1e-3)


def test_a_profit():
    cost = f"{LOST} + 4000 * service_rate ** 2"
    found = optq.minimize(shop(SPEED, None, profit=f"1000 - ({cost})"))
    assert found.profit == found.terms["profit"] == approx(1000 - 380.99656109, rel=1e-9)
    assert "for a total profit of 619.003439." in found.headline() and "the policy gains 324.4" in found.headline()


def test_an_integer_that_is_chosen_once():
    variables = SPEED | {"spares": {"min": 0, "max": 12, "integer": True}}
    cost = f"{LOST} + 4000 * service_rate ** 2 + 25 * spares"
    found = optq.minimize(shop(variables, cost))
    assert (found.variables, found.cost) == ({"spares": 6}, approx(399.61174192, rel=1e-9))
    limited = shop(variables, cost, ["price * spares <= 100", "availability >= 0.99"], constants={"price": 25})
    pinned = optq.minimize(limited.updated({"spares": 4}))
    assert optq.minimize(limited).cost == approx(pinned.cost, rel=1e-9)


def test_a_real_that_is_chosen_once():
    variables = SPEED | {"failure_rate": {"min": 0.002, "max": 0.05}}
    problem = shop(variables, f"{LOST} + 4000 * service_rate ** 2 + 4 / failure_rate")
    found = optq.minimize(problem)
    rate = found.variables["failure_rate"]
    below, above = (optq.minimize(problem.updated({"failure_rate": rate * share})).cost for share in (0.99, 1.01))
    assert below > found.cost < above and below == approx(above, rel=1e-5)


class Server(NamedTuple):
    queue: int
    warm: bool


@dataclass(frozen=True)
class Switched(optq.MarkovModel):
    """An M/M/1 queue whose server may be switched on, at a price, and goes off when idle."""

    switch: Literal["on", "off"] = "on"

    def start(self):
        return Server(0, False)

    def level(self, state):
        return state.queue

    def transitions(self, state):
        yield Server(state.queue + 1, state.warm), 1.0
        if state.warm:
            yield Server(state.queue - 1, state.queue > 1), 2.0
        elif self.switch == "on" and state.queue:
            yield Server(state.queue, True), 1e12

    def rewards(self, state):
        return {"mean_system": state.queue, "starts": 1e12 * (self.switch == "on" and state.queue and not state.warm)}


def test_the_n_policy():
    """Yadin and Naor (1963): switching on at N costs ρ / (1 − ρ) + (N − 1) / 2 + K λ (1 − ρ) / N."""
    variables = {"switch": {"choices": ["on", "off"], "by_state": True}}
    found = optq.minimize(optq.Problem(Switched, variables, "mean_system + 50 * starts"))
    assert found.cost == approx(1 + 6 / 2 + 25 / 7, rel=1e-9)
    assert [found.policy[n, False]["switch"] for n in range(1, 10)] == ["off"] * 6 + ["on"] * 3


def test_an_unbounded_queue():
    speed = {"service_rate": {"min": 0, "max": 10, "by_state": True}}
    found = optq.minimize(optq.Problem(Queue, speed, "mean_system + service_rate ** 2"))
    assert (found.cost, found.constant_cost) == approx((2.85682105, 4.21913625), rel=1e-8)
    # George and Harrison (2001): with cost g, the optimality equations read 2 μ(n + 1) = g − n + μ(n)².
    speeds = np.array([found.policy[n]["service_rate"] for n in range(found.last_level + 1)])
    assert 2 * speeds[1:] == approx(found.cost - np.arange(found.last_level) + speeds[:-1] ** 2, rel=1e-6)


def test_a_cap_is_not_exploited():
    """Below a cap of 10,000 it would be cheapest never to serve, and to lose the arrivals at the cap."""
    speed = {"service_rate": {"min": 0, "max": 2, "by_state": True}}
    found = optq.minimize(optq.Problem(Queue, speed, "0.001 * mean_system + 10 * service_rate"))
    assert found.cost == approx(10 + 0.001, rel=1e-9)


def test_an_unbounded_queue_under_a_constraint():
    speed = {"service_rate": {"min": 0, "max": 10, "by_state": True}}
    free = optq.minimize(optq.Problem(Queue, speed, "mean_system + service_rate ** 2"))
    length = free.measures["mean_system"]
    limited = optq.minimize(optq.Problem(Queue, speed, "service_rate ** 2", {"short": f"mean_system <= {length!r}"}))
    assert (limited.cost, limited.multipliers["short"]) == (approx(free.cost - length, rel=1e-9), approx(1, rel=1e-4))


@pytest.mark.parametrize(("most", "cost"), [(0.9, "mean_system + service_rate"), (5, "service_rate ** 2")])
def test_a_queue_that_piles_up(most, cost):
    with pytest.raises(optq.InfeasibleError, match="keeps the queue stable"):
        optq.minimize(optq.Problem(Queue, {"service_rate": {"min": 0, "max": most, "by_state": True}}, cost))


def test_admission_to_a_queue_that_is_otherwise_unstable():
    """Naor (1969): the best policy admits below a threshold, and each threshold is an M/M/1/K queue."""

    @dataclass(frozen=True)
    class Gate(Queue):
        admit: bool = True

        def transitions(self, n):
            yield n + 1, 3.0 * self.admit
            yield n - 1, 2.0 * (n > 0)

        def rewards(self, n):
            return {"mean_system": n, "served": 2.0 * (n > 0)}

    def profit(room):
        chances = 1.5 ** np.arange(room + 1)
        return (20 * 2 * chances[1:].sum() - np.arange(room + 1) @ chances) / chances.sum()

    variables = {"admit": {"choices": [True, False], "by_state": True}}
    found = optq.minimize(optq.Problem(Gate, variables, profit="20 * served - mean_system"))
    assert found.profit == approx(max(map(profit, range(30))), rel=1e-10)


def test_two_unbounded_queues_follow_the_c_mu_rule():
    @dataclass(frozen=True)
    class Two(optq.MarkovModel):
        first: bool = True

        def start(self):
            return 0, 0

        def level(self, state):
            return state

        def transitions(self, state):
            a, b = state
            yield (a + 1, b), 0.2
            yield (a, b + 1), 0.3
            if a and self.first:
                yield (a - 1, b), 1.0
            if b and not self.first:
                yield (a, b - 1), 1.5

        def rewards(self, state):
            return dict(zip("ab", state))

    found = optq.minimize(optq.Problem(Two, {"first": {"choices": [True, False], "by_state": True}}, "2 * a + b"))
    # With preemptive priority for a, it is an M/M/1 queue, and the work of both is that of M/G/1.
    work = (0.2 / 1.0**2 + 0.3 / 1.5**2) / (1 - 0.4)
    assert found.cost == approx(2 * 0.25 + 1.5 * (work - 0.25), rel=1e-9)
    assert found.constant_cost is None and found.policy[2, 5]["first"] and not found.policy[0, 5]["first"]


@dataclass(frozen=True)
class Short(optq.MarkovModel):
    effort: float = 1.0

    def start(self):
        return 0

    def transitions(self, n):
        yield n + 1, 1.0 * (n < 4)
        yield n - 1, self.speed(n) if n else 0

    def rewards(self, n):
        return {"mean_system": n}

    def speed(self, n):
        return 3 * np.tanh(self.effort / n)


class WithMath(Short):
    def speed(self, n):
        return 3 * math.tanh(self.effort / n)


class Untraced(Short):
    def speed(self, n):
        return 3 * math.tanh(float(self.effort) / n) if self.effort > 0 else 0


def test_models_that_can_and_cannot_be_traced():
    effort = {"effort": {"min": 0, "max": 9, "by_state": True}}
    traced, with_math = (
        optq.minimize(optq.Problem(kind, effort, "mean_system + effort")) for kind in (Short, WithMath)
    )
    with pytest.warns(optq.Notice) as notices:
        untraced = optq.minimize(optq.Problem(Untraced, effort, "mean_system + effort"))
    assert any("one value at a time in each state" in str(each.message) for each in notices)
    assert (untraced.cost, with_math.cost) == approx((traced.cost, traced.cost), rel=1e-11)
    assert traced.cost < traced.constant_cost


def test_a_discrete_model():
    @dataclass(frozen=True)
    class Daily(optq.DiscreteModel):
        effort: float = 0.5

        def start(self):
            return {0: 0.5, 2: 0.5}

        def transitions(self, n):
            return {n + 1: 0.1 * (n < 4), n - 1: self.effort if n else 0}

        def rewards(self, n):
            return {"mean_system": n}

    class Continuous(Short):
        def speed(self, n):
            return 10 * self.effort

    def best(kind, most):
        return optq.minimize(
            optq.Problem(kind, {"effort": {"min": 0, "max": most, "by_state": True}}, "mean_system + 30 * effort ** 2")
        )

    found = best(Daily, 0.9)
    assert found.cost == approx(best(Continuous, 0.9).cost, rel=1e-10) and sorted(found.policy) == [0, 1, 2, 3, 4]
    with pytest.raises(optq.InputError, match=r"add up to 1\.05"):
        best(Daily, 0.95)


def test_states_that_python_takes_for_equal():
    class Up(NamedTuple):
        age: int

    class Down(NamedTuple):
        age: int

    @dataclass(frozen=True)
    class Machine(optq.MarkovModel):
        repair_rate: float = 1.0

        def start(self):
            return Up(0)

        def transitions(self, state):
            yield (Down(0), 1.0) if isinstance(state, Up) else (Up(0), self.repair_rate)

        def rewards(self, state):
            return {"down": isinstance(state, Down)}

    variables = {"repair_rate": {"min": 0, "max": 9, "by_state": True}}
    found = optq.minimize(optq.Problem(Machine, variables, "8 * down + repair_rate ** 2"))
    assert found.cost == approx(4)  # the least of (8 + μ²) / (1 + μ), at μ = 2
    assert [found.policy[state]["repair_rate"] for state in (Up(0), Down(0))] == approx([0, 2], abs=1e-6)


def test_a_queue_that_seems_to_settle_and_ends_up_far_above():
    class Jammed(Queue):
        def transitions(self, n):
            yield n + 1, 1.0
            yield n - 1, 0.1 if 150 < n <= 250 else self.service_rate * (n > 0)

    speed = {"service_rate": {"min": 1.5, "max": 2, "by_state": True}}
    found = optq.minimize(optq.Problem(Jammed, speed, "mean_system + service_rate"))
    assert 250 < found.cost <= found.constant_cost


def test_a_queue_that_spends_a_small_share_of_its_time_far_above():
    """The faster speed is free, so it is always best. The levels around 150 have a probability of 1e-45."""

    class Jammed(Queue):
        def transitions(self, n):
            yield n + 1, 1.0
            yield n - 1, self.service_rate * (n > 0) / (4 if 150 < n <= 295 else 1)

    levels = np.arange(1, 1000)
    weights = np.cumprod(np.where((levels > 150) & (levels <= 295), 2, 0.5))
    speed = {"service_rate": {"choices": [1.5, 2], "by_state": True}}
    found = optq.minimize(optq.Problem(Jammed, speed, "mean_system"))
    assert found.cost == approx(weights @ levels / (1 + weights.sum()), rel=1e-9)


@pytest.mark.parametrize("speed", [{"choices": [2.0, 3.0]}, {"min": 2, "max": 3}])
def test_batches_of_any_size(speed):
    """The faster speed is free, so it is always best. The mean is then ρ (E[X²] / E[X] + 1) / (2 (1 − ρ))."""

    class Batches(Queue):
        def transitions(self, n):
            yield n - 1, self.service_rate * (n > 0)
            for size in itertools.count(1):
                yield n + size, 0.99 * 0.01 ** (size - 1)

    found = optq.minimize(optq.Problem(Batches, {"service_rate": speed | {"by_state": True}}, "mean_system"))
    load = 1 / 0.99 / 3
    right = load * (1.01 / 0.99 + 1) / (2 * (1 - load))
    assert (found.cost, found.measures["mean_system"]) == approx((right, right), rel=1e-9)


def test_a_constraint_that_only_a_draw_between_closed_classes_would_meet_cheaply():
    """Mixing in a state that is passed through makes such a draw. Mixing in one that could be kept does not."""
    rates = np.zeros((2, 3, 3))
    rates[0, 0, 1] = rates[1, 0, 2] = 1
    rewards = np.array([[[9, 1, 5]] * 2, [[0, 4, 0]] * 2], float)
    drawn = optq.minimize(Tables(rates, rewards).problem([1]))
    assert drawn.cost == approx(4) and drawn.mixes[0]["shares"] == approx([0.75, 0.25]) and drawn.plain_cost == 5

    rates = np.zeros((2, 2, 2))
    rates[1, 0, 1] = 1
    plain = optq.minimize(Tables(rates, np.array([[[1, 5]] * 2, [[4, 0]] * 2], float)).problem([1]))
    assert plain.cost == 5 and any("A draw at the start" in text and "cost of 4." in text for text in plain.warnings)
