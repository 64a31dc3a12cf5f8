"""What is said of a search and its analyses, on problems whose answers are known. See test_sentences.py."""

import dataclasses
import itertools
import math
import re

import numpy as np
import pytest
from pytest import approx
from support import Queue

import optq
from optq.results.evidence import Evidence


def whole(low, high):
    return {"min": low, "max": high, "integer": True}


def posed(variables, cost=None, constraints=None, **more):
    return optq.Problem(lambda: {}, variables, cost, constraints, **more)


def said(result):
    return " ".join([result.headline(), *result.notes()])


def best_of(*arguments, **more):
    return optq.minimize(posed(*arguments, **more), starts=2)


def test_the_decision():
    assert best_of({"x": (1, 9)}, "x + 4 / x").headline() == "Choose x = 2, for a total cost of 4."
    assert best_of({"x": (1, 9)}, profit="5 - x - 4 / x").headline() == "Choose x = 2, for a total profit of 1."
    assert optq.minimize(optq.Problem(Queue(1, 2), cost="3 * mean")).headline() == "The total cost is 3."


@pytest.mark.parametrize(
    ("current", "limit", "expected"),
    [
        (4, None, "That saves 1 (20.0%) against today's 5."),
        (2, "x >= 4", "That costs 1 (25.0%) more than today's 4, which misses a constraint."),
        (0, None, "Today's design has no finite cost: it is unstable or invalid."),
    ],
)
def test_the_comparison_with_today(current, limit, expected):
    assert best_of({"x": {"min": 1, "max": 9, "current": current}}, "x + 4 / x", limit).headline().endswith(expected)


def test_the_defaults_that_are_named_were_not_set():
    [note] = optq.Problem(Queue, cost="mean", parameters={"service_rate": 5}).solve().notes()[-1:]
    assert note.startswith("Left at the model's defaults: arrival_rate = 1") and "service_rate" not in note


def test_bounds_and_constraints_bind_with_their_true_prices():
    """x + 4/x has the slope 3/4 at 4, and without the limit it is 1 lower."""
    on_bound, held = said(best_of({"x": (4, 9)}, "x + 4 / x")), best_of({"x": (1, 9)}, "x + 4 / x", {"far": "x >= 4"})
    assert "x is on its min, 4. A wider range may hold a better design." in on_bound
    assert "The min of x binds: relaxing it by 0.1 saves about 0.075." in on_bound
    assert "'far' binds: relaxing it by 0.1 saves about 0.075, and dropping it saves at least" in said(held)
    assert 0.9 < held.evidence.binding[0]["saving_without"] <= 1
    free = said(best_of({"x": (1, 9)}, "x + 4 / x", "x <= 4"))
    assert "binds" not in free and "is on its" not in free
    assert "wider" not in said(best_of({"x": (0, 9)}, "x + 1"))


def test_the_items_of_a_vector_share_a_sentence():
    found = said(best_of({"x": {"min": 1, "max": 9, "size": 3}}, "sum(x * w)", constants={"w": [1, 5, -2]}))
    assert "2 items of x are on their min." in found
    assert "by 0.1 saves about 0.5. That is for the item that matters most, of 2 that bind." in found


def test_smooth_kinked_and_jumping_optima():
    smooth, kinked = (
        said(best_of({"x": (1, 9)}, "x + 4 / x")),
        said(best_of({"x": (1, 9)}, "1 + max(3 - x, 9 * (x - 3))")),
    )
    jumping = said(best_of({"x": (1, 9)}, "12 / x + 2 * ceil(x / 3)"))
    assert "no small change of the rates helps" in smooth and "kink" not in smooth and "jumps" not in smooth + kinked
    assert "the cost has a kink here" in kinked and "no small change" not in kinked
    assert "The cost or a constraint jumps right beside the chosen x." in jumping
    assert "2 of 2 independent starts reached this cost." in smooth and "This is evidence, not a proof" in smooth


def test_starts_that_all_missed_are_not_said_to_agree():
    """Only a scan of the range meets the needle at its very middle."""
    problem = posed({"x": (0, 1)}, "2 + x - 2 * max(0, 1 - 1e7 * abs(x - 0.5))")
    assert optq.minimize(problem, starts=1).cost == approx(0.5)
    assert Evidence(starts=3).findings() == ["None of 3 independent starts reached this cost; a later move found it."]


def test_only_the_combinations_that_were_polished_are_counted():
    few, many = (best_of({"n": whole(1, most), "x": (0, 9)}, "n + (x - 1)^2") for most in (3, 90))
    assert "All 3 combinations of integers and choices were tried." in said(few)
    assert 6 <= int(re.search(r"a rough search of the rates, and the (\d+) most promising", said(many))[1]) < 90


