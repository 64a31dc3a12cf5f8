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


def above_capacity(places: Sequence[tuple[Any, str, int]]) -> list[str]:
    """`places` are states, each with the name and the value of a capacity that it exceeds."""
    return [
        f"{name} acts as a capacity, yet the policy has {name} = {value} in state {shown(state)}, which holds more "
        "than that allows. If that is not meant, remove by_state from it."
        for state, name, value in places[:1]
    ]


def idle(name: str, goal: Goal) -> str:
    return (
        f"{name} changes no rate, no constraint and no term of the {goal} in any state, so its value is arbitrary. "
        "If it should, check that the model uses it."
    )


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
