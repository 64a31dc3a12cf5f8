"""Simulation as the planner's last route, against closed forms and the numerical methods."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import optq
from optq import Clock, Restart, Time
from optq.markov.solvers.simulation import route, streams, tables
from optq.model import set_sampling
from optq.sampling import Sampling

FIXED = Time.of("deterministic", mean=1)


@pytest.fixture(autouse=True)
def _less_work(monkeypatch):
    monkeypatch.setattr(route, "MOST_WORK", 4_000_000)


def model(start, transitions, rewards, base=optq.MarkovModel, **more):
    body = {name: staticmethod(one) for name, one in {"transitions": transitions, "rewards": rewards, **more}.items()}
    return type("Model", (base,), {"start": lambda _: start, **body})()


def queue(arrival, service, servers=1, **more):
    def transitions(n):
        yield n + 1, arrival
        yield n - 1, Clock("service", service, copies=min(n, servers))

    return model(0, transitions, lambda n: {"n": n, "empty": n == 0, "long": n > 60}, level=lambda n: n, **more)


def assert_holds(found, name, right):
    """Within two half-widths, which is four standard errors."""
    low, high = found.intervals[name]
    assert abs(found[name] - right) <= high - low <= 0.12 * abs(right)


@pytest.mark.parametrize(
    "service",
    [
        FIXED,
        Time.of("uniform", min=0.5, max=1.5),
        Time.of("erlang", k=3, mean=1),
        Time.of("gamma", mean=1, cv=1.3),
        Time.of("weibull", mean=1, shape=0.9),
        Time.of("lognormal", mean=1, cv=0.8),
        Time.of("hyperexponential", mean=1, cv=1.4),
    ],
    ids=lambda time: time.dist,
)
def test_pollaczek_and_khinchine(service):
    found = queue(0.6, service).solve(measures=["n"], method="simulation", precision=0.02)
    assert_holds(found, "n", 0.6 + 0.36 * (1 + service.variance()) / 0.8)


@pytest.mark.parametrize("time", [Time.of("lognormal", mean=1, cv=2), Time.of("gamma", mean=1, cv=0.3)], ids=str)
def test_a_table_of_quantiles_keeps_the_mean(time):
    knots = np.append(np.ldexp(0.5, np.arange(-36, 0))[:, None] * (1 + np.arange(128) / 128), 0.5)
    tails = streams.stream_of("clock", time).numbers.reshape(2, -1)
    assert ((tails[:, 1:] + tails[:, :-1]) / 2 @ np.diff(knots)).sum() == approx(1, rel=1e-5)


def test_what_no_numerical_method_answers_is_simulated():
    step = np.array([stats.poisson.pmf(np.arange(150) - max(n - 8, 0), 6) for n in range(150)])  # Crommelin's M/D/8
    with pytest.warns(optq.Notice, match="This is simulated. Each 95% interval is within"):
        found = queue(6.0, FIXED, 8).solve(measures=["n"])
    assert_holds(found, "n", np.linalg.matrix_power(step, 1024)[0] @ np.arange(150))


def shop():
    arrivals = Time.of("map", d0=[[-1.5, 0.2], [0.1, -0.4]], d1=[[1.2, 0.1], [0, 0.3]])

    def transitions(n):
        yield min(n + 1, 5), Clock("arrival", arrivals)
        if n:
            yield n - 1, Clock("repair", Time.of("erlang", k=2, mean=1.5), copies=min(n, 2), speed=1 + (n > 3))
            yield n - 1, Restart(0.1, "repair")

    more = {"is_up": lambda n: n < 4, "derived": lambda m: {"ratio": m["n"] / (1 + m["availability"])}}
    return model({0: 0.6, 2: 0.4}, transitions, lambda n: {"n": n}, **more)


@pytest.mark.parametrize("when", [{}, {"at": 6}, {"over": 6}], ids=str)
def test_every_kind_of_question_agrees_with_the_exact_answer(when):
    exact, found = shop().solve(**when), shop().solve(method="simulation", precision=0.02, **when)
    assert not exact.intervals and {"n", "availability", "ratio"} < found.keys() == found.intervals.keys()
    for name in found:
        assert_holds(found, name, exact[name])


def test_steps_of_a_discrete_model_are_counted():
    wear = model(0, lambda worn: [(1, 0.1)], lambda worn: {"good": not worn}, base=optq.DiscreteModel)
    found = wear.solve(at=[0, 3], method="simulation")
    assert found["good"] == approx([1, 0.9**3], rel=0.02) and found.intervals["good"][0][1] < found["good"][1]
    assert_holds(wear.solve(over=3, method="simulation"), "good", (1 + 0.9 + 0.81) / 3)


def test_where_an_absorbed_chain_ends():
    ends = model(0, lambda s: [(1, 1.0), (2, 3.0)] if s == 0 else [], lambda s: {"first": s == 1})
    assert_holds(ends.solve(method="simulation"), "first", 0.25)


def test_a_seed_repeats_on_any_number_of_threads(monkeypatch):
    def solved(threads, seed):
        monkeypatch.setenv("OPTQ_THREADS", str(threads))
        return queue(0.8, FIXED).solve(measures=["n"], method="simulation", precision=0.02, seed=seed)

    assert solved(1, 5) == solved(3, 5) != solved(1, 6)


def test_designs_share_their_random_numbers():
    def mean(service):
        system = queue(0.8, Time.of("lognormal", mean=service, cv=1))
        set_sampling(system, Sampling("simulation", effort=1))
        return system.solve(measures=["n"])

    one, other = mean(1), mean(1.001)
    assert 0 < other["n"] - one["n"] < 0.3 * one.errors["n"]


def test_a_rare_event_is_called_so_and_is_never_0():
    with pytest.warns(optq.Notice, match="'long' is too rare to see"):
        found = queue(0.5, FIXED).solve(measures=["long"], method="simulation")
    low, high = found.intervals["long"]
    assert low == 0 < found["long"] < high < 1e-3
    with pytest.raises(optq.AccuracyError, match="Failure is too rare to see"):
        queue(0.5, FIXED, is_up=lambda n: n < 60).solve(measures=["mttf"], method="simulation")


def cautions_on(system, name):
    with pytest.warns(optq.Notice) as caught:
        system.solve(measures=[name], method="simulation")
    return " ".join(str(each.message) for each in caught)


def test_only_a_chance_that_never_varied_was_1_throughout():
    flip = model(0, lambda s: [(1 - s, 1.0)], lambda s: {"always": True, "half": s == 0, "two": 2})
    assert "'always' was 1 throughout" in cautions_on(flip, "always")
    assert "throughout" not in cautions_on(flip, "half") + cautions_on(flip, "two")


def test_only_a_measure_that_has_not_settled_is_drifting():
    """A part wears out at about the length of a path, while a switch flips quickly."""

    def transitions(state):
        switch, worn = state
        yield (1 - switch, worn), 1.0
        yield (switch, 1 - worn), 1e-9 if worn else 2e-5

    system = model((0, 0), transitions, lambda s: {"on": s[0], "worn": s[1]})
    assert "'worn' was still drifting" in cautions_on(system, "worn")
    assert "drifting" not in cautions_on(system, "on")


def test_a_transition_that_never_happened_is_told_of():
    def transitions(state):
        yield (1 - state, 1.0) if state < 2 else (0, 1e-12)
        yield 2, 1e-12

    with pytest.warns(optq.Notice, match="hardly ever happened"):
        model(0, transitions, lambda s: {"one": s == 1}).solve(method="simulation")


def line(stations, arrival):
    def transitions(s):
        yield (s[0] + 1, *s[1:]), arrival
        for i in np.flatnonzero(s).tolist():
            yield tuple(n - (j == i) + (j == i + 1) for j, n in enumerate(s)), 1.0

    return model((0,) * stations, transitions, lambda s: {"first_is_empty": s[0] == 0}, level=lambda s: s)


def test_an_overload_is_seen_by_its_growth():
    with pytest.raises(optq.UnstableError, match="grew steadily"):
        queue(33.0, Time.of("lognormal", mean=1, cv=1), 30).solve(measures=["empty"])


def test_memory_stays_bounded_where_states_do_not_recur(monkeypatch):
    def solved():
        system = line(6, 0.3)
        set_sampling(system, Sampling(effort=0.3))
        return system.solve()

    remembered, sizes, begin = solved(), [], tables.StateTables._begin
    monkeypatch.setattr(tables, "MAX_STATES", 3_000)
    monkeypatch.setattr(
        tables.StateTables, "_begin", lambda self: (sizes.append(len(vars(self).get("_states", ()))), begin(self))
    )
    assert solved() == remembered and len(sizes) > 2 and max(sizes) < 3_200
    assert_holds(remembered, "first_is_empty", 0.7)


def test_verify_judges_transients_and_says_where_there_is_no_numerical_answer():
    assert optq.verify(shop(), over=4, effort=0.01).agrees
    found = optq.verify(queue(20.0, Time.of("lognormal", mean=1, cv=1), 30), effort=0.01)
    assert "no numerical answer" in found.headline() and math.isnan(found.measures["n"]["solved"])
    assert found.measures["n"]["simulated"] == approx(20, rel=0.02)


def test_verify_names_a_measure_of_the_cost_that_it_could_not_judge():
    problem = optq.Problem(queue(0.3, Time.of("exponential", mean=1)), {}, "1e30 * long + at(empty, 2)")
    found = optq.verify(problem, effort=0.01)
    assert list(found.measures)[:2] == ["long", "at(empty, 2)"] and found.measures["at(empty, 2)"]["agrees"]
    assert found.headline().startswith("The study rests on long, which could not be judged.")


def test_a_closed_class_that_every_path_misses_is_within_the_interval():
    moves = {"start": [("a", 1), ("b", 99)], "a": [("A", 1)], "A": [("a", 1)], "b": [("B", 1)], "B": [("b", 1)]}
    forked = model("start", moves.get, lambda state: {"x": 100 * (state in ("a", "A")) + (state == "b")})
    with pytest.warns(optq.Notice, match="several closed classes"):
        low, high = forked.solve(method="simulation", precision=0.05, seed=3).intervals["x"]
    assert low < 0.01 * 100 + 0.99 * 0.5 < high


def test_an_infinite_mttf_is_not_given_as_a_finite_one():
    moves = {0: [(1, 1), (2, 300)], 1: [(3, 1)], 3: [(1, 1)], 2: [(0, 1)]}
    may_escape = model(0, moves.get, lambda state: {}, is_up=lambda state: state != 2)
    assert may_escape.solve()["mttf"] == math.inf
    with pytest.raises(optq.AccuracyError, match="may be infinite"):
        may_escape.solve(measures=["mttf"], method="simulation", precision=0.05)


def test_an_overloaded_queue_without_a_level_gets_no_mean():
    overloaded = model(0, lambda n: [(n + 1, 1.05), (n - 1, Clock("s", FIXED, copies=min(n, 1)))], lambda n: {"n": n})
    with pytest.raises(optq.AccuracyError, match="'n' grew steadily"):
        overloaded.solve(measures=["n"], method="simulation", precision=0.05)


def test_a_schedule_leaves_the_name_slot_to_the_user_and_adds_no_measure():
    class Machine(optq.MarkovModel):
        def __init__(self, failure_rate=1.0):
            self.failure_rate = failure_rate

        def start(self):
            return 0

        def transitions(self, down):
            yield 1 - down, Clock("slot", Time.of("uniform", min=1, max=3)) if down else self.failure_rate

        def rewards(self, down):
            return {"down": down}

    parameters = {"failure_rate": {"schedule": [0.5, 0.5], "period": 4}}
    found = optq.Problem(Machine, {}, "down", parameters=parameters, method="simulation", precision=0.05).solve({})
    assert found.measures == approx({"down": 0.5, "slot_frequency": 0.25}, rel=0.05)


def test_a_constraint_on_a_list_has_the_interval_of_its_worst_item():
    class Room(optq.MarkovModel):
        def __init__(self, arrival_rate=1.0):
            self.arrival_rate = arrival_rate

        def start(self):
            return 0

        def transitions(self, n):
            return [(min(n + 1, 6), self.arrival_rate), (n - 1, 2.0 * (n > 0))]

        def rewards(self, n):
            return {"n": n}

    def solved(**sampling):
        parameters = {"arrival_rate": {"schedule": [3, 1], "period": 3}}
        constraints = {"each": "by_slot(n) <= 5", "worst": "max(by_slot(n)) <= 5"}
        return optq.Problem(Room, {}, "n", constraints=constraints, parameters=parameters, **sampling).solve({})

    intervals = solved(method="simulation", precision=0.05).intervals
    low, high = intervals["constraints.each"]
    assert (low, high) == approx(intervals["constraints.worst"])
    assert abs(solved().constraints["each"] - (low + high) / 2) < high - low
