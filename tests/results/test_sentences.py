"""The sentences that optq can print about an answer, each with a test in which a wrong condition would make it false.

The table goes by source file, and names each sentence by some of its words. Those about proofs, rounding and policies
are listed in the file beside this one.
"""

import ast
import functools

import pytest
from support import ROOT

SENTENCES = {
    "optq/results/optimum.py": {
        "Choose ": "test_the_decision",
        "today's": "test_the_comparison_with_today",
        "which misses a constraint": "test_the_comparison_with_today",
        "has no finite": "test_the_comparison_with_today",
        "Runners-up": "test_runners_up_are_optimized_too",
    },
    "optq/results/inputs.py": {"Left at the model's defaults": "test_the_defaults_that_are_named_were_not_set"},
    "optq/optimizers/minimize.py": {"No feasible design was found": "test_nothing_feasible_shows_the_nearest_design"},
    "optq/optimizers/winner.py": {"by a tie": "test_a_strict_limit_that_is_only_reached_is_called_a_tie"},
    "optq/results/cautions.py": {
        "is on its": "test_bounds_and_constraints_bind_with_their_true_prices",
        "A wider range may hold": "test_bounds_and_constraints_bind_with_their_true_prices",
        "items of": "test_the_items_of_a_vector_share_a_sentence",
        "when it was called again": "test_costs_in_doubt_are_flagged",
        "below the given optimum": "test_costs_in_doubt_are_flagged",
        "its value is arbitrary": "test_a_variable_with_a_narrow_effect_is_not_arbitrary",
        "changes none of its measures": "test_a_parameter_may_change_only_measures_that_the_cost_leaves_out",
        "NaN or infinity": "test_nan_never_wins_and_is_reported",
        "The model failed in": "test_a_design_at_which_the_model_raises_is_passed_over",
    },
    "optq/results/evidence.py": {
        "This is evidence, not a proof": "test_smooth_kinked_and_jumping_optima",
        "The budget ran out": "test_a_budget_that_runs_out_is_admitted",
        "builds a large chain": "test_large_chains_are_searched_with_few_of_them",
        "searched, not all tried": "test_a_given_budget_finds_a_needle_and_ends_once_all_is_tried",
        "choices were tried": "test_a_given_budget_finds_a_needle_and_ends_once_all_is_tried",
        "miss a constraint that the rates did not change": "test_a_constraint_that_a_rate_can_mend_rules_nothing_out",
        "most promising with a full one": "test_only_the_combinations_that_were_polished_are_counted",
        "independent starts reached": "test_tiny_costs_do_not_all_agree",
        "a later move found it": "test_starts_that_all_missed_are_not_said_to_agree",
        " held, ": "test_starts_that_share_their_integers_say_so",
        "no small change of the rates helps": "test_smooth_kinked_and_jumping_optima",
        "has a kink here": "test_smooth_kinked_and_jumping_optima",
        "jumps right beside": "test_smooth_kinked_and_jumping_optima",
        " binds": "test_bounds_and_constraints_bind_with_their_true_prices",
        "dropping it": "test_bounds_and_constraints_bind_with_their_true_prices",
        "raising its right side": "test_an_equality_has_a_signed_price",
        "the item that matters most": "test_the_items_of_a_vector_share_a_sentence",
    },
    "optq/results/selection.py": {
        "The budget ran out": "test_a_choice_on_a_simulation",
        "finalists": "test_the_winners_cost_is_not_the_luckiest_of_many",
        "cannot be told from it": "test_runners_up_that_cannot_be_told_apart",
        "% confidence": "test_a_constraint_holds_with_its_stated_confidence",
        "A simulation cannot show": "test_nothing_simulated_is_proven",
    },
    "models/running_to_failure.py": {
        "Running to failure is best": "test_it_says_when_running_to_failure_is_best",
        "Running to failure beats every": "test_bounds_that_miss_the_good_ages_are_not_taken_for_that",
        "beyond the oldest unit": "test_an_age_beyond_the_oldest_unit",
    },
    "optq/measures.py": {
        "This is an approximation": "test_a_search_says_that_it_is_approximate",
        "This is simulated": "test_a_simulation_says_so_and_bounds_its_intervals",
        "Each 95% interval is within": "test_a_simulation_says_so_and_bounds_its_intervals",
        "Solved exactly": "test_a_mean_and_a_shape_are_traced",
        "all but 0": "test_a_measure_that_is_all_but_0_states_its_absolute_error",
    },
    "optq/results/explanation.py": {
        "not by ": "test_explain_prints_the_route_and_why_others_did_not_apply",
        "estimated, with the errors": "test_the_errors_of_a_plan_hold",
    },
    "optq/analysis/explain.py": {
        "and must be below 1": "test_the_load_of_a_plan",
        "Stability: not known": "test_a_plan_admits_that_stability_is_not_known",
    },
    "optq/markov/solvers/simulation/route.py": {
        "is too rare to see in this simulation": "test_a_rare_event_is_called_so_and_is_never_0",
        "Failure is too rare to see": "test_a_rare_event_is_called_so_and_is_never_0",
        "hardly ever happened": "test_a_transition_that_never_happened_is_told_of",
        "grew steadily": "test_an_overload_is_seen_by_its_growth",
        "was 1 throughout": "test_only_a_chance_that_never_varied_was_1_throughout",
        "was still drifting": "test_only_a_measure_that_has_not_settled_is_drifting",
    },
    "optq/markov/waits/line.py": {"picks one at random": "test_a_guess_at_who_leaves_is_told"},
    "optq/replications.py": {
        "replications, so it is too rare": "test_what_a_replication_never_shows_is_called_too_rare"
    },
    "optq/results/sensitivity.py": {
        "An elasticity is the change": "test_elasticities_and_ranges",
        "A constraint binds": "test_notes_on_elasticities_appear_only_where_they_hold",
        "can break a constraint": "test_notes_on_elasticities_appear_only_where_they_hold",
        "the least change of": "test_notes_on_elasticities_appear_only_where_they_hold",
        "cannot change by themselves": "test_an_input_that_the_model_ties_to_another_cannot_change_by_itself",
        "Within 1% of the best": "test_the_range_of_a_real_spans_a_valley_between_the_scanned_values",
        "Each range keeps": "test_ranges_keep_the_constraints_and_admit_untried_values",
        "Some values inside the range": "test_the_range_of_an_integer_spans_its_valleys",
        "These are simulated": "test_elasticities_have_intervals",
        "Not every value of": "test_ranges_keep_the_constraints_and_admit_untried_values",
    },
    "optq/results/uncertainty.py": {
        "found no feasible design": "test_draws_without_a_design_against_trying_everything",
        "Each of these holds": "test_intervals_hold_one_by_one_and_less_often_together",
        "They hold together": "test_intervals_hold_one_by_one_and_less_often_together",
        "than a draw's own best": "test_intervals_hold_one_by_one_and_less_often_together",
        "In … of …, …": "test_a_design_that_suits_every_draw",
        "does as well as each draw's own best": "test_a_design_that_suits_every_draw",
        "It is also the robust design": "test_a_design_that_suits_every_draw",
        "is unstable or invalid in": "test_the_share_in_which_the_nominal_design_is_unstable",
        "misses '": "test_the_shares_of_the_draws",
        "to these digits": "test_a_robust_design_that_rounds_to_the_nominal_one",
        "The robust design is": "test_the_shares_of_the_draws",
        "The best value of": "test_the_shares_of_the_draws",
        "is on a bound": "test_the_shares_of_the_draws",
        "No design was found that is stable": "test_no_design_is_robust_if_some_draws_overload_them_all",
        "A full search of": "test_a_full_search_that_does_better_is_reported",
        "held at their estimates": "test_a_fitted_time_among_choices_is_said_to_be_held",
        "The draws take the model": "test_the_intervals_cover_the_truth",
    },
    "optq/results/sweep.py": {
        "optimized again at each point": "test_a_sweep_counts_its_points_and_says_what_it_holds",
        "Held fixed": "test_a_sweep_counts_its_points_and_says_what_it_holds",
        "have no steady state": "test_a_sweep_counts_its_points_and_says_what_it_holds",
        "miss a constraint": "test_a_sweep_counts_its_points_and_says_what_it_holds",
        "its own best policy": "test_a_sweep_finds_a_policy_at_each_point",
        "The model failed at some": "test_a_sweep_goes_on_where_the_model_fails",
    },
    "optq/results/tradeoff.py": {
        "is set aside here": "test_a_front_says_what_it_sets_aside_and_misses",
        "No design was found that reaches": "test_a_front_says_what_it_sets_aside_and_misses",
        "as the design nears instability": "test_a_front_that_ends_at_instability",
    },
    "optq/results/verdict.py": {
        "To a gap of": "test_the_faster_of_two_that_tie_in_the_end",
        "is faster than": "test_an_optimizer_is_seldom_called_faster_than_itself",
        "95% interval": "test_the_interval_covers_the_true_ratio",
        "getting there against none": "test_runs_that_never_arrive_are_censored_and_not_dropped",
        "reached a gap of": "test_the_verdict_falls_back_on_a_gap_that_was_reached",
        "The order changes": "test_the_verdict_says_when_the_order_changes_with_the_precision",
        "The order may change": "test_a_slight_lead_at_a_coarser_gap",
        "Speeds cannot be compared": "test_speeds_without_a_verdict",
        "no clear difference": "test_speeds_without_a_verdict",
    },
    "optq/results/comparison.py": {
        " beats ": "test_final_costs",
        "tie, since every run": "test_final_costs",
        "cannot be told apart": "test_final_costs",
        "found no feasible design": "test_faults_are_counted_for_the_optimizer_that_met_them",
        "NaN or infinity": "test_faults_are_counted_for_the_optimizer_that_met_them",
        "The model failed in": "test_faults_are_counted_for_the_optimizer_that_met_them",
        "from a proven optimum": "test_an_optimum_is_called_proven_only_after_a_proof",
    },
    "optq/results/ranking.py": dict.fromkeys(
        ["Friedman's p", "The critical difference is", "The test is rough"], "test_ranks_over_problems"
    ),
    "optq/results/benchmark.py": {
        "is the fastest": "test_ranks_over_problems",
        "lead in speed": "test_ranks_over_problems",
        "could differ by chance": "test_ranks_over_problems",
        "is clearly faster on": "test_ranks_over_problems",
        "targets, at gaps": "test_the_runtime_distribution_of_known_runs",
        "the order changes": "test_wins_that_turn_with_the_precision",
    },
    "optq/results/verification.py": {
        "agrees with the simulation": "test_a_markov_solver_that_is_5_per_cent_off_is_caught",
        "disagree on": "test_a_transform_that_is_5_per_cent_off_is_caught",
        "no numerical answer to check": "test_the_headline_of_a_verification",
        "too little to judge": "test_the_headline_of_a_verification",
        "could not be judged": "test_the_headline_of_a_verification",
        "Not judged": "test_the_headline_of_a_verification",
        "A very rare and long event": "test_the_headline_of_a_verification",
    },
    "optq/results/fit.py": {
        "time with a mean of": "test_the_headline_of_a_fit",
        "% interval": "test_an_interval_is_where_the_profile_likelihood_falls_far_enough",
        "of which entered late": "test_late_entries_are_counted_in_units",
        "to lie between two ages": "test_failures_between_inspections_are_counted_in_units",
        "whose spread is within the range": "test_a_likelier_family_that_is_too_wide_is_admitted",
        "Columns that are not used": "test_the_headline_of_a_fit",
        "is the likeliest family, and": "test_why_a_family_is_chosen",
        "no other family is clearly likelier": "test_why_a_family_is_chosen",
        "was asked for": "test_why_a_family_is_chosen",
        "cannot tell it from": "test_why_a_family_is_chosen",
        "The likeliest of the usual families": "test_the_likeliest_family_is_passed_over_if_it_misses_the_mean",
        "a mix of short and long": "test_a_mix_of_short_and_long_times",
        "too few different failure times": "test_records_that_show_no_shape",
        "may be badly wrong": "test_how_sure_a_misfit_is",
        "Chance could explain that": "test_how_sure_a_misfit_is",
        "the models cannot use it": "test_a_spread_that_the_models_cannot_use",
        "Times of 0": "test_a_fit_counts_its_zeros",
        "misses the share that has failed": "test_warnings",
        "the estimates are rough": "test_warnings",
        "beyond the oldest unit": "test_warnings",
        "show a trend": "test_warnings",
    },
}
# In these, a new sentence without a row fails the test below.
CHECKED_IN_FULL = ["evidence.py", "sensitivity.py", "uncertainty.py", "verdict.py", "ranking.py"]
LEAST_WORDS = 5  # shorter texts only join other sentences


