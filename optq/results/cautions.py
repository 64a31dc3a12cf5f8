"""The wording of a result's `warnings`."""

import math
from typing import Any

from optq.results.goal import Goal
from optq.results.run import Run
from optq.table import cell, settings

REWRITE = "Look for a difference of nearly equal numbers, as beside a 0/0, and write it without that."


def on_bound(name: str, kind: str, value: Any) -> str:
    said = f"{name} is on its {kind}, {cell(value)}."
    if kind == "min" and value == 0:  # few variables make sense below 0
        return said
    return f"{said} A wider range may hold a better design."


def items_on_bound(name: str, kind: str, count: int) -> str:
    return f"{count:,} items of {name} are on their {kind}. A wider range may hold a better design."


def not_repeated(first: float, again: float) -> str:
    return (
        f"The function gave {cell(first, 9)} at the best design, and {cell(again, 9)} when it was called again. If it "
        "is random, the reported cost is the luckiest of many, and too low."
    )


def below_optimum(cost: float, optimum: float) -> str:
    return f"The cost {cell(cost, 9)} is below the given optimum, {cell(optimum, 9)}. Check `optimum` and the bounds."


def idle(name: str, goal: Goal) -> str:
    return (
        f"{name} changes neither the {goal} nor a constraint at this design, so its value is arbitrary. "
        "If it should, check that the model uses it."
    )


def ignored(name: str) -> str:
    return (
        f"{name} is a parameter of the model, but changes none of its measures at this design. If it should, check "
        "that the model reads it, and keeps no rates in a cache that its designs share."
    )


def noisy_answer(error: float, constraint: str | None, goal: Goal) -> str:
    what = f"the constraint '{constraint}'" if constraint else f"the {goal}"
    amount = f"up to {cell(error, 2)}" if math.isfinite(error) else "any amount"
    return f"A formula loses its digits at this design: rounding may have changed {what} by {amount}. {REWRITE}"


def noise_avoided(variables: dict[str, Any], constraint: str | None, goal: Goal) -> str:
    what = f"the constraint '{constraint}'" if constraint else f"the {goal}"
    return (
        f"A formula for {what} loses its digits near {settings(variables)}, so the search was run again with each "
        f"design's rounding error counted against it. {REWRITE}"
    )


def passed_over(run: Run, goal: Goal) -> list[str]:
    said = []
    if run.numberless:
        said.append(
            f"{run.numberless:,} of the designs tried had a {goal} of NaN or infinity, or beyond 1e100, and were "
            "passed over."
        )
    if run.failed:
        said.append(f"The model failed in {run.failed:,} of the evaluations, which were passed over. {run.failure}")
    return said
