"""Results as JSON: what is printed, and what is stored so that a later release can read it."""

import dataclasses
import json
import math
import re
from typing import Any

import numpy as np

from optq.results.goal import Goal
from optq.results.policy import Policy
from optq.times.time import Time

FORMAT = 1
RESULTS = "results.json"

# A field that is newer than the format is stored only when it says something. These were there from the first.
_ALWAYS_STORED = {
    "Results": {"best", "comparison", "scenarios", "ranking", "surface", "sensitivity", "sweeps", "tradeoff"},
    "Scenario": {"comparison", "failure"},
    "Evidence": {
        "combinations", "enumerated", "starts", "agreeing", "residual", "runners_up", "binding", "multipliers",
    },
}  # fmt: skip
_HOLDS_A_COST = re.compile(r"(\w+_)?costs?|bound")
_USERS_OWN_KEYS = {"variables", "terms", "measures", "constraints", "defaults", "designs", "policy", "inputs"}
_USERS_OWN_KEYS |= {"elasticities", "reoptimized", "best", "ranges", "constant_variables", "multipliers", "mixes"}


def plain(value: Any, for_storing: bool = False) -> Any:
    """Only what JSON has. A number that is not finite becomes "Infinity", "-Infinity" or "NaN"."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else json.dumps(float(value))
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item, for_storing) for item in value]
    if isinstance(value, dict):
        return {str(key): plain(item, for_storing) for key, item in value.items()}
    if isinstance(value, Policy):
        return plain(value.rows)
    if isinstance(value, Time):
        return plain(value.as_dict())
    if dataclasses.is_dataclass(value):
        fields = dataclasses.fields(value)
        if for_storing:
            fields = tuple(field for field in fields if _is_stored(value, field))
        return {field.name: plain(getattr(value, field.name), for_storing) for field in fields}
    if value is None or isinstance(value, str | int):
        return value
    return str(value)


def as_json(value: Any, indent: int | None = 2) -> str:
    return json.dumps(plain(value), indent=indent, allow_nan=False) + "\n"


def public(result: Any) -> Any:
    """A result's fields as `--json` and summary.json give them. A profit has its own name and sign there."""
    if result is None:
        return None
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    fields.pop("improvements", None)
    fields.pop("waits", None)
    if fields.pop("goal", Goal.COST) is Goal.PROFIT:
        fields = _as_profit(fields)
    return plain(fields)


def _is_stored(result: Any, field: dataclasses.Field[Any]) -> bool:
    if field.name in _ALWAYS_STORED.get(type(result).__name__, ()):
        return True
    value = getattr(result, field.name)
    value = value.item() if isinstance(value, np.generic) else value
    default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    return type(value) is not type(default) or value != default


def _as_profit(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.name != "goal"}
    if isinstance(value, list):
        return [_as_profit(item) for item in value]
    if not isinstance(value, dict):
        return value
    turned = {}
    for key, item in value.items():
        if key == "intervals" and isinstance(item, dict):
            turned[key] = dict(map(_interval_of_profit, item.items()))
        elif _HOLDS_A_COST.fullmatch(key):
            turned[key.replace("cost", "profit")] = _negated(item, is_interval=key == "cost")
        else:
            turned[key] = item if key in _USERS_OWN_KEYS else _as_profit(item)
    return turned


def _interval_of_profit(entry: tuple[str, Any]) -> tuple[str, Any]:
    name, ends = entry
    return ("profit", [_negated(end, False) for end in reversed(ends)]) if name == "cost" else entry


def _negated(cost: Any, is_interval: bool) -> Any:
    if not isinstance(cost, list | tuple):
        return Goal.PROFIT.signed(cost)
    profits = [Goal.PROFIT.signed(item) for item in cost]
    return profits[::-1] if is_interval else profits
