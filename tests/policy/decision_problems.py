"""Random decision problems as a user would write them, and their optima by other methods."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

import optq

EXACT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


@dataclass(frozen=True, eq=False)
class Tables:
    """`rates` is (action, state, target), and `rewards` is (kind, action, state). Kind 0 is the cost."""

    rates: np.ndarray
    rewards: np.ndarray

    @classmethod
    def random(cls, seed, states=6, actions=3, density=0.3, kinds=1, ring=False, spread=1):
        """With `ring`, every policy visits every state. Without, any may be transient, absorbing or out of reach."""
        rng = np.random.default_rng(seed)
        shape = actions, states, states
        is_linked = rng.random(shape) < density
        if ring:
            is_linked |= np.roll(np.eye(states, dtype=bool), 1, axis=1)
        rates = np.where(is_linked & ~np.eye(states, dtype=bool), 10 ** rng.uniform(-spread, spread, shape), 0)
        return cls(rates, rng.uniform(0, 10, (kinds, actions, states)))

    def problem(self, limits=()):
        tables = self

        @dataclass(frozen=True)
        class Random(optq.MarkovModel):
            action: int = 0

            def start(self):
                return 0

            def transitions(self, state):
                yield from enumerate(tables.rates[self.action, state].tolist())

            def rewards(self, state):
                return {f"kind_{k}": reward for k, reward in enumerate(tables.rewards[:, self.action, state].tolist())}

        variables = {"action": {"min": 0, "max": len(self.rates) - 1, "integer": True, "by_state": True}}
        constraints = {f"limit_{k}": f"kind_{k} <= {float(limit)!r}" for k, limit in enumerate(limits, 1)}
        return optq.Problem(Random, variables, "kind_0", constraints)

    def linear_program(self, limits=()):
        """The least cost from state 0, or None. This is the program of Hordijk and Kallenberg (1979) for any chain:
        x are the long-run shares of each state and action, and y the times spent on the way there."""
        actions, states, _ = self.rates.shape
        generator = self.rates - self.rates.sum(axis=2)[:, :, None] * np.eye(states)
        flow, adding = generator.reshape(-1, states).T, np.tile(np.eye(states), actions)
        cost, *others = np.pad(self.rewards.reshape(len(self.rewards), -1), ((0, 0), (0, actions * states)))
        balance = np.block([[flow, 0 * flow], [adding, -flow]])
        bounded = {"A_ub": others[: len(limits)], "b_ub": limits} if len(limits) else {}
        return linprog(cost, A_eq=balance, b_eq=np.eye(2 * states)[states], options=EXACT, **bounded).fun

    def means(self, shares):
        """Of each kind of reward, from state 0, when `shares` (action, state) of the time go to each action."""
        rates = (shares[:, :, None] * self.rates).sum(axis=0)
        step = rates / (2 * rates.sum(axis=1).max() or 1)
        step += np.diag(1 - step.sum(axis=1))
        for _ in range(100):
            step = step @ step
            step /= step.sum(axis=1)[:, None]
        return (shares * self.rewards).sum(axis=1) @ step[0]

    def best_plain(self, limits):
        """By trying every deterministic policy; None if none meets the limits."""
        actions, states, _ = self.rates.shape
        every = [self.means(np.eye(actions)[:, rule]) for rule in itertools.product(range(actions), repeat=states)]
        return min((cost for cost, *others in every if (np.array(others) <= limits).all()), default=None)

    def shares(self, policy, mixes=()):
        actions, states, _ = self.rates.shape
        shares = np.eye(actions)[:, [policy.get(state, {"action": 0})["action"] for state in range(states)]]
        for mix in mixes:
            shares[:, mix["state"]] = np.bincount([each["action"] for each in mix["actions"]], mix["shares"], actions)
        return shares


SHOP = {
    "machines": 20,
    "spares": 3,
    "repairers": 2,
    "failure_rate": 0.02,
    "spare_failure_rate": 0,
    "pass_probability": 1,
    "service_rate": 0.25,
}
SPEED = {"service_rate": {"min": 0.1, "max": 1, "by_state": True}}
CREW = {"repairers": {"min": 1, "max": 6, "integer": True, "by_state": True}}
LOST = "900 * (machines - mean_operating)"


def shop(variables, cost, constraints=None, constants=None, profit=None, **changes):
    parameters = {name: value for name, value in (SHOP | changes).items() if name not in variables}
    return optq.Problem(
        "spares_feedback", variables, cost, constraints, parameters=parameters, constants=constants, profit=profit
    )


SMALL = {"machines": 4, "failure_rate": 0.1}  # HiGHS is inexact on the larger shop, whose chances go down to 1e-30


def shop_tables(actions, prices):
    """The small shop under each (repairers, service rate). Its second kind of reward is being short of machines."""
    failed = np.arange(8)
    operating = np.minimum(4, 7 - failed)
    rates = [np.diag(0.1 * operating[:-1], 1) + np.diag(np.minimum(failed[1:], n) * rate, -1) for n, rate in actions]
    costs = [900 * (4 - operating) + np.array(price) for price in prices]
    return Tables(np.array(rates), np.array([costs, [failed > 3] * len(actions)], float))


@dataclass(frozen=True)
class Queue(optq.MarkovModel):
    service_rate: float = 2.0

    def start(self):
        return 0

    def level(self, n):
        return n

    def transitions(self, n):
        yield n + 1, 1.0
        if n:
            yield n - 1, self.service_rate

    def rewards(self, n):
        return {"mean_system": n}
