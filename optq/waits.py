"""The five functions of a wait, as keys of measures. Each is about the customers who join, in the long run."""

import re
from typing import Any

import numpy as np

from optq.errors import InputError, shown
from optq.tracing.symbol import Number, Symbol, holds

P_WAIT_OVER, WAIT_QUANTILE = "p_wait_over", "wait_quantile"
P_SOJOURN_OVER, SOJOURN_QUANTILE = "p_sojourn_over", "sojourn_quantile"
P_SERVED_WITHIN = "p_served_within"
WAITS = (P_WAIT_OVER, WAIT_QUANTILE, P_SOJOURN_OVER, SOJOURN_QUANTILE, P_SERVED_WITHIN)
ARGUMENTS = {function: "q" if function.endswith("quantile") else "t" for function in WAITS}  # as the manual names them


class Wait(tuple[str, Number]):
    """A function and its argument. It equals the plain pair, and can be a key even if the argument is a symbol."""

    def __new__(cls, function: str, argument: Number) -> "Wait":
        wait = super().__new__(cls, (function, argument if type(argument) is Symbol else float(argument)))
        if wait.is_quantile and not holds((argument >= 0) * (argument < 1)):
            raise InputError(
                f"The share in {function}() is {shown(argument)}. Give one from 0 to below 1, such as 0.95 for 95%."
            )
        if not wait.is_quantile and not holds((argument >= 0) * (argument < np.inf)):
            raise InputError(f"The time in {function}() is {shown(argument)}. Give a finite time, 0 or more.")
        return wait

    def __getnewargs__(self) -> tuple[str, Number]:
        return self.function, self.argument

    @property
    def function(self) -> str:
        return self[0]

    @property
    def argument(self) -> Number:
        """A time, or for a quantile a share."""
        return self[1]

    @property
    def is_quantile(self) -> bool:
        return self.function in (WAIT_QUANTILE, SOJOURN_QUANTILE)

    @property
    def is_sojourn(self) -> bool:
        return self.function in (P_SOJOURN_OVER, SOJOURN_QUANTILE)

    def _identity(self) -> tuple[str, Any]:
        function, argument = self
        return function, (argument.graph, argument.node, argument.factor) if type(argument) is Symbol else argument

    def __eq__(self, other: object) -> bool:
        return self._identity() == (other._identity() if isinstance(other, Wait) else other)

    def __hash__(self) -> int:
        return hash(self._identity())

    def __str__(self) -> str:
        return f"{self.function}({'…' if type(self.argument) is Symbol else format(self.argument, '.10g')})"


def as_key(name: Any) -> Any:
    """A wait, if a measure's name is one as a formula writes it, such as "p_wait_over(0.5)". Otherwise the name."""
    call = re.fullmatch(r"(\w+)\(\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*\)", name) if isinstance(name, str) else None
    return Wait(call[1], float(call[2])) if call and call[1] in WAITS else name
