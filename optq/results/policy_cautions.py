"""The wording of the warnings about a policy."""

from collections.abc import Mapping, Sequence
from typing import Any

from optq.errors import shown
from optq.results.goal import Goal
from optq.results.policy import STATE, Policy, named_parts
from optq.table import cell, settings

NOTICEABLE = 0.01  # a share of the time
ALWAYS = 1 - 1e-15


def on_max(policy: Policy, times: Sequence[float], variables: Mapping[str, Any]) -> list[str]:
    """Nearly every policy rests on its min in the idle states, so only the max is worth a word."""
    said = []
    for name in policy.names:
        variable = variables[name]
        share = sum(time for row, time in zip(policy.rows, times) if row[name] == variable.max)
        if variable.count > 2 and share >= NOTICEABLE:
            said.append(
                f"{name} is on its max, {cell(variable.max)}, for {share:.0%} of the time. A wider range may hold a "
                "better policy."
            )
    return said


def absorbed(policy: Policy, times: Sequence[float], state_name: str) -> list[str]:
    return [
        f"The policy comes to rest at {settings(named_parts(row[STATE], state_name))}. If that is not meant, charge "
        "for it, or narrow the bounds."
        for row, time in zip(policy.rows, times)
        if time >= ALWAYS and len(policy) > 1
    ]


def foreign(places: Sequence[tuple[Any, dict[str, Any]]]) -> list[str]:
    """`places` are states, each with values that the policy takes there and that would never lead to it."""
    return [
        f"The policy has {settings(values)} in state {shown(state)}, which the model never reaches when that is held "
        "throughout. Check that its rates and rewards there are as you mean them."
        for state, values in places[:1]
    ]


def lottery(cost: float, goal: Goal) -> str:
    return (
        "This is the best deterministic policy. A draw at the start, between policies that end in different closed "
        f"classes, would meet the constraints on average with a {goal} of {cell(goal.signed(cost))}."
    )


def unchecked_above(cap: int | None) -> str:
    return (
        f"No constant design keeps the queue stable, and the policy is known to do so only up to level {cap:,}. If the "
        "rates get worse above that, it is not stable either."
    )
