"""The sections of a study file. What stands inside each is checked by the code that uses it."""

from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from optq.errors import Mistakes, shown, suggest

Section = dict[str, Any]
_EXPECTED = {
    "dict_type": "a [section] of names and values",
    "string_type": "text in quotes",
    "bool_type": "true or false",
}


class _Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)


class StudyFile(_Schema):
    title: str = ""
    description: str = ""
    model: str = ""
    constants: Section = {}
    parameters: Section = {}
    variables: Section = {}
    cost: Section = {}
    constraints: Section = {}
    compare: Section | None = None
    scenarios: Section = {}
    sweeps: Section = {}
    tradeoff: Section | None = None


class SweepSection(_Schema):
    title: str = ""
    vary: Section = {}
    show: Any = None
    optimize: bool = False
    set: Section = {}


Schema = TypeVar("Schema", bound=_Schema)


def validated(schema: type[Schema], data: Section, mistakes: Mistakes, prefix: str = "") -> Schema:
    """What is right in `data`. The rest goes to `mistakes`."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        wrong = {str(found["loc"][0]): found["type"] for found in error.errors()}
    for key, kind in wrong.items():
        if kind == "extra_forbidden":
            mistakes.add(prefix + key, f"there is no such key or section here. {suggest(key, schema.model_fields)}")
        else:
            mistakes.add(prefix + key, f"is {shown(data[key])}, but must be {_EXPECTED.get(kind, 'a section')}.")
    return schema.model_validate({key: value for key, value in data.items() if key not in wrong})
