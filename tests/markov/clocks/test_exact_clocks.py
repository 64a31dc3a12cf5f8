"""Clocks that are solved exactly, against closed forms and the catalogue's transforms."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.linalg import expm

import optq
from optq import Clock, Restart, Time
from optq.models.retrial_maintenance import RetrialMaintenance
from optq.models.retrial_phase_repair import RetrialPhaseRepair
from optq.models.spares_feedback import SparesFeedback
from optq.models.wear_maintenance import WearMaintenance

FIXED = Time.of("deterministic", mean=0.5)


def shop(machines, repair, failure_rate=0.2, **others):
    others = {"spares": 0, "repairers": 1, "pass_probability": 1, "min_operating": 1} | others
    return SparesFeedback(machines=machines, failure_rate=failure_rate, repair=repair, **others)


def takacs(machines, failure_rate, repair):
    """The chance that the repairer is idle (Takács, 1962, Introduction to the Theory of Queues)."""
    odds = [1 / (1 - failure_rate * i * repair.tail(failure_rate * i)) - 1 for i in range(1, machines)]
    total = sum(math.comb(machines - 1, n) * math.prod(odds[:n]) for n in range(machines))
    return 1 / (1 + machines * failure_rate * repair.mean * total)


@pytest.mark.parametrize(
    "repair",
    [
        FIXED,
        Time.of("uniform", min=0, max=1),
        Time.of("weibull", mean=0.5, shape=2.5),
        Time.of("weibull", mean=0.5, shape=0.6),
        Time.of("lognormal", mean=0.5, cv=2),
        Time.of("gamma", mean=0.5, cv=2),
        Time.of("erlang", mean=0.5, k=3),
        Time.of("erlang", mean=0.5, k=500),
        Time.of("hyperexponential", mean=0.5, cv=3),
        Time.of("phase_type", start=[0.5, 0.5], rates=[[-3, 1], [2, -4]]),
    ],
    ids=str,
)
def test_machine_repair_for_every_kind_of_time(repair):
    found, idle = shop(8, repair).solve(), takacs(8, 0.2, repair)
    assert (found["p_empty"], found["repair_frequency"]) == pytest.approx((idle, (1 - idle) / repair.mean), rel=1e-8)
    second_fails = 0.2 * repair.tail(0.2)
    assert shop(2, repair).solve()["mttf"] == pytest.approx(1 / 0.2 + 1 / (0.4 * second_fails), rel=1e-8)


@pytest.mark.filterwarnings("error")
def test_a_mean_and_a_shape_are_traced():
    repair = {"dist": "weibull", "mean": "m", "shape": "k"}
    problem = optq.Problem(shop(8, None), {"m": (0.01, 9), "k": (0.7, 4)}, "p_empty", parameters={"repair": repair})
    designs = [(0.01, 0.7), (0.5, 2.5), (9, 4), (2, 1)]
    expected = [takacs(8, 0.2, Time.of("weibull", mean=m, shape=k)) for m, k in designs]
    assert problem(designs) == pytest.approx(expected, rel=1e-8, abs=0)
    assert problem(designs).tolist() == [problem(design) for design in designs]
    assert "Solved exactly" in problem.solve({"m": 1, "k": 2}).method


def test_a_rare_failure_keeps_its_digits():
    # The shop is down only if the five others all fail within one repair.
    problem = optq.Problem(shop(6, FIXED, 1e-5), cost="1 - availability")
    assert problem.solve().cost == pytest.approx(6e-5 * 1e-25 * 0.5**6 / 6, rel=2e-3, abs=0)


def model(transitions, rewards, start=0, level=None):
    methods = {"start": lambda _: start, "transitions": lambda _, s: transitions(s), "rewards": lambda _, s: rewards(s)}
    if level:
        methods["level"] = lambda _, s: level(s)
    return type("Written", (optq.MarkovModel,), methods)()


def queue(service, arrival_rate=1.0, patience_rate=0.0):
    def transitions(n):
        yield n + 1, arrival_rate
        if n:
            yield n - 1, Clock("service", service)
            yield n - 1, (n - 1) * patience_rate

    return model(transitions, lambda n: {"mean": n, "p_empty": n == 0}, level=lambda n: n)


@pytest.mark.parametrize("service", [FIXED, Time.of("lognormal", mean=0.5, cv=2)], ids=str)
def test_pollaczek_and_khinchine(service):
    assert queue(service).solve()["mean"] == pytest.approx(0.5 + (0.25 + service.variance()), rel=1e-8)
    with pytest.raises(optq.UnstableError):
        queue(service, 2.0).solve()


def test_rates_that_grow_with_the_queue():
    # A gamma time with a cv of 1 is exponential, but is not known to be. Then this is M/M/∞.
    found = queue(Time.of("gamma", mean=1, cv=1), 1.0, patience_rate=1.0).solve()
    assert (found["mean"], found["p_empty"]) == pytest.approx((1, math.exp(-1)), rel=1e-8)


def test_a_restart_and_a_speed():
    def sleeper(state):
        yield 0, Restart(3.0, "timeout")
        if state == 0:
            yield 1, Clock("timeout", FIXED, speed=2)

    sleeps = model(sleeper, lambda state: {"asleep": state})
    assert sleeps.solve()["asleep"] == pytest.approx(math.exp(-0.75), rel=1e-9)
    assert sleeps.distribution() == pytest.approx({0: 1 - math.exp(-0.75), 1: math.exp(-0.75)}, rel=1e-9)


def test_clocks_that_start_together():
    life, wear = stats.weibull_min(2.5), stats.uniform(0.3, 1)

    def part(state):
        if state:
            return [(0, 2.0)]
        return [
            (1, Clock("life", Time.of("weibull", shape=2.5, scale=1), copies=2)),
            (1, Clock("wear", Time.of("uniform", min=0.3, max=1.3))),
            (1, Clock("planned", Time.of("deterministic", mean=0.8))),
            (1, 0.4),
        ]

    def lasts(t):
        return life.sf(t) ** 2 * wear.sf(t) * math.exp(-0.4 * t)

    def integral(function):
        return integrate.quad(function, 0, 0.8, points=[0.3], epsrel=1e-12)[0]

    cycle = integral(lasts) + 0.5
    expected = {
        "stopped": 0.5 / cycle,
        "life_frequency": integral(lambda t: lasts(t) * 2 * life.pdf(t) / life.sf(t)) / cycle,
        "planned_frequency": lasts(0.8) / cycle,
        "wear_frequency": integral(lambda t: lasts(t) * wear.pdf(t) / wear.sf(t)) / cycle,
    }
    assert model(part, lambda state: {"stopped": state}).solve() == pytest.approx(expected, rel=1e-8)


def test_phase_type_copies_at_a_time():
    # With a repairer each, machines are independent.
    one = expm(2 * np.array([[-0.2, 0.2, 0], [0, -4, 4], [4, 0, -4]]))[0]
    found = shop(5, Time.of("erlang", k=2, mean=0.5), repairers=5).solve(at=2)
    assert (found["mean_failed"], found["p_empty"]) == pytest.approx((5 * (1 - one[0]), one[0] ** 5), rel=1e-11)


def test_exponential_clocks_change_nothing_in_the_catalogue():
    timed = SparesFeedback(repair=Time.of("exponential", rate=4.72)).solve()
    assert {name: timed[name] for name in SparesFeedback().solve()} == pytest.approx(
        SparesFeedback().solve(), rel=1e-12
    )
    timed = WearMaintenance(service=Time.of("exponential", rate=2), repair=Time.of("exponential", rate=0.5)).solve()
    assert {name: timed[name] for name in WearMaintenance().solve()} == pytest.approx(
        WearMaintenance().solve(), rel=1e-9
    )


def test_markovian_arrivals():
    d0, d1 = np.array([[-3.1, 0.1], [0.05, -0.55]]), np.array([[2.0, 1.0], [0.0, 0.5]])
    arrivals = Time.of("map", d0=d0.tolist(), d1=d1.tolist())

    def transitions(n):
        return [(min(n + 1, 5), Clock("arrival", arrivals)), (n - 1, 2.0 * (n > 0))]

    up = np.eye(6, k=1) + np.diag([0] * 5 + [1])
    moves = np.kron(np.eye(6), d0) + np.kron(up, d1) + np.kron(np.eye(6, k=-1), 2 * np.eye(2))
    moves -= np.diag(moves.sum(axis=1))
    chances = expm(moves * 1e3)[0]
    bursty = model(transitions, lambda n: {"mean": n})
    expected = {"mean": chances @ np.repeat(np.arange(6), 2), "arrival_frequency": 1 / arrivals.mean}
    assert bursty.solve() == pytest.approx(expected, rel=1e-9)
    assert optq.verify(bursty, effort=0.05).agrees


@dataclass(frozen=True)
class Maintained(optq.MarkovModel):
    """retrial_maintenance, written with clocks."""

    of: RetrialMaintenance

    def start(self):
        return 0, "idle"

    def level(self, state):
        return state[0]

    def transitions(self, state):
        (orbit, mode), m = state, self.of
        yield ((orbit, "busy") if mode == "idle" else (orbit + 1, mode)), m.arrival_rate
        if mode == "idle":
            yield (orbit, "maintenance"), m.maintenance_rate
            if orbit:
                yield (orbit - 1, "busy"), Clock("retrial", m.retrial)
        elif mode == "busy":
            yield (orbit, "idle"), Clock("service", m.service)
            yield (orbit + (m.interrupted == "orbit"), "repair"), m.breakdown_rate
        else:
            yield (orbit, "idle"), Clock(mode, getattr(m, mode))

    def rewards(self, state):
        orbit, mode = state
        return {f"p_{mode}": 1, "mean_orbit": orbit, "p_empty": state == (0, "idle")}


@dataclass(frozen=True)
class Repaired(optq.MarkovModel):
    """retrial_phase_repair, written with clocks."""

    of: RetrialPhaseRepair

    def start(self):
        return 0, "idle"

    def level(self, state):
        return state[0]

    def transitions(self, state):
        (orbit, mode), m = state, self.of
        yield ((orbit, "busy") if mode == "idle" else (orbit + 1, mode)), m.arrival_rate
        if mode == "idle":
            yield (orbit - 1, "busy"), m.retrial_rate * (orbit if m.retrial_policy == "classical" else orbit > 0)
            return
        yield (orbit, "idle"), Clock("service", m.service, speed=mode == "busy")
        if mode == "busy":
            yield (orbit, "setup"), m.breakdown_rate
        elif mode == "setup":
            yield (orbit, "repair"), Clock("setup", m.setup)
        else:
            yield (orbit, "busy"), Clock("repair", m.repair_phases[0])

    rewards = Maintained.rewards


FAMILIES = [{"dist": "deterministic"}, {"dist": "weibull", "shape": 2}, {"dist": "lognormal", "cv": 0.5}]


def assert_alike(clocked, catalogued):
    expected, found = catalogued.solve(), clocked.solve()
    shared = expected.keys() & found.keys()
    assert len(shared) >= 6
    assert {name: found[name] for name in shared} == pytest.approx({name: expected[name] for name in shared}, rel=1e-7)


@pytest.mark.parametrize(("family", "interrupted"), [*zip(FAMILIES, ["lost", "orbit", "lost"])], ids=str)
def test_the_retrial_queue_with_maintenance(family, interrupted):
    means = {"retrial": 0.1, "service": 0.2, "repair": 0.3, "maintenance": 0.15}
    catalogued = RetrialMaintenance(
        1, 0.5, 0.4, **{k: family | {"mean": v} for k, v in means.items()}, interrupted=interrupted
    )
    assert_alike(Maintained(catalogued), catalogued)


@pytest.mark.parametrize("policy", ["classical", "constant"])
@pytest.mark.parametrize("family", FAMILIES, ids=str)
def test_the_retrial_queue_with_phases_of_repair(family, policy):
    service, setup, repair = (family | {"mean": mean} for mean in (0.1, 0.04, 0.06))
    catalogued = RetrialPhaseRepair(
        breakdown_rate=0.5, retrial_policy=policy, service=service, setup=setup, repair_phases=[repair]
    )
    assert_alike(Repaired(catalogued), catalogued)


@pytest.mark.parametrize(
    ("transitions", "message"),
    [
        (
            lambda n: [(1 - n, Clock("a", FIXED, chance=0.9))],
            r"In state 0, the chances of the clock 'a' add up to 0\.9",
        ),
        (lambda n: [(0, Clock("a", FIXED)), (1, Clock("a", FIXED))], "add up to 2"),
        (lambda n: [(1 - n, Clock("a", Time.of("deterministic", mean=1 + n)))], "In state 1.*One name has one time"),
        (lambda n: [(1 - n, Clock("timer", FIXED)), (0, Restart(1, "timr"))], "'timr', which is no clock. Did you"),
        (lambda n: [(1 - n, Restart(1, "timer"))], "'timer', which is no clock. Give a plain rate"),
        (lambda n: [(1 - n, Clock("a", FIXED, speed=-1))], "has a speed of -1"),
        (lambda n: [(1 - n, Clock("a", FIXED, copies=1.5))], "1.5 copies"),
        (lambda n: [(1 - n, Clock("a", 0.5))], "The time of the clock 'a' is 0.5, but must be a time"),
        (lambda n: [(1 - n, FIXED)], "Put a time in a clock"),
        (lambda n: [(1 - n, Clock("a", Time.of("erlang", k=30, mean=1), copies=30))], r"'a' \(30 copies\) would take"),
        (lambda n: [(1 - n, Clock("a", FIXED, copies=900))], r"'a' \(900 copies\) would take"),
    ],
)
def test_a_mistake_is_named_in_the_users_terms(transitions, message):
    with pytest.raises(optq.InputError, match=message):
        model(transitions, lambda n: {"n": n}).solve(method="numerical")


def test_a_search_and_its_elasticities():
    def part(age=1.0, shape=2.5):
        life, planned = Time.of("weibull", shape=shape, scale=1), Time.of("deterministic", mean=age)
        return lambda state: [(0, 10.0)] if state else [(1, Clock("life", life)), (1, Clock("planned", planned))]

    @dataclass(frozen=True)
    class Part(optq.MarkovModel):
        age: float = 1.0
        shape: float = 2.5

        def start(self):
            return 0

        def transitions(self, state):
            return part(self.age, self.shape)(state)

    def cost(age, shape=2.5):
        used = special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, age**shape)
        return (5 - 4 * np.exp(-(age**shape))) / (0.1 + used)

    problem = optq.Problem(Part, {"age": (0.05, 3)}, "5 * life_frequency + planned_frequency")
    best = optq.minimize(problem)
    assert best.cost == pytest.approx(cost(np.linspace(0.3, 0.6, 30_001)).min(), rel=1e-8)
    age = best.variables["age"]
    expected = math.log(cost(age, 2.5001) / cost(age, 2.4999)) / math.log(2.5001 / 2.4999)
    assert optq.sensitivity(problem, best).elasticities["shape"] == pytest.approx(expected, rel=1e-4)


def test_a_clock_has_a_dashed_arrow():
    axes = optq.diagram(shop(2, FIXED, repairers=2, pass_probability=0.9)).axes[0]
    assert {"repair (0.9)", "2 × repair (0.1)", "0.4"} <= {text.get_text() for text in axes.texts}
    assert sum(patch.get_linestyle() not in ("-", "solid") for patch in axes.patches) == 4
