"""The retrial models and their times, against integrals, closed forms, explicit chains and each other."""

import dataclasses
import itertools
import math
import re

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import exponential

import optq
from optq.models.retrial_maintenance import RetrialMaintenance
from optq.models.retrial_phase_repair import RetrialPhaseRepair

TIMES = [
    ({"dist": "exponential", "rate": 2}, stats.expon(scale=0.5).sf),
    ({"dist": "deterministic", "mean": 0.5}, lambda t: float(t < 0.5)),
    ({"dist": "erlang", "k": 7, "mean": 0.5}, stats.gamma(7, scale=0.5 / 7).sf),
    ({"dist": "erlang", "k": 100, "mean": 0.5}, stats.gamma(100, scale=0.005).sf),
    ({"dist": "gamma", "cv": 1.5, "mean": 0.5}, stats.gamma(1 / 2.25, scale=0.5 * 2.25).sf),
    ({"dist": "lognormal", "cv": 0.75, "mean": 0.5}, stats.lognorm(math.log(1.5625) ** 0.5, scale=0.4).sf),
    ({"dist": "weibull", "shape": 2, "mean": 0.5}, stats.weibull_min(2, scale=math.pi**-0.5).sf),
    ({"dist": "uniform", "min": 0.25, "max": 0.75}, stats.uniform(0.25, 0.5).sf),
    (
        {"dist": "hyperexponential", "probabilities": [0.2, 0.8], "means": [1.5, 0.25]},
        lambda t: 0.2 * math.exp(-t / 1.5) + 0.8 * math.exp(-4 * t),
    ),
    (
        {"dist": "phase_type", "start": [1, 0], "rates": [[-3, 1], [0, -2]]},
        lambda t: math.exp(-2 * t),  # exp(−3t) in the first phase, and exp(−2t) − exp(−3t) in the second
    ),
]
each_time = pytest.mark.parametrize(("time", "survival"), TIMES, ids=[time["dist"] for time, _ in TIMES])


def integral(function):
    edges = [0, 0.25, 0.5, 0.75, 3, 30, 300]
    options = {"complex_func": True, "epsabs": 1e-13, "epsrel": 1e-13, "limit": 500}
    return sum(integrate.quad(function, a, b, **options)[0] for a, b in itertools.pairwise(edges))


@each_time
def test_a_transform_is_its_integral(time, survival):
    for s in (0.0, 1e-9, 0.04, 3.0, np.array(1 + 9j)):
        expected = integral(lambda t, s=s: np.exp(-s * t) * survival(t))
        assert optq.Time.of(**time).tail(s) == pytest.approx(expected, rel=1e-10)


@each_time
def test_samples_follow_the_distribution(time, survival):
    samples = optq.Time.of(**time).sample(np.random.default_rng(0), 100_000)
    for t in (0.1, 0.45, 0.7, 1.5):
        assert (samples > t).mean() == pytest.approx(survival(t), abs=0.006)


@each_time
def test_the_mg1_retrial_formula(time, survival):
    square = 2 * integral(lambda t: t * survival(t)).real
    expected = 1.44 / (1 - 0.6) * (square / 2 + 0.5 / 3)
    model = RetrialPhaseRepair(1.2, retrial_rate=3, breakdown_rate=0, service=time)
    assert model.solve()["mean_orbit"] == pytest.approx(expected, rel=1e-10)
    orbit = model.orbit_distribution(200)
    assert (orbit.sum(), orbit @ np.arange(201)) == pytest.approx((1, expected), rel=1e-5)


