"""Turns a convex combination of rules into one randomized policy, which mixes actions in as few states as it can.

The policy has the same means if, in each state s, it gives rule j the share of time w(j) π(j, s) / Σ w(k) π(k, s).
With m constraints, at most m states need to mix (Ross, 1989, Randomized and past-dependent policies for Markov decision
processes with multiple constraints). Real values often need not mix at all, since their mean does as well.
"""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from optq.policy.column_generation import Criterion, Optimum, column_generation, master_lp_of, taking_part
from optq.policy.mdp import MDP, Effects, Rule
from optq.policy.policy_iteration import Allowed, EvaluatedRule, Means, evaluate_policy

CLOSE = 1e-3  # real values that differ by less than this share are one action, seen at slightly different multipliers
RARE = 1e-13  # a state this unlikely does not affect the means
TRANSIENT = 1e-100  # the discount leaves a state that is passed through a probability below this
LEEWAY = 100  # tidying may cost this many times the tolerance of the optimum
WIDER_MARGINS = (1e-9, 1e-7)  # for when the mean of close values just misses a constraint


class Mixture(NamedTuple):
    """A policy. `shares` (rules, states) says for how much of the time in a state each rule's action is in force."""

    rules: list[Rule]
    shares: np.ndarray
    means: Means

    @classmethod
    def deterministic(cls, found: EvaluatedRule) -> "Mixture":
        return cls([found.rule], np.ones((1, len(found.rule.setting))), found.means)

    @property
    def mixed(self) -> np.ndarray:
        """The states that take more than one action."""
        return np.flatnonzero((self.shares > 0).sum(axis=0) > 1)


def as_policy(mdp: MDP, criterion: Criterion, optimum: Optimum, allowed: Allowed) -> Mixture | None:
    """None if no policy has the optimum's means, as when its rules end in different closed classes."""
    for margin in (criterion.margin, *WIDER_MARGINS):
        tightened = dataclasses.replace(criterion, margin=margin)
        if margin != criterion.margin:
            optimum = column_generation(mdp, tightened, optimum.rules[0].rule, allowed, optimum.tried)
        if len(optimum.rules) == 1 and criterion.is_met(optimum.means):
            return Mixture.deterministic(optimum.rules[0])
        optimum = simplified(mdp, tightened, optimum)
        highest = criterion.cost(optimum.means) + LEEWAY * optimum.tolerance
        for reach in (np.inf, CLOSE):
            mixture = _mixture(mdp, optimum, reach)
            if criterion.is_met(mixture.means) and criterion.cost(mixture.means) <= highest:
                return mixture
    return None


def differing(rules: list[EvaluatedRule]) -> np.ndarray:
    """The states in which some rules take different actions, the likeliest first."""
    first, *others = (each.rule for each in rules)
    is_same = np.ones(len(first.setting), bool)
    for other in others:
        is_same &= _is_within(first, other, CLOSE)
    likelihood = sum(each.means.probabilities for each in rules)
    states = np.flatnonzero(~is_same)
    return states[np.argsort(-np.take(likelihood, states), kind="stable")]


def simplified(mdp: MDP, criterion: Criterion, optimum: Optimum) -> Optimum:
    """An equally good combination whose rules differ in fewer states, which are found by bisection."""
    highest = criterion.cost(optimum.means) + optimum.tolerance

    def combined(rules: list[EvaluatedRule]) -> Optimum | None:
        master = master_lp_of(criterion, rules, optimum.multipliers)
        if master.misses or master.value > highest:
            return None
        rules, weights = taking_part(master, rules)
        return optimum._replace(rules=rules, weights=weights)

    def halved(rules: list[EvaluatedRule]) -> Optimum | None:
        count = len(differing(rules))
        for one, other in itertools.combinations(rules, 2):
            states = differing([one, other])
            taken = np.isin(np.arange(mdp.size), states[: len(states) // 2])
            for child in (one.rule.where(taken, other.rule), other.rule.where(taken, one.rule)):
                between = evaluate_policy(mdp, child)
                for dropped in (one, other):
                    found = combined([between, *(each for each in rules if each is not dropped)])
                    if found and len(differing(found.rules)) < count:
                        return found
        return None

    # A rule that was found at other multipliers may be far from the best in the states that it hardly visits.
    best = optimum.tried[-1].rule
    updated = [evaluate_policy(mdp, each.rule.where(each.means.probabilities < RARE, best)) for each in optimum.rules]
    simplest = combined(updated) or optimum
    while len(differing(simplest.rules)) >= len(simplest.rules) and (found := halved(simplest.rules)):
        simplest = found
    return simplest


def _is_within(one: Rule, other: Rule, reach: float) -> np.ndarray:
    is_near = np.abs(one.point - other.point) / reach <= np.maximum(one.point, other.point) + CLOSE
    return (one.setting == other.setting) & is_near.all(axis=1)


def _mixture(mdp: MDP, optimum: Optimum, reach: float) -> Mixture:
    """The optimum as a policy, in which the real values of one setting give way to their mean if within `reach`."""
    rules = [each.rule for each in optimum.rules]
    shares = optimum.weights[:, None] * np.array([each.means.probabilities for each in optimum.rules])
    # A rule that only passes through a state has a say there only if no other rule stays.
    shares[(shares < TRANSIENT) & (shares.max(axis=0) >= TRANSIENT)] = 0.0
    shares[0, shares.sum(axis=0) == 0] = 1.0
    shares /= shares.sum(axis=0)
    for kept, merged in itertools.combinations(range(len(rules)), 2):
        moved = np.where(_is_within(rules[kept], rules[merged], reach), shares[merged], 0.0)
        shares[kept] += moved
        shares[merged] -= moved
        pull = np.divide(moved, shares[kept], out=np.zeros(mdp.size), where=moved > 0)[:, None]
        one, other = rules[kept].point, rules[merged].point
        rules[kept] = Rule(rules[kept].setting, np.where(one == other, one, (1 - pull) * one + pull * other))

    rates, charges = np.zeros(len(mdp.links.source)), np.zeros((len(optimum.means.rows), mdp.size))
    for rule, share in zip(rules, shares):
        effects = mdp.effects(rule)
        rates += share[mdp.links.source] * effects.rates
        charges += share * effects.charges
    return Mixture(rules, shares, Means.of(Effects(rates, charges), mdp.links.solve(rates)))
