"""Round-numbered M/M/1, M/M/c and M/M/1/K problems, with their answers in exact fractions."""

import math
import random
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import optq

SCALES = (1e-12, 1e-9, 1e-6, 1e-3, 1.0, 1e3, 1e6, 1e9)
GAP = 1e-4
TERNARY_STEPS = 50


@dataclass(frozen=True)
class Chain(optq.MarkovModel):
    lam: float
    mu: float
    servers: int = 1
    room: int = 0  # for no limit

    def start(self):
        return 0

    def transitions(self, n):
        if not self.room or n < self.room:
            yield n + 1, self.lam
        if n:
            yield n - 1, min(n, self.servers) * self.mu

    def rewards(self, n):
        return {"L": n}


@dataclass(frozen=True)
class Unbounded(Chain):
    def level(self, n):
        return n


def closed_form(lam: float, mu: float, servers: int = 1, room: int = 0):
    offered = lam / mu
    if room and offered == 1:
        return {"L": room / 2}
    if room:
        return {"L": offered / (1 - offered) - (room + 1) * offered ** (room + 1) / (1 - offered ** (room + 1))}
    load = offered / servers
    if load >= 1:
        raise optq.UnstableError
    waiting = offered**servers / math.factorial(servers) / (1 - load)
    total = sum(offered**n / math.factorial(n) for n in range(servers)) + waiting
    return {"L": offered + waiting / total * load / (1 - load)}


def exact_length(lam, mu, servers, room):
    """From the balance equations, with the geometric tail summed. It is inf for an unstable queue."""
    weights = [Fraction(1)]
    for n in range(1, (room or servers) + 1):
        weights.append(weights[-1] * lam / (min(n, servers) * Fraction(mu)))
    total, moment = sum(weights), sum(n * weight for n, weight in enumerate(weights))
    if room:
        return moment / total
    load = lam / (servers * Fraction(mu))
    if load >= 1:
        return math.inf
    tail = weights[-1] * load / (1 - load)
    return (moment + tail * (servers + 1 / (1 - load))) / (total + tail)


class Case(NamedTuple):
    description: str
    problem: optq.Problem
    least: float


def random_case(seed):
    """The limit is what some whole rate gives exactly. It binds, since the rate is dear."""
    rng = random.Random(seed)
    servers, room = [(1, 0), (rng.randint(2, 4), 0), (1, rng.randint(2, 8))][seed % 3]
    model = [Chain if room else Unbounded, closed_form][seed // 3 % 2]
    is_whole, sign = rng.random() < 0.6, rng.choice(["<=", "<=", "<", None])
    lam, scale, holding = rng.randint(1, 9), rng.choice(SCALES), rng.choice([0, 0, 1, 5] if sign else [1, 5, 20])
    tied = (1 if room else lam // servers + 1) + rng.randint(0, 4)
    top = tied + rng.randint(1, 8)

    def length(mu):
        return exact_length(lam, mu, servers, room)

    def cost(mu):
        return math.inf if length(mu) == math.inf else holding * length(mu) + 3 * Fraction(mu)

    lowest = tied if sign else 1  # the length falls as the rate rises
    least = min(map(cost, range(lowest + (sign == "<"), top + 1))) if is_whole else least_between(cost, lowest, top)
    limit = length(tied)
    constraint = f"L {sign} {limit.numerator} / {limit.denominator}" if sign else None
    formula = f"{scale!r} * ({holding} * L + 3 * mu)"
    variables = {"mu": {"min": 1, "max": top, "integer": is_whole}}
    parameters = {"lam": lam, "servers": servers, "room": room}
    description = f"{model.__name__} {parameters}, {variables}: {formula} with {constraint}"
    return Case(description, optq.Problem(model, variables, formula, constraint, parameters=parameters), scale * least)


def least_between(cost, low, high):
    """On a grid, and then by ternary search around its best point."""
    step = 1 / 8
    best = min((low + step * k for k in range(round((high - low) / step) + 1)), key=cost)
    left, right = max(low, best - step), min(high, best + step)
    for _ in range(TERNARY_STEPS):
        one, other = left + (right - left) / 3, right - (right - left) / 3
        left, right = (left, other) if cost(one) < cost(other) else (one, right)
    return min(cost(best), cost(left))


def fault_of(seed):
    """What is wrong with optq's answer to one problem, or an empty text."""
    case = random_case(seed)
    best = optq.minimize(case.problem, prove=True, gap=GAP)
    if not best.proof.closed:
        return f"{case.description}: not proven, {best.proof}"
    if not math.isclose(best.cost, case.least, rel_tol=1e-7):
        return f"{case.description}: a cost of {best.cost!r}, where {case.least!r} is right"
    if not case.least * (1 - 1.01 * GAP) <= best.bound <= case.least:
        return f"{case.description}: a bound of {best.bound!r} on {case.least!r}"
    return ""