@each_time
@pytest.mark.parametrize("model", [RetrialMaintenance, RetrialPhaseRepair])
def test_a_population_agrees_with_single_solves(model, time, survival):
    scaled = {"max": "0.75 * x"} if time["dist"] == "uniform" else {"mean": "0.5 * x"} if "mean" in time else {}
    cost = "mean_system + p_empty + mttf + reliability(2) + p_orbit(2)"
    parameters = {"service": time | scaled, "breakdown_rate": 0.3}
    problem = optq.Problem(model, {"arrival_rate": (0.1, 9), "x": (0.5, 1)}, f"{cost} + x", parameters=parameters)
    designs = [(0.1, 1), (1.2, 0.6), (0.7, 0.9)]
    expected = [problem.solve({"arrival_rate": rate, "x": x}).cost for rate, x in designs]
    assert problem([*designs, (9, 1)]) == pytest.approx([*expected, math.inf], rel=1e-8)


rates = st.floats(0.2, 8)
means = st.floats(0.02, 0.4)
times = st.one_of(
    st.builds(optq.Time.of, st.sampled_from(["exponential", "deterministic"]), mean=means),
    st.builds(optq.Time.of, st.just("erlang"), mean=means, k=st.integers(1, 5)),
    st.builds(optq.Time.of, st.sampled_from(["gamma", "lognormal"]), mean=means, cv=st.floats(0.2, 1.5)),
    st.builds(optq.Time.of, st.just("weibull"), mean=means, shape=st.floats(0.8, 4)),
)
optional_rates = st.just(0.0) | rates
maintained = st.builds(
    RetrialMaintenance,
    arrival_rate=st.floats(0.05, 1.5),
    **dict.fromkeys(["breakdown_rate", "maintenance_rate"], optional_rates),
    **dict.fromkeys(["retrial", "service", "repair", "maintenance"], times),
    interrupted=st.sampled_from(["lost", "orbit"]),
)
phased = st.builds(
    RetrialPhaseRepair,
    **dict.fromkeys(["arrival_rate", "busy_arrival_rate", "setup_arrival_rate"], st.floats(0.05, 1.5)),
    retrial_rate=rates,
    retrial_policy=st.sampled_from(["classical", "constant"]),
    breakdown_rate=optional_rates,
    **dict.fromkeys(["service", "setup"], times),
    repair_phases=st.lists(times, min_size=1, max_size=4),
)


@given(maintained | phased)
def test_probabilities_sum_to_1_and_flows_balance(model):
    assume(model.stability().load < 0.8)
    found = model.solve()
    modes = [found.get(f"p_{mode}", 0) for mode in ("idle", "busy", "setup", "repair", "maintenance")]
    assert sum(modes) == pytest.approx(1, abs=1e-12) and 0 < found["p_empty"] <= found["p_idle"] + 1e-15
    # Classical retrials integrate the transforms, which takes many seconds where those are integrals themselves.
    if not re.search("classical.*(Weibull|Lognormal)", repr(model)):
        orbit = model.orbit_distribution(400)
        assert (orbit.sum(), orbit @ np.arange(401)) == pytest.approx((1, found["mean_orbit"]), rel=1e-4, abs=1e-6)
    if isinstance(model, RetrialPhaseRepair):
        assert found["throughput"] * model.service.mean == pytest.approx(found["p_busy"], rel=1e-10)
    else:
        assert found["failure_frequency"] * model.repair.mean == pytest.approx(found["p_repair"], rel=1e-10)
        assert model.maintenance_rate * found["p_idle"] * model.maintenance.mean == pytest.approx(
            found["p_maintenance"]
        )


@given(st.floats(0.05, 1.5), rates, times, rates)
def test_the_two_models_agree_where_they_coincide(arrival, retrial, service, breakdown):
    def both(rate):
        return (
            RetrialMaintenance(arrival, rate, 0, exponential(retrial), service),
            RetrialPhaseRepair(arrival, None, None, None, retrial, "constant", rate, service),
        )

    assume(all(model.stability().load < 0.98 for model in (*both(0), *both(breakdown))))
    first, second = (model.solve() for model in both(0))
    shared = first.keys() & second.keys()
    assert len(shared) > 8
    assert {name: first[name] for name in shared} == pytest.approx({name: second[name] for name in shared}, rel=1e-9)
    first, second = (model.solve()["mttf"] for model in both(breakdown))
    assert first == pytest.approx(second, rel=1e-9)


