"""Long-run solutions against closed forms, exact arithmetic and dense algebra."""

import math
from dataclasses import dataclass
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import Listed, Workshop, chains, generator

import optq
from optq.markov.solvers.steady import irreducible
from optq.models.hybrid_vacation import HybridVacation
from optq.models.spares_feedback import SparesFeedback


def exact(moves):
    """The stationary distribution of an irreducible chain on 0…n − 1, in 120 digits."""
    size = 1 + max(max(move[:2]) for move in moves)
    with mpmath.workdps(120):
        matrix = mpmath.zeros(size)
        for source, target, rate in moves:
            matrix[target, source] += rate
            matrix[source, source] -= rate
        matrix[0, :] = mpmath.ones(1, size)
        return [float(p) for p in mpmath.lu_solve(matrix, mpmath.eye(size)[:, 0])]


def in_order(distribution):
    return [distribution[state] for state in sorted(distribution)]


@given(chains(exponents=8))
def test_rates_from_1e_minus_8_to_1e8_keep_every_probability_to_full_precision(moves):
    assert in_order(Listed(moves).distribution()) == pytest.approx(exact(moves), rel=1e-13, abs=0)


@given(chains(exponents=1, irreducible=False))
def test_any_chain_gives_the_long_run_from_its_start(moves):
    found = Listed(moves).distribution()
    jump = np.eye(len(generator(moves))) + generator(moves) / (2 * np.abs(generator(moves)).max() + 1)
    for _ in range(60):
        jump = jump @ jump
        jump /= jump.sum(axis=1, keepdims=True)
    assert [found.get(state, 0) for state in range(len(jump))] == pytest.approx(jump[0], abs=1e-11)


def test_two_groups_joined_by_tiny_rates():
    moves = [(0, 1, 1), (1, 0, 2), (2, 3, 5), (3, 2, 1), (1, 2, 1e-14), (3, 0, 3e-14)]
    assert in_order(Listed(moves).distribution()) == pytest.approx(exact(moves), rel=1e-14, abs=0)


def test_5000_machines_with_one_overloaded_repairer():
    weights = [Fraction(1)]
    for n in range(5000):
        weights.append(weights[-1] * (5000 - n) / 8)
    mean = float(sum(n * weight for n, weight in enumerate(weights)) / sum(weights))
    model = Workshop(machines=5000, failure_rate=0.125)
    assert model.solve()["mean_failed"] == pytest.approx(mean, rel=1e-14)
    assert optq.Problem(model, {"repair_rate": (1, 2)}, "mean_failed")([1]) == pytest.approx(mean, rel=1e-14)


def test_a_valley_deeper_than_a_float_between_two_equal_peaks():
    moves = [(n, n + 1, 1e-30 if n < 20 else 1) for n in range(40)]
    moves += [(n + 1, n, 1 if n < 20 else 1e-30) for n in range(40)]
    found = Listed(moves).distribution()
    assert (found[0], found[40], found[1]) == pytest.approx((0.5, 0.5, 0.5e-30), rel=1e-13, abs=0)


def test_a_single_state():
    model = Workshop(machines=0)
    assert model.distribution() == model.distribution(at=3) == model.distribution(over=3) == {0: 1}
    assert model.solve()["mttf"] == math.inf


def test_zero_servers():
    found = Workshop(machines=4, repairers=0, failure_rate=0.5).solve()
    assert (found["mean_failed"], found["availability"]) == (4, 0)
    assert found["mttf"] == pytest.approx(1 / 2 + 1 / 1.5 + 1 / 1, rel=1e-14)


def test_several_closed_classes_are_weighted_and_announced():
    with pytest.warns(optq.Notice, match="2 closed classes"):
        found = Listed([(0, 1, 1), (0, 2, 3), (2, 3, 1), (3, 2, 2)]).distribution()
    assert in_order(found) == pytest.approx([0, 0.25, 0.5, 0.25], abs=1e-15)


def test_mttf_of_a_very_rare_failure():
    passage, total = Fraction(0), Fraction(0)
    for n in range(21):
        passage = (1 + passage) / ((30 - n) * Fraction(1, 2**20)) if n else Fraction(2**20, 30)
        total += passage
    found = Workshop(machines=30, failure_rate=2.0**-20, tolerated=20).solve()["mttf"]
    assert found == pytest.approx(float(total), rel=1e-13) and found > 1e90