@functools.cache
def texts_in(file):
    """The strings of a source file, less its docstrings, with … for each value that is put in."""
    nodes = list(ast.walk(ast.parse((ROOT / file).read_text("utf-8"))))
    skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}
    skipped |= {part for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
    strings = [node for node in nodes if node not in skipped and isinstance(node, ast.JoinedStr | ast.Constant)]
    pieces = [getattr(node, "values", [node]) for node in strings]
    return ["".join(str(part.value) if isinstance(part, ast.Constant) else "…" for part in parts) for parts in pieces]


def check_rows_exist(table):
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    rows = [(file, words, test) for file, sentences in table.items() for words, test in sentences.items()]
    assert not [(file, words) for file, words, _ in rows if not any(words in text for text in texts_in(file))]
    assert not [test for _, _, test in rows if f"def {test}(" not in tests]


def check_sentences_have_rows(table, name):
    file = f"optq/results/{name}"
    sentences = [text for text in texts_in(file) if text.endswith(".") and len(text.split()) >= LEAST_WORDS]
    assert sentences and not [text for text in sentences if not any(words in text for words in table[file])]


def test_each_row_names_a_sentence_and_a_test_that_exist():
    check_rows_exist(SENTENCES)


@pytest.mark.parametrize("name", CHECKED_IN_FULL)
def test_each_sentence_has_a_row(name):
    check_sentences_have_rows(SENTENCES, name)
