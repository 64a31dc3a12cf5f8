"""Evaluates designs as the problem's own evaluator does, but each under its best policy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from optq.errors import AccuracyError, InfeasibleError, InputError, UnstableError
from optq.policy.outcome import Outcome
from optq.policy.outer import Policies
from optq.problem.assessment import Assessment
from optq.problem.formula import Formula
from optq.problem.outcomes import Layout, Outcomes
from optq.problem.problem import Problem
from optq.problem.question import at_design
from optq.progress import waiting


class PolicyEvaluator:
    """It ignores a design's numbers for the variables that go by state. `extras` are formulas beside the cost."""

    def __init__(self, problem: Problem, extras: Sequence[Formula] = ()) -> None:
        self._definition, self._extras = problem.definition, extras
        self._policies = Policies(problem, {})
        self._layout = Layout(len(self._definition.constraints), len(extras))

    def evaluate(self, designs: np.ndarray) -> Outcomes:
        columns, errors = [], {}
        with waiting("finding a policy at each point") as wait:
            for position, design in enumerate(designs):
                wait.detail = f"{position + 1:,} of {len(designs):,}"
                values = self._definition.values_of(design)
                once = {name: values[name] for name in self._policies.once}
                try:
                    columns.append(self._layout.column(self.assess(once)))
                except UnstableError as error:
                    columns.append(self._layout.unstable(error.excess))
                except (AccuracyError, InfeasibleError, InputError) as error:
                    columns.append(self._layout.unanswered())
                    if isinstance(error, InputError):
                        errors[position] = at_design(error, once)
        return self._layout.outcomes(np.array(columns, float).T, errors, np.zeros(len(designs), int))

    def assess(self, values: Mapping[str, Any]) -> Assessment:
        """`values` has the variables that are chosen once, and any input that is to differ from the problem's."""
        outcome = Outcome(self._policies.at(values), seeks_deterministic=False)
        excess = outcome.excess()
        extras = list(map(outcome.value, self._extras))
        return Assessment(outcome.cost_of(outcome.policy), outcome.terms(), excess, excess, extras, load=0.0)