def test_mttf_is_infinite_if_failure_can_be_escaped_and_zero_if_down_at_the_start():
    assert Listed([(0, 1, 1), (0, 2, 1)], down=(2,)).solve(measures="mttf") == {"mttf": math.inf}
    assert Listed([(0, 1, 1), (1, 0, 1)], down=(0,)).solve()["mttf"] == 0


def test_a_cost_does_not_depend_on_its_batch_even_with_zero_rates():
    variables = {"breakdown_rate": (0, 2), "repair_rate": (0, 2), "stay_probability": (0, 1)}
    problem = optq.Problem("hybrid_vacation", variables, "mean_failed + p_repair + at(mean_failed, 2)")
    designs = np.random.default_rng(0).choice([0, 0.3, 0.7, 1], (61, 3))
    costs = problem(designs)
    assert costs.tolist() == [problem(design) for design in designs]
    for design, cost in zip(designs[:20], costs):
        model = HybridVacation(**dict(zip(variables, design)))
        steady = model.solve()
        assert cost == pytest.approx(steady["mean_failed"] + steady["p_repair"] + model.solve(at=2)["mean_failed"])


def test_threads_change_nothing(monkeypatch):
    problem = optq.load_study("hybrid_vacation").problem
    designs = np.random.default_rng(0).uniform(4, 10, (9001, 2))
    monkeypatch.setenv("OPTQ_THREADS", "3")
    shared = problem(designs)
    monkeypatch.setenv("OPTQ_THREADS", "1")
    assert np.array_equal(shared, problem(designs))


@dataclass(frozen=True)
class Independent(optq.MarkovModel):
    """Birth–death chains side by side, which makes a wide chain with a product form."""

    sizes: tuple[int, ...]
    ratio: float = 0.8
    slowness: float = 1.0

    def start(self):
        return (0,) * len(self.sizes)

    def transitions(self, state):
        for i, (n, size) in enumerate(zip(state, self.sizes)):
            for step, rate in ((1, self.ratio), (-1, 1)):
                if 0 <= n + step < size:
                    yield (*state[:i], n + step, *state[i + 1 :]), rate * (i + 1) * (self.slowness if i == 0 else 1)

    def rewards(self, state):
        return {"total": sum(state)}

    def expected(self):
        return sum(np.average(range(size), weights=self.ratio ** np.arange(size)) for size in self.sizes)


def test_a_wide_chain_is_reordered():
    model = Independent((40, 50))
    assert model.solve()["total"] == pytest.approx(model.expected(), rel=1e-13)


def test_a_chain_too_wide_to_eliminate_is_iterated(monkeypatch):
    monkeypatch.delattr(irreducible, "Eliminated")
    model = Independent((2,) * 14)
    assert model.solve()["total"] == pytest.approx(model.expected(), rel=1e-9)


rates, shares = st.floats(0.05, 20), st.floats(0.05, 0.95)
shops = {"machines": st.integers(1, 8), "spares": st.integers(0, 4), "failure_rate": rates, "service_rate": rates}
vacations = st.builds(
    HybridVacation,
    **shops,
    **dict.fromkeys(["spare_failure_rate", "retrial_rate", "return_rate", "breakdown_rate", "repair_rate"], rates),
    **dict.fromkeys(["stay_probability", "vacation_stay_probability", "major_breakdown_probability"], shares),
    vacation_service_rates=st.lists(rates, min_size=1, max_size=4),
)
feedbacks = st.builds(
    SparesFeedback,
    **shops,
    repairers=st.integers(1, 4),
    spare_failure_rate=st.just(0) | rates,
    pass_probability=shares,
    spare_failures=st.sampled_from(["remaining", "constant"]),
    uninspected=st.lists(st.integers(1, 6), max_size=2),
)


@given(vacations | feedbacks)
def test_probabilities_sum_to_1_flows_balance_and_a_long_transient_arrives(model):
    found = model.distribution()
    inflow, outflow = dict.fromkeys(found, 0.0), dict.fromkeys(found, 0.0)
    for state, p in found.items():
        for target, rate in model.transitions(state):
            if rate:
                inflow[target] += p * rate
                outflow[state] += p * rate
    assert sum(found.values()) == pytest.approx(1, abs=1e-14)
    assert inflow == pytest.approx(outflow, rel=1e-12, abs=0)
    if not getattr(model, "uninspected", ()):  # an uninspected level can take for ever to reach
        assert model.distribution(at=1e7) == pytest.approx(found, abs=1e-10)
