"""The sentences about proofs, rounding, ties and policies, each with a test that a wrong condition would fail."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest
from policy.decision_problems import CREW, LOST, SMALL, SPEED, Tables, shop, shop_tables
from proof.textbook_queues import Chain, Unbounded, exact_length
from pytest import approx
from results.test_sentences import check_rows_exist, check_sentences_have_rows

import optq
from optq.optimizers.proven import proven_if_cheap

SENTENCES = {
    "optq/results/proof.py": {
        "Proven: ": "test_a_small_cost_is_proven_relatively",
        "no feasible … within the bounds": "test_no_design_on_a_fine_grid_is_below_the_bound",
        "So far, ": "test_the_bound_rises_with_the_budget_and_is_true_at_each",
        "The proof found this design": "test_a_small_cost_is_proven_relatively",
        "no design within the bounds is feasible": "test_infeasibility_is_proven_or_refuted",
        "There is no proof": "test_no_proof_says_why",
        "was interrupted": "test_ctrl_c_gives_the_bound_so_far",
        "cannot be bounded more closely": "test_a_zero_over_zero_is_named",
        "the budget ran out": "test_a_proof_that_runs_out_counts_its_boxes",
        "for one design at a time": "test_a_refusal_names_the_planners_route",
        "Its route is": "test_a_refusal_names_the_planners_route",
        "It is not solved by": "test_a_refusal_names_the_planners_route",
        "starts from one that is feasible": "test_a_policy_without_a_bound_says_why",
        "gives no closer bound": "test_a_policy_short_of_a_draw_is_not_proven",
    },
    "optq/results/cautions.py": {
        "loses its digits at this design": "test_a_cost_without_digits_is_flagged",
        "loses its digits near": "test_noise_beside_a_bound_does_not_win",
    },
    "optq/optimizers/winner.py": {"rounding leaves it open": "test_noise_does_not_meet_a_constraint"},
    "optq/results/design.py": {"met": "test_a_tie_meets_a_limit_unless_it_is_strict"},
    "optq/policy/bound.py": {
        "the queue is unbounded": "test_a_policy_without_a_bound_says_why",
        "a real that is chosen once": "test_a_policy_without_a_bound_says_why",
        "designs has its own policy": "test_a_policy_without_a_bound_says_why",
    },
    "optq/optimizers/by_state.py": {"No feasible policy was found": "test_constraints_that_no_policy_meets"},
    "optq/results/best_policy.py": {
        "Choose ": "test_any_chain_against_a_linear_program",
        "in every state": "test_a_policy_that_saves_nothing_says_so",
        " from ": "test_runs_of_states_in_words",
        "does as well": "test_a_policy_that_saves_nothing_says_so",
        "so the policy": "test_runs_of_states_in_words",
        "with one value for all states": "test_an_infinite_loss_forbids_an_action",
        "runs of states in which most time": "test_a_long_table_keeps_the_likeliest_runs",
        "The queue has no bound": "test_the_last_level_is_all_but_never_passed",
        "holds for the mean over time": "test_a_mix_is_said_with_the_best_deterministic_policy",
        "binds: at the margin": "test_a_multiplier_is_the_slope_of_the_cost",
        "Policy iteration ended": "test_any_chain_against_a_linear_program",
        "had its own best policy": "test_an_integer_that_is_chosen_once",
        "the policy mixes at": "test_a_mix_is_said_with_the_best_deterministic_policy",
        "It mixes in": "test_mixes_that_are_not_listed_are_counted",
        "No deterministic policy": "test_constraints_against_a_linear_program_and_every_deterministic_policy",
        "with one action in each state": "test_constraints_against_a_linear_program_and_every_deterministic_policy",
    },
    "optq/results/policy_cautions.py": {
        "is on its max": "test_the_time_on_the_max_is_the_true_share",
        "comes to rest": "test_a_policy_that_gives_up_is_pointed_out",
        "acts as a capacity": "test_only_a_capacity_is_warned_of",
        "its value is arbitrary": "test_only_a_variable_without_effect_is_arbitrary",
        "A draw at the start": "test_a_constraint_that_only_a_draw_between_closed_classes_would_meet_cheaply",
        "No constant design keeps the queue stable": "test_stability_is_doubted_only_if_no_constant_design_has_it",
    },
}
CHECKED_IN_FULL = ["proof.py", "best_policy.py", "policy_cautions.py"]

pytestmark = pytest.mark.filterwarnings("ignore::optq.Notice")


def test_each_row_names_a_sentence_and_a_test_that_exist():
    check_rows_exist(SENTENCES)


@pytest.mark.parametrize("name", CHECKED_IN_FULL)
def test_each_sentence_has_a_row(name):
    check_sentences_have_rows(SENTENCES, name)


def nothing():
    return {}


def whole(low, high, **more):
    return {"min": low, "max": high, "integer": True, **more}


def said(result):
    return " ".join([result.headline(), *result.notes()])


def table_problem(moves, gain, actions=2):
    """A discrete model from two functions of the state and the action."""

    @dataclass(frozen=True)
    class Table(optq.DiscreteModel):
        action: int = 0

        def start(self):
            return 0

        def transitions(self, state):
            return moves(state, self.action)

        def rewards(self, state):
            return {"gain": gain(state, self.action)}

    return optq.Problem(Table, {"action": whole(0, actions - 1, by_state=True)}, profit="gain")


# Ties.


@pytest.mark.parametrize(("sign", "right"), [("<=", 3), ("<", 4)])
@pytest.mark.parametrize("error", [-3e-13, 0, 3e-13])
def test_a_tie_meets_a_limit_unless_it_is_strict(sign, right, error):
    def queue(mu):
        return {"L": 2 / (mu - 2) + error}

    problem = optq.Problem(queue, {"mu": whole(3, 5)}, "mu", f"L {sign} 2")
    best = optq.minimize(problem, prove=True)
    assert best.cost == right and best.proof.closed and best.bound <= right
    assert problem.solve({"mu": 3}).feasible == (right == 3)


def test_a_miss_beyond_the_tolerance_is_a_miss():
    def solved(value, limit):
        return optq.Problem(lambda x: {"y": x}, {"x": (0, 9)}, "x", limit).solve({"x": value})

    assert not solved(2 + 1e-10, "y <= 2").feasible and solved(2 + 1e-11, "y - 2 <= 0").feasible
    assert not solved(1 - 1.01e-12, "y >= 0.999999999999").feasible
    assert not solved(1.001e-20, "y <= 1e-20").feasible
    assert solved(3, "0.1 * x <= 0.3").feasible and not solved(3 + 1e-12, "0.1 * x <= 0.3").feasible


def test_a_tie_does_not_open_the_pole_that_a_constraint_guards():
    def queue(mu):
        return {"L": 3 / (mu - 3), "load": 3 / mu}

    for optimizer in ("auto", "de"):
        best = optq.minimize(optq.Problem(queue, {"mu": (1, 9)}, "3 * L + mu", "load <= 1"), optimizer, prove=True)
        assert best.cost == approx(9) and best.proof.closed


@pytest.mark.parametrize("room", [3, 4, 5, 6])
def test_a_policy_may_tie_with_its_limit(room):
    """Only the fastest rate in every busy state meets it."""
    limit = exact_length(2, 3, 1, room)

    def best(sign):
        constraint = f"L {sign} {limit.numerator} / {limit.denominator}"
        variables, parameters = {"mu": whole(1, 3, by_state=True)}, {"lam": 2, "room": room}
        return optq.minimize(optq.Problem(Chain, variables, "mu", constraint, parameters=parameters), prove=True)

    idle = 1 / sum((2 / 3) ** n for n in range(room + 1))
    tied = best("<=")
    assert tied.cost == approx(3 - 2 * idle) and tied.proof.closed and not tied.mixes
    with pytest.raises(optq.InfeasibleError):
        best("<")


# Rounding.


def stock(theta):
    return {"H": 2.0 if theta == 0 else (math.exp(2 * theta) - 2 * theta - 1) / theta**2}


def test_noise_beside_a_bound_does_not_win():
    theta = np.linspace(0, 1, 100_001)
    series = sum(2**k * theta ** (k - 2) / math.factorial(k) for k in range(2, 30))
    best = optq.minimize(optq.Problem(stock, {"theta": (0, 1)}, "10 * H + 20 * (1 - theta) ** 2"))
    assert best.cost == approx((10 * series + 20 * (1 - theta) ** 2).min()) and "loses its digits near" in said(best)


def test_noise_does_not_meet_a_constraint():
    """H is at least 2, and is computed as 0 or less."""
    with pytest.raises(optq.InfeasibleError, match="rounding leaves it open"):
        optq.minimize(optq.Problem(stock, {"theta": (1e-18, 2e-18)}, "theta", "H <= 1"), "random", evaluations=200)


def test_a_cost_without_digits_is_flagged():
    def best(cost):
        return optq.minimize(optq.Problem(nothing, {"x": (0.5, 0.99999)}, cost))

    lossy = best("1 - 3 * x + 3 * x ** 2 - x ** 3 + 1e-12")
    assert "loses its digits at this design" in said(lossy)
    assert not any("digits" in said(best(cost)) for cost in ("(1 - x) ** 3 + 1e-12", "1e9 * (x * x - 1.2 * x + 0.36)"))


def test_a_proof_takes_no_noise_for_a_cheaper_design():
    def finite_queue(mu, room):
        r = 3 / mu
        if r == 1:
            return {"L": room / 2}
        return {"L": r * (1 - (room + 1) * r**room + room * r ** (room + 1)) / ((1 - r) * (1 - r ** (room + 1)))}

    problem = optq.Problem(finite_queue, {"mu": (0.5, 8), "room": whole(6, 8)}, "6 * L + 3 * mu")
    found = optq.minimize(problem)
    assert proven_if_cheap(problem, found, improve=None).cost == found.cost
    assert found.cost == approx(6 * exact_length(3, found.variables["mu"], 1, 6) + 3 * found.variables["mu"])


# Proofs.


def test_a_small_cost_is_proven_relatively():
    def down(a, b, c):
        return {"U": 0.01**a + 0.02**b + 0.005**c}

    problem = optq.Problem(down, {name: whole(1, 12) for name in "abc"}, "U", "3 * a + 5 * b + 4 * c <= 90")
    least = min(down(*n)["U"] for n in itertools.product(range(1, 13), repeat=3) if np.dot(n, [3, 5, 4]) <= 90)
    searched, best = (optq.minimize(problem, "random", evaluations=300, prove=prove) for prove in (False, True))
    assert best.proof.closed and best.cost * (1 - best.proof.gap) <= least <= best.cost
    assert best.proof.replaced == searched.cost > 1.01 * least


def test_no_share_is_given_of_a_cost_of_zero():
    best = optq.minimize(optq.Problem(nothing, {"x": (0, 1)}, "x * x - 0.6 * x + 0.09"), prove=True)
    assert best.proof.closed and -1e-9 <= best.bound <= 0 and "%" not in best.notes()[-1]


def test_a_proof_that_runs_out_counts_its_boxes():
    problem = optq.Problem(Unbounded, {"mu": (1, 20)}, "L + 5 * mu", parameters={"lam": 4})
    best = optq.minimize(problem, gap=1e-9, evaluations=40)
    assert best.proof.boxes <= 40 and f"ran out after {best.proof.boxes} boxes" in said(best)


@dataclass(frozen=True)
class SecondService(optq.MarkovModel):
    first: float
    second: float

    def start(self):
        return 0, 0

    def level(self, state):
        return state[0]

    def transitions(self, state):
        waiting, again = state
        finishing = min(waiting, 2 - again) * self.first
        yield (waiting + 1, again), 20.0
        yield (waiting - 1, again), finishing / 2
        yield (waiting - 1, again + 1), finishing / 2
        yield (waiting, again - 1), again * self.second

    def rewards(self, state):
        return {"present": sum(state)}


def test_boxes_that_are_wholly_unstable_hold_up_no_proof():
    problem = optq.Problem(
        SecondService, {"first": (1, 60), "second": (1, 60)}, "250 * present + 15 * first + 30 * second"
    )
    assert optq.minimize(problem, prove=True, evaluations=5_000).proof.closed


def test_a_refusal_names_the_planners_route():
    @dataclass(frozen=True)
    class Impatient(Unbounded):
        def transitions(self, n):
            yield n + 1, self.lam
            yield n - 1, self.mu * min(n, 1) + 0.1 * n

    best = optq.minimize(optq.Problem(Impatient, {"mu": (1, 5)}, "L + mu", parameters={"lam": 1}), prove=True)
    reason = best.proof.reason
    assert "Its route is: truncation" in reason and "not solved by QBD" in reason and "estimated" not in reason


# Policies.


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_of_a_policy_against_a_linear_program(seed):
    """The odd seeds have a constraint, and the even ones transient states and several closed classes."""
    tables = Tables.random(seed, kinds=2, ring=seed % 2, density=0.3 if seed % 2 else 0.1)
    limits = [tables.rewards[1].mean(axis=0).max()] if seed % 2 else []
    least = tables.linear_program(limits)
    best = optq.minimize(tables.problem(limits), gap=1e-8)
    assert best.proof.closed and best.bound == approx(least, rel=1e-7) and "no feasible policy" in said(best)


def test_the_bound_of_a_poor_policy_is_still_true(monkeypatch):
    monkeypatch.setattr("optq.policy.policy_iteration.GAIN", 0.3)  # so that policy iteration stops early
    stopped_early = 0
    for seed in range(6):
        tables = Tables.random(seed, ring=True)
        best, least = optq.minimize(tables.problem(), prove=True), tables.linear_program()
        assert best.bound <= least
        stopped_early += best.cost > 1.01 * least
    assert stopped_early


def test_the_bound_for_a_real_action_and_an_integer_that_is_chosen_once():
    variables = SPEED | {"repairers": whole(1, 2)}
    best = optq.minimize(shop(variables, f"{LOST} + 4000 * service_rate ** 2 + 5 * repairers", **SMALL), gap=1e-5)
    rates = np.linspace(0.1, 1, 200)
    on_grid = min(shop_tables([(n, x) for x in rates], 4000 * rates**2 + 5 * n).linear_program() for n in (1, 2))
    assert best.proof.closed and on_grid * (1 - 1e-3) <= best.bound <= on_grid


def test_a_well_that_policy_iteration_misses_is_not_proven_away():
    well = "- 90 * exp(-((mu - 2.2371) / 1e-4) ** 2)"
    variables, parameters = {"mu": {"min": 1, "max": 5, "by_state": True}}, {"lam": 1, "room": 3}
    problem = optq.Problem(Chain, variables, f"L + mu {well}", parameters=parameters)
    assert optq.minimize(problem, prove=True).bound <= problem.solve({"mu": 2.2371}).cost


def test_a_policy_short_of_a_draw_is_not_proven():
    rates = np.zeros((2, 2, 2))
    rates[1, 0, 1] = 1
    best = optq.minimize(Tables(rates, np.array([[[1, 5]] * 2, [[4, 0]] * 2], float)).problem([1]), prove=True)
    assert best.cost == 5 and best.bound <= 4 and "no closer bound" in said(best)


def test_a_policy_without_a_bound_says_why():
    def reason(problem):
        best = optq.minimize(problem, prove=True, evaluations=3)
        assert best.bound is None
        return best.proof.reason

    speed, finite = {"mu": whole(2, 3, by_state=True)}, {"lam": 1, "room": 2}
    assert "unbounded" in reason(optq.Problem(Unbounded, speed, "L + mu", parameters={"lam": 1}))
    assert "x is a real" in reason(optq.Problem(Chain, speed | {"x": (0, 1)}, "L + mu + x", parameters=finite))
    assert "of 500 designs" in reason(optq.Problem(Chain, speed | {"x": whole(1, 500)}, "L + x", parameters=finite))
    with pytest.raises(optq.InfeasibleError, match="starts from one that is feasible"):
        reason(optq.Problem(Chain, speed, "mu", "L <= 0.01", parameters=finite))


def test_a_reward_that_is_earned_once_has_a_mean_of_zero():
    best = optq.minimize(table_problem(lambda state, _: {1: 1}, lambda state, action: action * (state == 0)))
    assert best.profit == 0 and best.time_shares == [0, 1] and "does as well" in said(best)


def test_an_infinite_loss_forbids_an_action():
    """A new asset cannot be replaced, nor an old one kept. Keeping it three years earns (45 + 35 + 20 - 25) / 4."""

    def problem(forbidden):
        gains = [[45, 35, 20, 0, forbidden], [forbidden, -25, -25, -25, -25]]
        return table_problem(lambda age, renew: {0 if renew else min(age + 1, 4): 1}, lambda age, x: gains[x][age])

    best = optq.minimize(problem(-math.inf), prove=True)
    assert best.profit == approx(18.75) and best.proof.closed and "with one value for all states" in said(best)
    with pytest.raises(optq.InputError, match="infinitely good"):
        optq.minimize(problem(math.inf))


def test_only_a_variable_without_effect_is_arbitrary():
    """Either value earns nothing if it is held throughout."""
    with pytest.warns(optq.Notice, match="arbitrary"):
        optq.minimize(table_problem(lambda state, _: {1 - state: 1}, lambda state, _: state))
    best = optq.minimize(table_problem(lambda state, _: {1 - state: 1}, lambda state, x: (-1) ** (state + x)))
    assert best.profit == 1 and "arbitrary" not in said(best)


def test_only_a_capacity_is_warned_of():
    admission = table_problem(lambda n, admit: {min(n + admit, 9): 0.5, max(n - 1, 0): 0.4}, lambda n, x: 3 * x - n)
    servers_on = table_problem(lambda _, wanted: {wanted: 1}, lambda on, wanted: abs(on - wanted), actions=4)
    room = table_problem(lambda n, top: {n + (n < top): 0.5, max(n - 1, 0): 0.1}, lambda n, x: n - 0.1 * x, actions=4)
    warned = ["acts as a capacity" in said(optq.minimize(problem)) for problem in (admission, servers_on, room)]
    assert warned == [False, False, True]


def test_a_policy_that_saves_nothing_says_so():
    best = optq.minimize(table_problem(lambda state, _: {1 - state: 1}, lambda _, action: action))
    assert "action = 1 in every state" in said(best) and "does as well" in said(best)
    assert "comes to rest" not in said(best)


def test_the_time_on_the_max_is_the_true_share():
    best = optq.minimize(table_problem(lambda n, _: {(n + 1) % 4: 1}, lambda n, x: -x if n else x, actions=3))
    assert "action is on its max, 2, for 25% of the time" in said(best)
    assert "on its max" not in said(optq.minimize(shop(CREW, f"{LOST} + 3000 * repairers", **SMALL)))


def test_a_long_table_keeps_the_likeliest_runs():
    best = optq.minimize(
        table_problem(lambda n, _: {min(n + 1, 39): 0.6, max(n - 1, 0): 0.3}, lambda n, x: (n + x) % 2)
    )
    assert "the 30 runs" in said(best) and best.tables()[0]["state"] == [str(n) for n in range(10, 40)]


def test_mixes_that_are_not_listed_are_counted(monkeypatch):
    monkeypatch.setattr("optq.results.best_policy.LISTED_MIXES", 0)
    best = optq.minimize(shop(CREW, "repairers", "availability >= 0.9"))
    assert "It mixes in 1 more" in said(best) and len(best.mixes) == 1


def test_the_last_level_is_all_but_never_passed():
    best = optq.minimize(optq.Problem(Unbounded, {"mu": whole(9, 10, by_state=True)}, "L", parameters={"lam": 9}))
    assert 0.9 ** (best.last_level + 1) < 1e-10 and f"up to level {best.last_level:,}," in said(best)
    assert "keeps the queue stable" not in said(best)


def test_stability_is_doubted_only_if_no_constant_design_has_it():
    @dataclass(frozen=True)
    class TwoStages(optq.MarkovModel):
        """The server works on only one stage of a job at a time."""

        stage: int = 0

        def start(self):
            return 0, 0

        def level(self, state):
            return state[0]

        def transitions(self, state):
            n, reached = state
            yield (n + 1, reached), 1.0
            if n and reached == self.stage:
                yield (n - reached, 1 - reached), 8.0

        def rewards(self, state):
            return {"L": state[0]}

    best = optq.minimize(optq.Problem(TwoStages, {"stage": whole(0, 1, by_state=True)}, "L"))
    assert best.cost == approx(0.25 + 0.25**2 * 1.5 / (2 * 0.75)) and "No constant design keeps" in said(best)