def test_a_variable_with_a_narrow_effect_is_not_arbitrary():
    assert "arbitrary" not in said(best_of({"x": (0, 1), "y": (1, 2)}, "y + max(0, 1 - 50 * abs(x - 0.44))"))
    assert "x changes neither the cost nor" in said(best_of({"x": (0, 1), "y": (1, 2)}, "y + 0 * x"))


def test_a_choice_by_state_is_not_arbitrary_because_its_constant_values_tie():
    @dataclasses.dataclass(frozen=True)
    class Crop(optq.MarkovModel):
        cut: int = 0

        def start(self):
            return 0

        def transitions(self, ripe):
            yield 1 - ripe, self.cut if ripe else 1 - self.cut

        def rewards(self, ripe):
            return {"harvest": ripe * self.cut}

    problem = optq.Problem(Crop, {"cut": {"choices": [0, 1], "by_state": True}}, profit="harvest")
    with pytest.warns(optq.Notice) as notices:
        optq.errors.notice("so that there is one")
        assert optq.minimize(problem).profit == approx(0.5)
    assert not [each for each in notices if "arbitrary" in str(each.message) or "changes none" in str(each.message)]


def test_the_range_of_an_integer_spans_its_valleys():
    problem = posed({"size": whole(1, 60)}, "ceil(100 / size) * (size + 1) + 100")
    within = [size for size in range(1, 61) if math.ceil(100 / size) * (size + 1) + 100 <= 1.01 * 202]
    found = optq.sensitivity(problem)
    assert found.ranges["size"] == [within[0], within[-1]] and not found.partly_tried
    assert "Some values inside the range of size are not within 1%." in found.notes()


def test_the_range_of_a_real_spans_a_valley_between_the_scanned_values():
    found = optq.sensitivity(posed({"x": (0, 10)}, "min(1 + (x - 2)^2, 1.0075 + 100 * (x - 7.012)^2)"))
    assert found.ranges["x"] == approx([1.9, 7.017]) and found.with_gaps == ["x"]


def test_ranges_keep_the_constraints_and_admit_untried_values():
    found = optq.sensitivity(
        posed({"n": whole(1, 10**6), "x": (0, 1e21)}, "100 + (n - 50)^2 / 25 + (x - 3)^2", "x <= 3.5")
    )
    assert found.ranges["x"] == approx([2, 3.5], rel=1e-5) and found.ranges["n"] in ([45, 55], [46, 54])
    assert "Not every value of n was tried, so others may be within 1% too." in found.notes() and not found.with_gaps


def test_notes_on_elasticities_appear_only_where_they_hold():
    def notes(cost, limit=None):
        return " ".join(optq.sensitivity(posed({"x": (1, 9)}, cost, limit, constants={"a": 4})).notes())

    assert not re.search("binds|can break|jump|cannot change", notes("x + a / x", "x <= 2 * a"))
    assert "A constraint binds" in notes("x + 4 / x", "x >= a")
    assert "A change of 1% in a can break a constraint" in notes("x + 4 / x", "a <= 4.02")
    assert "the least change of a makes the cost or a constraint jump" in notes("x + 4 / x + a + floor(a)")


def test_an_input_that_the_model_ties_to_another_cannot_change_by_itself():
    def split(x, p=0.25, q=0.75):
        if p + q != 1:
            raise optq.InputError("p and q must add up to 1.")
        return {"y": p * x + q / x}

    assert (
        "These cannot change by themselves: p, q." in optq.sensitivity(optq.Problem(split, {"x": (1, 9)}, "y")).notes()
    )


def test_a_sweep_counts_its_points_and_says_what_it_holds():
    problem = optq.Problem(Queue(), {"service_rate": (3, 4)}, "mean + 9 * service_rate", "mean <= 2")
    held = optq.sweep(problem, {"arrival_rate": [1, 2.5, 3.5, 5]}).notes()
    assert held == [
        "Held fixed: service_rate = 3.",
        "2 of 4 points have no steady state.",
        "1 of 4 points miss a constraint.",
    ]
    assert optq.sweep(problem, {"arrival_rate": [2.5]}, optimize=True).notes() == [
        "The design is optimized again at each point."
    ]


def test_a_front_says_what_it_sets_aside_and_misses():
    problem = optq.Problem(Queue(), {"service_rate": (1.5, 5)}, "service_rate", {"short": "mean <= 0.5"})
    front = optq.tradeoff(problem, minimize="mean", levels=[1, 0.1])
    assert front.costs == approx([2]) and front.notes() == [
        "The constraint 'short' is set aside here, so that the whole front shows.",
        "No design was found that reaches 0.1.",
    ]


def drawn(variables, cost, constraints=None, ends=(0, 1), names="u", **more):
    problem = posed(variables, cost, constraints, constants=dict.fromkeys(names, sum(ends) / 2))
    return optq.uncertainty(problem, inputs=dict.fromkeys(names, ends), draws=40, **more)


