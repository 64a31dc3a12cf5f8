"""The policy that is reported, with its cost, its measures and the best deterministic policy beside it."""

import inspect
import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from optq.errors import AccuracyError, InfeasibleError
from optq.markov.model import solution_of
from optq.markov.protocols import DISTRIBUTION, STEADY
from optq.policy.build import earnings
from optq.policy.capacities import capacities
from optq.policy.cost_rates import sum_of
from optq.policy.deterministic import GAP, Deterministic, best_deterministic
from optq.policy.induced_chain import Choice, Decisions, InducedChain, induced_chain_of
from optq.policy.mdp import Rule
from optq.policy.mixing import Mixture
from optq.policy.solve import Solution
from optq.problem.assessment import EQUAL_WITHIN, compared
from optq.problem.formula import Formula
from optq.problem.scope import Scope
from optq.results.design import Design
from optq.results.policy import STATE, Policy

SAME_CHAIN = 1e-6  # the most probability that policy iteration and a fresh solve may place differently
IDLE_POINTS = 9
NEGLIGIBLE = 1e-18  # a state with less probability adds nothing to a formula


class Outcome:
    """`policy` is the best that can be followed, and `deterministic` the best that does not mix, if `policy` does."""

    def __init__(self, solution: Solution, seeks_deterministic: bool = True) -> None:
        self.solution, self.actions = solution, solution.actions
        policy, criterion = solution.policy, solution.criterion
        self.is_short_of_lottery = policy is None
        self.deterministic: Deterministic | None = None
        if policy is None or (seeks_deterministic and len(policy.mixed)):
            self.deterministic = best_deterministic(solution.built.mdp, criterion, solution.optimum)
            rival = self.deterministic.policy
            if rival and (
                policy is None or criterion.cost(rival.means) - solution.cost <= GAP * criterion.scale(rival.means)
            ):
                policy, self.deterministic = rival, None
        if policy is None:
            raise InfeasibleError(
                "No policy was found that meets the constraints. A draw at the start would, between policies that end "
                "in different closed classes. Add a transition that joins those, or relax a constraint."
            )
        self.policy = policy
        self.decisions = Decisions(solution, policy)
        self.times = policy.means.time_shares[self.decisions.numbers]  # the share spent in each of its states

    def cost_of(self, policy: Mixture) -> float:
        return float(policy.means.rows[: len(self.solution.built.terms)].sum())

    @cached_property
    def induced_chain(self) -> InducedChain:
        """Solving it afresh checks the fast path."""
        induced_chain = induced_chain_of(self.decisions)
        fresh, key = solution_of(induced_chain), self.decisions.key
        distribution = fresh.solver.answers(STEADY)(DISTRIBUTION).required()
        chances = {key(fresh.process.users_state(state)): chance for state, chance in distribution.items()}
        difference = np.abs([chances.get(key(state), 0.0) for state in self.decisions.states] - self.times).sum()
        if not difference <= SAME_CHAIN:
            raise AccuracyError(
                f"Solving the policy's chain again moves {difference:.2g} of its probability. Either it takes over "
                "1e100 steps to settle, or the model depends on more than its parameters, such as on randomness."
            )
        return induced_chain

    def design(self) -> Design:
        definition = self.actions.definition
        with np.errstate(all="ignore"):
            measures = {name: float(value) for name, value in self.induced_chain.measures().items()}
        slack = definition.slack(self.excess())
        return Design(
            variables=self.actions.once,
            cost=self.cost_of(self.policy),
            terms=self.terms(),
            measures={name: value for name, value in measures.items() if not math.isnan(value)},
            constraints=slack,
            feasible=all(room >= 0 for room in slack.values()),
            goal=definition.goal,
            defaults=definition.left_at_default(),
        )

    def terms(self) -> dict[str, float]:
        """As they are written, which for a profit is the negative of their cost."""
        costs = zip(self.solution.built.terms, self.policy.means.rows.tolist())
        return {name: self.actions.definition.goal.signed(cost) for name, cost in costs}

    def excess(self) -> list[float]:
        """Of each constraint; at most 0 where it holds."""
        actions, means = self.actions, self.policy.means
        rows = {constraint: row for row, constraint in enumerate(actions.constraints, len(self.solution.built.terms))}
        scope = Scope(actions.definition, {**actions.once, **self.decisions.choices[0][0].values})
        excess, misses = [], self.solution.criterion.misses(means)
        for constraint in actions.definition.constraints:
            if constraint not in rows:
                excess.append(compared(scope, constraint).excess)
            elif constraint.equal:
                excess.append(abs(means.rows[rows[constraint]]) - EQUAL_WITHIN * means.sizes[rows[constraint]])
            else:
                excess.append(misses[actions.constraints.index(constraint)])
        return excess

    def value(self, formula: Formula) -> float:
        """A formula of the policy's measures. One that names a variable that goes by state is a mean over time."""
        if not self.actions.affects(formula):
            with np.errstate(all="ignore"):
                return float(_PolicyScope(self).evaluate(formula))
        total, space = 0.0, self.solution.built.space
        for position, choice in self._in_use():
            form = sum_of(self.actions, space, choice.values, formula)
            earned = earnings(self.decisions.process_under(choice), self.decisions.states[position])
            rate = sum(coefficient * earned.get(key, 0) for key, coefficient in form.items())
            total += self.times[position] * choice.share * rate
        return float(total)

    def fields(self) -> dict[str, Any]:
        """What a BestPolicy has beyond a Result, but for the constant design."""
        policy, listed = self._listed(self.decisions)
        mixes = [
            {
                STATE: row[STATE],
                "actions": [each.values for each in choices],
                "shares": [each.share for each in choices],
            }
            for row, choices in zip(policy.rows, (self.decisions.choices[position] for position in listed))
            if len(choices) > 1
        ]
        unmixed = self.deterministic.policy if self.deterministic else None
        return {
            "policy": policy,
            "time_shares": self.times[listed].tolist(),
            "state_name": _state_name(self.decisions.any_model),
            "multipliers": self._multipliers(),
            "mixes": mixes,
            "plain_policy": self._listed(Decisions(self.solution, unmixed))[0] if unmixed else None,
            "plain_cost": self.cost_of(unmixed) if unmixed else None,
            "plain_is_best": self.deterministic is None or self.deterministic.is_best,
            "last_level": self.solution.last_level,
        }

    def above_capacity(self) -> list[tuple[Any, str, int]]:
        """Each state that holds more than the capacity that the policy sets there, with its name and value."""
        space, settings, found = self.solution.built.space, self.actions.settings, []
        limits = capacities(self.actions, space)
        for position, choice in self._in_use() if limits else ():
            state = self.solution.built.states[self.decisions.numbers[position]]
            for capacity in limits:
                value = settings[choice.setting][capacity.name]
                if capacity.is_exceeded(state, value):
                    found.append((self.decisions.states[position], capacity.name, value))
        return found

    def idle_variables(self) -> list[str]:
        """Those that go by state, and change no rate, cost or constraint in any state, with the others as they are."""
        mdp, rule = self.solution.built.mdp, self.policy.rules[0]
        effects = mdp.effects(rule)

        def is_same(other: Rule) -> bool:
            return all(map(np.array_equal, effects, mdp.effects(other)))

        free = [name for name in self.actions.names if self.actions.definition.variables[name].count > 1]
        return [name for name in free if all(map(is_same, self._with_others(rule, name)))]

    def _with_others(self, rule: Rule, name: str) -> Iterator[Rule]:
        """The rule with one variable held at each of its values, or at some across its range."""
        settings, reals = self.actions.settings, list(self.actions.reals)
        if name in reals:
            for share in np.linspace(0, 1, IDLE_POINTS):
                yield Rule(rule.setting, np.where(np.array(reals) == name, share, rule.point))
            return
        number = {repr(setting): k for k, setting in enumerate(settings)}
        for value in {repr(setting[name]): setting[name] for setting in settings}.values():
            changed = np.array([number[repr(setting | {name: value})] for setting in settings])
            yield Rule(changed[rule.setting], rule.point)

    def _in_use(self) -> Iterator[tuple[int, Choice]]:
        """Each action that is in force for a time worth counting, with the position of its state."""
        for position in np.flatnonzero(self.times > NEGLIGIBLE).tolist():
            for choice in self.decisions.choices[position]:
                yield position, choice

    def _listed(self, decisions: Decisions) -> tuple[Policy, np.ndarray]:
        listed = np.flatnonzero(self.solution.is_lower[decisions.numbers])
        values = [decisions.choices[position][0].values for position in listed]
        return Policy.of([decisions.states[position] for position in listed], values), listed

    def _multipliers(self) -> dict[str, float]:
        optimum = self.solution.optimum
        if not optimum.is_feasible or self.is_short_of_lottery:
            return {}
        inequalities = zip(self.actions.constraints, optimum.multipliers.tolist())
        return {constraint.name: price for constraint, price in inequalities if price > 0 and not constraint.equal}


class _PolicyScope(Scope):
    """A scope whose measures are those under a policy."""

    def __init__(self, outcome: Outcome) -> None:
        values = {**outcome.actions.once, **outcome.decisions.choices[0][0].values}
        super().__init__(outcome.actions.definition, values, checks_stability=False)
        self.model = outcome.induced_chain


def _state_name(model: Any) -> str:
    """The model's own word for its state, from `def transitions(self, failed)`."""
    return next(iter(inspect.signature(model.transitions).parameters), STATE).strip("_") or STATE