@given(maintained, st.floats(0, 0.95))
def test_stochastic_decomposition(model, z):
    """The system size is that of the same queue without retrial delay, plus the orbit while the server is idle."""
    model = dataclasses.replace(model, maintenance_rate=0)
    assume(model.stability().load < 0.98)
    at_once = dataclasses.replace(model, retrial={"dist": "deterministic", "mean": 0})

    def system(model, z):
        idle, busy, repair, _ = model._parts(z)
        return (idle + z * busy + repair) / sum(model._parts(1.0))

    while_idle = model._parts(z)[0] / model._parts(1.0)[0]
    assert system(model, z) == pytest.approx(system(at_once, z) * while_idle, rel=1e-9)


@dataclasses.dataclass(frozen=True)
class Explicit(optq.MarkovModel):
    """`retrial_phase_repair` as a chain, with a service of two stages and one phase of repair."""

    classical: bool

    def start(self):
        return 0, "idle", 0

    def level(self, state):
        return state[0]

    def transitions(self, state):
        orbit, mode, stage = state
        if mode == "idle":
            yield (orbit, "busy", 0), 1.0
            yield (orbit - 1, "busy", 0), 3.0 * (orbit if self.classical else orbit > 0)
            return
        yield (orbit + 1, mode, stage), {"busy": 1.5, "setup": 0.5, "repair": 0.8}[mode]
        following, rate = {"busy": ("setup", 0.7), "setup": ("repair", 6), "repair": ("busy", 2)}[mode]
        yield (orbit, following, stage), rate
        if mode == "busy":
            yield (orbit, "idle", 0) if stage else (orbit, "busy", 1), 8.0

    def rewards(self, state):
        return {"mean_orbit": state[0], f"p_{state[1]}": 1, "p_empty": state == self.start()}

    def is_up(self, state):
        return state[1] in ("idle", "busy")


@pytest.mark.parametrize("policy", ["classical", "constant"])
def test_against_an_explicit_chain(policy):
    service = {"dist": "erlang", "k": 2, "rate": 4}
    model = RetrialPhaseRepair(1, 1.5, 0.5, [0.8], 3, policy, 0.7, service, exponential(6), [exponential(2)])
    chain = Explicit(policy == "classical")
    expected = chain.solve()
    assert model.solve(measures=expected) == pytest.approx(expected, rel=1e-10)
    for when in ({"at": [0, 0.1, 5, 40]}, {"over": [0.1, 40]}):
        assert model.solve(**when)["reliability"] == pytest.approx(chain.solve(**when)["reliability"], abs=1e-7)
    orbit = np.zeros(10_000)
    for state, p in chain.distribution().items():
        orbit[state[0]] += p
    assert model.orbit_distribution(20) == pytest.approx(orbit[:21], abs=1e-11)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ({"dist": "erlng", "k": 2, "mean": 1}, "service.dist: 'erlng' is not known. Did you mean 'erlang'"),
        ({"dist": "erlang", "mean": 1}, "service.k: is missing"),
        ({"dist": "exponential", "mean": 1, "rate": 1}, "both `mean` and `rate`"),
        ({"dist": "exponential", "mean": 1, "colour": 2}, "service.colour: there is no such key"),
        ({"dist": "exponential", "mean": 1, "cv": 2}, "service.cv: makes a cv of 2, but this time's is always 1"),
        ({"dist": "hyperexponential", "probabilities": [0.5, 0.4], "means": [1, 2]}, "adds up to 0.9"),
        ({"dist": "phase_type", "start": [1, 0], "rates": [[-1, 1], [1, -1]]}, "never ends"),
        ({"dist": "uniform", "min": 2, "max": 1}, "Swap them"),
        (0.5, "must be a time"),
    ],
)
def test_a_bad_time_is_explained(time, message):
    with pytest.raises(optq.InputError, match=message):
        RetrialMaintenance(service=time)