def test_intervals_hold_one_by_one_and_less_often_together():
    found = drawn({"x": (-1, 2), "y": (-1, 2)}, "1 + (x - u)^2 + (y - v)^2 + u", names="uv", level=0.5)
    assert [found.variables["x"], found.variables["y"]] == [approx([0.25, 0.75], abs=1e-3)] * 2
    assert found.headline().startswith("Each of these holds in about 50% of 40 draws")
    assert 15 <= int(re.search(r"They hold together in (\d+)%", found.headline())[1]) <= 35  # 25 for independent inputs
    assert "The nominal design costs 0.167 (11%) more than a draw's own best" in found.headline()  # two variances
    assert "found nothing better" in said(found)


def test_a_design_that_suits_every_draw():
    found = drawn({"n": whole(1, 5)}, "(n - 2)^2 + u")
    assert "does as well as each draw's own best. It is also the robust design." in found.headline()
    assert not found.warnings()
    alone = optq.uncertainty(posed({}, "u", constants={"u": 0.5}), inputs={"u": (0, 1)}, draws=40)
    assert alone.headline() == "In 90% of 40 draws of the uncertain inputs, the cost is from 0.05 to 0.95."


def test_the_shares_of_the_draws():
    found = said(drawn({"x": (0.25, 2)}, "x", {"enough": "x >= u"}))
    assert "In 25% of the draws the best value of x is on a bound" in found
    assert "misses 'enough' in 50% of the draws" in found and "The robust design is x = 0.8875" in found

    def priced(kind: str, u=0.5):
        return {"price": u if kind == "rent" else 0.75}

    problem = optq.Problem(priced, {"kind": {"choices": ["rent", "buy"]}}, "price")
    found = said(optq.uncertainty(problem, inputs={"u": (0, 1)}, draws=40))
    assert "The best value of kind is rent in 75% and buy in 25% of the draws." in found


def test_the_share_in_which_the_nominal_design_is_unstable():
    problem = optq.Problem(Queue(), {"service_rate": (1, 9)}, "mean + service_rate")
    found = optq.uncertainty(problem, {"service_rate": 2.5}, inputs={"arrival_rate": (1, 3)}, draws=20)
    assert "is unstable or invalid in 25% of the draws" in found.headline()


def test_a_full_search_that_does_better_is_reported():
    """Above u = 0.9 a far integer is cheaper, and no step leads there."""
    found = drawn({"n": whole(1, 40)}, "min(1 + u + abs(n - 3), 3.7 - 2 * u + 9 * abs(n - 31))")
    assert re.search(r"did up to 15\.\d\d% better", said(found)) and found.optima["n"].count(31) == 4


def test_draws_without_a_design_against_trying_everything():
    def series(a, b, c, d, e, q=0.2):
        return {"R": math.prod(1 - (k * q) ** n for k, n in zip((1, 1.5, 0.5, 2, 1.2), (a, b, c, d, e)))}

    limits = ["3*a + 5*b + 7*c + 2*d + 4*e <= 86", "R >= 0.97"]
    problem = optq.Problem(series, dict.fromkeys("abcde", whole(2, 8)), "a + b + c + d + e", dict(zip("wr", limits)))
    designs = np.array(list(itertools.product(range(2, 9), repeat=5)))
    light = designs[designs @ [3, 5, 7, 2, 4] <= 86].T
    without = sum(series(*light, q)["R"].max() < 0.97 for q in 0.15 + 0.1 * (np.arange(50) + 0.5) / 50)
    found = optq.uncertainty(problem, inputs={"q": (0.15, 0.25)}, draws=50)
    assert without == 5 and f"found no feasible design in {without} of 50 draws" in found.headline()
    assert found.robust is not None and found.robust.misses["r"] == approx(0.1)


def test_a_fitted_time_among_choices_is_said_to_be_held():
    lives = [optq.fit(np.arange(1, 21) * scale, dist="weibull") for scale in (1, 2)]
    variables = {"life": {"choices": lives}, "age": (5, 30)}
    problem = optq.Problem(
        "age_replacement", variables, "u * failure_frequency + planned_frequency", constants={"u": 5}
    )
    found = optq.uncertainty(problem, inputs={"u": (4, 6)}, draws=20)
    assert list(found.inputs) == ["u"] and "held at their estimates, and not drawn: life" in found.warnings()[-1]


@pytest.mark.parametrize(("limit", "said"), [(0.25, "by a tie, which a strict"), (0.2, "by 0.05")])
def test_a_strict_limit_that_is_only_reached_is_called_a_tie(limit, said):
    problem = optq.Problem(lambda n: {"wait": 1 / n}, {"n": {"choices": [2, 4]}}, "n", f"wait < {limit}")
    with pytest.raises(optq.InfeasibleError, match=said):
        optq.minimize(problem)
