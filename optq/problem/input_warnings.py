"""Lets a model warn of its inputs: a default that the others make implausible, or an input that another overrides.

A model that defines `input_warnings(self, inputs)` yields sentences. It is given `GivenInputs`.
"""

from optq.errors import user_code
from optq.model import Model
from optq.problem.definition import Definition


class GivenInputs:
    """Where a problem's parameters come from."""

    def __init__(self, definition: Definition) -> None:
        self._definition = definition

    def is_default(self, parameter: str) -> bool:
        return parameter not in self._definition.section

    def varies(self, parameter: str) -> bool:
        return not self._definition.names_behind([parameter]).isdisjoint(self._definition.sections["variables"])

    def overridden(self, parameter: str, by: str) -> list[str]:
        """A warning if `parameter` is set, unless another parameter is computed from it."""
        others = [name for name in self._definition.fields if name != parameter]
        if self.is_default(parameter) or parameter in self._definition.names_behind(others):
            return []
        return [
            f"{parameter} changes nothing in the model, since {by} is given and takes its place. Remove one of them, "
            f'or give {by} the mean "1 / {parameter}".'
        ]


def input_warnings(definition: Definition, model: Model) -> list[str]:
    if not callable(getattr(type(model), "input_warnings", None)):
        return []
    with user_code("input_warnings()"):
        return list(model.input_warnings(GivenInputs(definition)))  # type: ignore[attr-defined]
