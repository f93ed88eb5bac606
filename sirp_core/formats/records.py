"""JSON text as checked records, and back."""

import json
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, ValidationError

from schemas.errors import nearest
from sirp_core.model.validation import MAX_NUMBER, InvalidInputError

Amount = Annotated[float, Field(ge=0, le=MAX_NUMBER, strict=True)]
Number = Annotated[float, Field(ge=-MAX_NUMBER, le=MAX_NUMBER, strict=True)]
Count = Annotated[int, Field(ge=0, le=10**9)]
Name = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Id = Annotated[Name, Field(min_length=1)]
Item = TypeVar("Item")
Items = Annotated[tuple[Item, ...], Field(fail_fast=True)]
_ONE = "<one>"
_EACH = "<each>"
PerProduct = Annotated[
    Annotated[Item, Tag(_ONE)] | Annotated[dict[str, Item], Tag(_EACH)],
    Discriminator(lambda value: _EACH if isinstance(value, dict) else _ONE),
]
"""One value, or an object with one for each product id."""


class Record(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, populate_by_name=True)


Model = TypeVar("Model", bound=BaseModel)


def parse_json(model: type[Model], text: str) -> Model:
    try:
        return model.model_validate_json(text)
    except ValidationError as error:
        problems = error.errors(include_url=False)
        # A file of another kind or version fails everywhere, and a misspelt field is also a missing one.
        problems.sort(key=lambda problem: (problem["loc"] != ("format",), problem["type"] != "extra_forbidden"))
        raise InvalidInputError(_describe(model, problems[0])) from None


def to_json(document: Mapping[str, Any]) -> str:
    """One line for each field, and for each item of a long one: compact, yet fit to read and edit."""

    def line(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)

    def block(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict | list):
            return "[\n  " + ",\n  ".join(map(line, value)) + "\n ]"
        return line(value)

    return "{\n" + ",\n".join(f" {line(key)}: {block(value)}" for key, value in document.items()) + "\n}\n"


def did_you_mean(word: str, known: Sequence[str]) -> str:
    """These files' messages quote their names."""
    return f"; did you mean {near!r}?" if (near := nearest(word, known)) else ""


def _describe(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    parts = [part for part in problem["loc"] if part not in (_ONE, _EACH)]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
    cause = problem["msg"]
    if problem["type"] == "extra_forbidden":
        cause = "unknown field" + did_you_mean(str(parts[-1]), _field_names(model))
    elif place and not isinstance(problem["input"], dict | list):
        cause += f", not {str(problem['input'])[:40]!r}"
    return f"{place}: {cause}" if place else cause


def _field_names(model: type[BaseModel]) -> Sequence[str]:
    schema = model.model_json_schema()
    return [name for part in (schema, *schema.get("$defs", {}).values()) for name in part["properties"]]
