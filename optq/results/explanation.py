"""The plan by which a design's measures were solved."""

import dataclasses
from typing import Any

from optq.answer import Answer, Kind
from optq.table import Presented, Table


@dataclasses.dataclass(frozen=True)
class Route:
    """How some measures were answered. `errors` has each one's estimated absolute error, and inf for no answer."""

    kind: str
    errors: dict[str, float]
    steps: list[str]
    passed_over: dict[str, str]  # each cheaper route, with the reason
    failure: str


@dataclasses.dataclass(frozen=True, repr=False)
class Explanation(Presented):
    """`stability` says what the stability test found, if there was one."""

    routes: list[Route]
    stability: str = ""

    @classmethod
    def of(cls, answers: dict[str, Answer], stability: str) -> "Explanation":
        """Measures that went the same way are put together."""
        routes: dict[Any, Route] = {}
        for name, answer in answers.items():
            # A refusal repeats the reasons of the routes that were passed over.
            failure = str(answer.failure) if answer.failure and not answer.passed_over else ""
            route = Route(str(answer.kind), {}, list(answer.steps), dict(answer.passed_over), failure)
            way = (answer.kind, answer.steps, answer.passed_over, failure)
            routes.setdefault(way, route).errors[name] = answer.error
        return cls(list(routes.values()), stability)

    def tables(self) -> list[Table]:
        return []

    def notes(self) -> list[str]:
        return ["\n\n".join(filter(None, [self.stability, *map(_in_words, self.routes)]))]


def _in_words(route: Route) -> str:
    lines = [f"Plan for {', '.join(route.errors)}"]
    lines += [f"  not by {name}: {reason}" for name, reason in route.passed_over.items()]
    lines += [f"  {number}. {step}" for number, step in enumerate(route.steps, 1)]
    if route.kind == Kind.ESTIMATED:
        errors = ", ".join(f"{name} ± {error:.1e}" for name, error in route.errors.items())
        lines.append(f"  estimated, with the errors {errors}")
    else:
        lines.append(f"  {route.kind}: {route.failure}" if route.failure else f"  {route.kind}")
    return "\n".join(lines)
