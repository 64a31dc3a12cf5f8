"""A method stops on evidence. Each model here makes two small truncations, orders or probes agree on a wrong number."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest
from pytest import approx
from scipy import linalg

import optq
from optq import Clock, Time
from optq.analysis.explain import explain


def model(start, transitions, rewards, level=None, **more):
    methods = {"transitions": transitions, "rewards": rewards, "level": level, **more}
    body = {name: staticmethod(method) for name, method in methods.items() if method}
    return type("Model", (optq.MarkovModel,), {"start": lambda _: start, **body})()


def fixed(mean):
    return Time.of("deterministic", mean=mean)


def birth_death(arrival, service, reward, levels=20_000):
    weights = np.cumprod([1.0] + [arrival / service(n) for n in range(1, levels)])
    return weights @ [reward(n) for n in range(levels)] / weights.sum()


def queue(arrival, service, reward):
    def transitions(n):
        yield n + 1, arrival
        if n:
            yield n - 1, service(n)

    return model(0, transitions, lambda n: {"x": reward(n)}, lambda n: n)


def steps_of(system):
    return " ".join(step for route in explain(system).routes for step in route.steps)


SLOW_LEVELS = dict.fromkeys(range(int(math.exp(5.2)), int(math.exp(5.4))), 0.9)
HIDDEN_BANDS = {
    "compared": (lambda n: 0.9 if math.exp(5.2) <= n < math.exp(5.4) else 1.0, "QBD"),
    "quadratic": (lambda n: 0.9 if (n - 181.5) * (n - 221.5) < 0 else 1.0, "QBD"),
    "nested": (lambda n: (0.9 if n // 37 == 5 else 1.0) if n < math.exp(6) else 1.0, "QBD"),
    "by numpy": (lambda n: np.where(np.minimum(n - 181.5, 221.5 - n) > 0, 0.9, 1.0), "QBD"),
    "looked up": (lambda n: SLOW_LEVELS.get(n, 1.0), "truncation"),
    "computed": (lambda n: 0.9 if 5.2 < math.log(n) < 5.4 else 1.0, "truncation"),
}


@pytest.mark.parametrize("way", HIDDEN_BANDS)
def test_a_slow_band_is_seen_however_it_is_written(way):
    service, route = HIDDEN_BANDS[way]
    system = queue(0.99, service, lambda n: n)
    assert system.solve()["x"] == approx(birth_death(0.99, service, lambda n: n), rel=1e-9)
    assert route in steps_of(system)


@pytest.mark.parametrize(
    "reward", [lambda n: n + 50 * (181.5 < n < 221.5), lambda n: n + 50 * (5.2 < math.log(n + 1) < 5.4)]
)
def test_a_reward_on_a_band_is_seen(reward):
    assert queue(0.99, lambda n: 1, reward).solve()["x"] == approx(birth_death(0.99, lambda n: 1, reward), rel=1e-9)


def test_a_bare_except_cannot_hide_that_the_level_was_needed():
    def service(n):
        try:
            return 0.9 if 5.2 < math.log(n) < 5.4 else 1.0
        except:  # noqa: E722
            return 1.0

    assert queue(0.99, service, lambda n: n).solve()["x"] == approx(birth_death(0.99, service, lambda n: n), rel=1e-9)


def test_a_threshold_that_is_a_variable_is_followed_in_a_search():
    @dataclass(frozen=True)
    class Hurried(optq.MarkovModel):
        limit: float = 3.0

        def start(self):
            return 0

        def level(self, n):
            return n

        def transitions(self, n):
            return {n + 1: 1.0, n - 1: (1.5 if n > self.limit else 0.95) if n else 0}

        def rewards(self, n):
            return {"x": n}

    limits = [2.5, 40.5, 170.5]
    right = [birth_death(1, lambda n, limit=limit: 1.5 if n > limit else 0.95, lambda n: n, 1000) for limit in limits]
    assert optq.Problem(Hurried, {"limit": (1, 200)}, "x")(np.array(limits)[:, None]) == approx(right, rel=1e-9)


def impatient(rate, service, patience_rate, threshold):
    """M/D/1+M, whose server starts at a threshold, and its time shares from the chain embedded at its departures."""

    def transitions(state):
        n, is_on = state
        yield (n + 1, is_on or n + 1 >= threshold), rate
        if n > is_on:
            yield (n - 1, is_on), (n - is_on) * patience_rate
        if is_on:
            yield (n - 1, n > 1), Clock("service", fixed(service))

    states = [(n, False) for n in range(threshold)] + [(n, True) for n in range(1, 150)]
    number, size = {state: i for i, state in enumerate(states)}, len(states)
    generator, rings = np.zeros((2, size, size))
    for state, i in number.items():
        for target, wait in transitions(state):
            if isinstance(wait, Clock):
                rings[i, number[target]] = 1
            elif target in number:
                generator[i, number[target]] += wait
                generator[i, i] -= wait
    during = linalg.expm(np.block([[generator, np.eye(size)], [np.zeros((size, 2 * size))]]) * service)
    step, stay = during[:size, :size] @ rings, during[:size, size:]
    for i in range(threshold):
        step[i], stay[i] = np.eye(size)[i] - generator[i] / generator[i, i], -np.eye(size)[i] / generator[i, i]
    shares = linalg.null_space(step.T - np.eye(size))[:, 0] @ stay
    return transitions, dict(zip(states, shares / shares.sum()))


@pytest.mark.parametrize("inputs", [(1.3, 1.0, 0.01, 1), (1.0, 0.5, 0.005, 45)])
def test_a_queue_with_clocks_is_truncated_on_the_probability_of_its_edge(inputs):
    transitions, shares = impatient(*inputs)
    system = model((0, False), transitions, lambda s: {"short": s[0] <= 25, "n": s[0]}, lambda s: s[0])
    found = system.solve()
    assert found["short"] == approx(sum(share for (n, _), share in shares.items() if n <= 25), rel=1e-7)
    assert found["n"] == approx(sum(n * share for (n, _), share in shares.items()), rel=1e-7)
    assert found.errors["short"] == 0


def within_its_error_or_refused(system, name, right, **when):
    """Whether there was an answer."""
    try:
        found = system.solve(measures=[name], method="numerical", **when)
    except optq.AccuracyError as refusal:
        assert "rhythm" in str(refusal) or "in step" in str(refusal) or "converged" in str(refusal)
        return False
    assert abs(found[name] - right) <= found.errors[name]
    return True


def proof_tested(interval):
    def transitions(down):
        if not down:
            yield 1, 0.01
        yield 0, Clock("test", interval)

    return model(0, transitions, lambda down: {"down": down})


def test_a_regular_interval_keeps_its_rhythm():
    system = proof_tested(Time.of("uniform", min=0.999, max=1.001))
    assert not within_its_error_or_refused(system, "down", -math.expm1(-0.009), at=1000.9)
    low, high = system.solve(at=100.9, measures=["down"], precision=0.05).intervals["down"]
    assert abs((low + high) / 2 + math.expm1(-0.009)) < high - low < 0.001


def test_a_rhythm_that_has_faded_is_no_obstacle():
    def transitions(down):
        yield (0, Clock("repair", fixed(1))) if down else (1, 0.5)

    assert within_its_error_or_refused(model(0, transitions, lambda down: {"down": down}), "down", 1 / 3, at=300)


def test_regular_clocks_in_step_are_not_taken_for_independent():
    def transitions(state):
        day, shift = state
        yield (1 - day, shift), Clock("day", fixed(1))
        yield (day, 1 - shift), Clock("shift", fixed(1))
        yield state, Clock("unrelated", Time.of("weibull", mean=1, shape=1.5))

    system = model((1, 1), transitions, lambda s: {"both": s[0] * s[1]})
    assert not within_its_error_or_refused(system, "both", 0.5)  # if independent, 0.25
    assert system.solve(measures=["both"])["both"] == approx(0.5, rel=0.01)


def crew(service, servers, places=math.inf, **more):
    def transitions(n):
        if n < places:
            yield n + 1, 0.7 * servers
        yield n - 1, Clock("service", service, copies=min(n, servers))

    return model(0, transitions, lambda n: {"n": n, "busy": min(n, servers)}, lambda n: n, **more)


def test_a_hopeless_route_is_refused_from_a_count_of_its_states():
    with pytest.raises(optq.AccuracyError, match=r"ages of 'service' \(40 copies\) would take about .* states"):
        crew(Time.of("lognormal", mean=1, cv=1), 40, places=60).solve(method="numerical")


def test_each_measure_has_its_own_error_and_a_derived_one_inherits_them():
    service = Time.of("weibull", mean=1, shape=2)
    system = crew(service, 2, places=5, derived=lambda m: {"both": m["n"] + 3 * m["busy"], "one": 1.0})
    found = system.solve()
    assert found.errors["both"] == approx(found.errors["n"] + 3 * found.errors["busy"], rel=1e-3)
    assert found.errors["n"] > 0 == found.errors["one"]
    with pytest.warns(optq.Notice, match="relative error") as notices:
        system.solve(measures=["busy"])
    stated = float(str(notices[-1].message).rpartition(" ")[2].rstrip("."))
    assert stated == approx(found.errors["busy"] / found["busy"], rel=0.1)


def test_a_model_with_measures_of_its_own_still_says_that_they_are_approximate():
    class Doubled(type(crew(Time.of("weibull", mean=1, shape=2), 2, places=5))):
        def measures(self):
            return super().measures() | {"excess": 2 * super().measures()["n"] - 4}

    with pytest.warns(optq.Notice, match="This is an approximation"):
        errors = Doubled().solve().errors
    assert errors["excess"] == approx(2 * errors["n"], rel=1e-3) and errors["n"] > 0


def test_batches_of_any_size_may_lower_the_level():
    def transitions(n):
        yield n + 1, 1.5
        for size in itertools.count(1) if n else ():
            yield max(n - size, 0), 0.5**size

    assert model(0, transitions, lambda n: {"n": n}, lambda n: n).solve()["n"] == approx(6, rel=1e-9)  # ratio 6/7


def test_a_row_of_a_generator_may_have_its_diagonal():
    generator = np.array([[-1.0, 1.0], [3.0, -3.0]])
    assert model(0, lambda i: dict(enumerate(generator[i])), lambda i: {"p": i}).solve()["p"] == approx(0.25)


def test_a_change_in_anything_that_the_code_reads_is_seen(tmp_path):
    file = tmp_path / "rate"
    system = model(0, lambda i: [(1 - i, float(file.read_text()) if i else 1.0)], lambda i: {"p": i})
    for rate in (1, 3):
        file.write_text(str(rate))
        assert system.solve()["p"] == approx(1 / (1 + rate))


def test_a_real_that_ends_the_chain_does_not_make_a_trace_run_away():
    @dataclass(frozen=True)
    class Room(optq.MarkovModel):
        room: float = 1.0

        def start(self):
            return 0

        def transitions(self, n):
            assert n < 100_000
            return [(n + 1, np.maximum(self.room - n, 0)), (n - 1, n)]

        def rewards(self, n):
            return {"n": n}

    with pytest.warns(optq.Notice, match="decides where its states end"):
        assert optq.Problem(Room, {"room": (1, 5)}, "n")([[2.0], [4.0]]) == approx([1, 2])


def test_explain_prints_the_route_and_why_others_did_not_apply(command):
    repair = 'repair={dist="weibull",mean=0.3,shape=2}'
    arguments = ["solve", "spares_feedback", "--explain", "--set", repair, "--set", "repairers=2", "--set", "spares=0"]
    printed = command(*arguments).out
    assert "not by uniformized MRGP: general clocks run at once" in printed
    assert "1. Coxian fit for 'repair'" in printed and "states" in printed and "mean_failed ± " in printed
