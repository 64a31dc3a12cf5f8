"""Policy iteration for the long-run cost (Howard, 1960, Dynamic Programming and Markov Processes).

Given the bias h of a rule, each state takes the action with the least c(s, a) + Σ q(s, t, a) (h(t) − h(s)). The new
rule costs no more, and once no state can gain, no policy of any kind costs less. If the rule has several closed
classes, states first turn toward the cheaper ones, and the bias decides only between actions that tie on that.
"""

from typing import NamedTuple

import numpy as np

from optq.errors import AccuracyError
from optq.policy.bias import LongRun
from optq.policy.continuous_actions import best_points
from optq.policy.mdp import MDP, Effects, Rule, Scorer

GAIN = 1e-11  # the least gain that counts, as a share of the parts of a score
SPARE_ITERATIONS = 200  # beyond one for each state, which is what a threshold that moves state by state takes


class Allowed(NamedTuple):
    """The actions that each state may take."""

    settings: np.ndarray  # (settings, states)
    low: np.ndarray  # (states, dimension)
    high: np.ndarray

    @classmethod
    def all(cls, mdp: MDP) -> "Allowed":
        shape = mdp.size, mdp.dimension
        return cls(np.ones((mdp.settings, mdp.size), bool), np.zeros(shape), np.ones(shape))

    def admits(self, rule: Rule) -> np.ndarray:
        """Whether each state's action is allowed."""
        inside = ((self.low <= rule.point) & (rule.point <= self.high)).all(axis=1)
        return inside & self.settings[rule.setting, np.arange(len(rule.setting))]


class Means(NamedTuple):
    """The long run of a policy."""

    probabilities: np.ndarray  # a transient state has a faint one, which tells how long it is visited
    time_shares: np.ndarray  # here it has 0
    rows: np.ndarray  # the mean of each row of charges
    sizes: np.ndarray  # and of its absolute value, against which its rounding is judged

    @classmethod
    def of(cls, effects: Effects, long_run: LongRun) -> "Means":
        shares = long_run.time_shares()
        return cls(long_run.probabilities, shares, effects.charges @ shares, np.abs(effects.charges) @ shares)


class EvaluatedRule(NamedTuple):
    rule: Rule
    means: Means


def evaluate_policy(mdp: MDP, rule: Rule) -> EvaluatedRule:
    effects = mdp.effects(rule)
    return EvaluatedRule(rule, Means.of(effects, mdp.links.solve(effects.rates)))


def policy_iteration(mdp: MDP, prices: np.ndarray, rule: Rule, allowed: Allowed) -> EvaluatedRule:
    """The rule with the least mean of the rows of charges, weighted by `prices`. The search starts from `rule`."""
    seen = set()
    for _ in range(mdp.size + SPARE_ITERATIONS):
        effects = mdp.effects(rule)
        steps = mdp.links.solve(effects.rates).steps(prices @ effects.charges)
        by_gain, has_gained = None, False
        if steps.gain is not None:
            by_gain = Scorer(mdp, steps.gain, np.zeros_like(prices))
            turned, has_gained = improve_policy(mdp, by_gain, 0.0, rule, allowed)
        if has_gained:
            rule = turned
        else:
            by_bias = Scorer(mdp, steps.bias, prices)
            rule, has_gained = improve_policy(mdp, by_bias, steps.gains, rule, allowed, by_gain)
        # Rounding can make two equally good rules each look better than the other.
        digits, exponents = np.frexp(rule.point)
        mark = hash((rule.setting.tobytes(), digits.round(6).tobytes(), exponents.tobytes()))
        if not has_gained or mark in seen:
            return evaluate_policy(mdp, rule)
        seen.add(mark)
    raise AccuracyError(
        f"Policy iteration did not settle in {mdp.size + SPARE_ITERATIONS:,} rounds. Narrow the bounds of the "
        "variables that are chosen by state, or smooth a cost that jumps."
    )


def improve_policy(
    mdp: MDP,
    scorer: Scorer,
    own: np.ndarray | float,
    rule: Rule,
    allowed: Allowed,
    first: Scorer | None = None,
) -> tuple[Rule, bool]:
    """The best action of each state under a scorer, and whether any state gains by it. A tie keeps the setting.

    `own` is what the rule itself scores. That is known exactly, while adding it up in a fast state would leave no
    digits. No action is taken that is worse under a scorer that comes `first`, and under which the rule scores 0.
    """
    states = np.arange(mdp.size)
    held, low, high = (np.tile(each, (mdp.settings, 1)) for each in (rule.point, allowed.low, allowed.high))
    points = held
    scores, sizes = scorer.whole(held)
    added_up = scores[rule.setting, states]
    if mdp.dimension:
        points = best_points(scorer.varying, held, low, high)
        if first:
            points = np.where(_is_worse(first, points).reshape(-1, 1), held, points)
        scores, sizes = scorer.whole(points)
    is_usable = np.isfinite(added_up)
    scores[rule.setting, states] += np.where(is_usable, own - added_up, 0.0)
    scores[~allowed.settings] = np.inf
    if first:
        is_held = np.arange(mdp.settings)[:, None] == rule.setting
        scores[_is_worse(first, points) & ~is_held] = np.inf

    at_worst = scores + GAIN * (sizes + np.abs(own))
    best = at_worst.argmin(axis=0)
    setting = np.where(at_worst[best, states] < scores[rule.setting, states], best, rule.setting)
    before = np.where(is_usable & allowed.admits(rule), own, np.inf)
    return Rule(setting, points[setting * mdp.size + states]), bool((at_worst[best, states] < before).any())


def _is_worse(scorer: Scorer, points: np.ndarray) -> np.ndarray:
    scores, sizes = scorer.whole(points)
    return scores > GAIN * sizes
