"""Files as text, and JSON text as checked records."""

import codecs
import difflib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, ValidationError

from sirp_core.checks.validation import MAX_NUMBER
from sirp_core.errors import InvalidInputError

MAX_FILE_BYTES = 200 * 2**20

Amount = Annotated[float, Field(ge=0, le=MAX_NUMBER, strict=True)]
Number = Annotated[float, Field(ge=-MAX_NUMBER, le=MAX_NUMBER, strict=True)]
Count = Annotated[int, Field(ge=0, le=10**9)]
Name = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Id = Annotated[Name, Field(min_length=1)]
Item = TypeVar("Item")
Items = Annotated[list[Item], Field(fail_fast=True)]
_ONE, _EACH = "<one>", "<each>"
PerProduct = Annotated[
    Annotated[Item, Tag(_ONE)] | Annotated[dict[str, Item], Tag(_EACH)],
    Discriminator(lambda value: _EACH if isinstance(value, dict) else _ONE),
]
"""One value, or an object with one for each product id."""


class Record(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, populate_by_name=True)


Model = TypeVar("Model", bound=BaseModel)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
            data = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InvalidInputError(f"cannot be read: {error.strerror}") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InvalidInputError(f"is larger than the limit of {MAX_FILE_BYTES // 2**20} MB")
    try:
        text = data.decode(json.detect_encoding(data)).removeprefix(codecs.BOM_UTF8.decode())
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InvalidInputError(f"line {line}: not UTF-8 text; save the file as UTF-8") from None
    if not text.strip():
        raise InvalidInputError("is empty")
    return text


def write_text(path: Path, text: str) -> None:
    """Replace the file in one step, so that a failure leaves the old one whole."""
    if path.exists() and not path.is_file():
        path.write_text(text, encoding="utf-8")
        return
    path = path.resolve()
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_text(text, encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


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


def suggestion(word: str, known: Sequence[str]) -> str:
    """The end of a message about an unknown name."""
    nearest = difflib.get_close_matches(word, known, n=1)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def _describe(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    parts = [part for part in problem["loc"] if part not in (_ONE, _EACH)]
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts).lstrip(".")
    cause = problem["msg"]
    if problem["type"] == "extra_forbidden":
        cause = "unknown field" + suggestion(str(parts[-1]), _field_names(model))
    elif place and not isinstance(problem["input"], dict | list):
        cause += f", not {str(problem['input'])[:40]!r}"
    return f"{place}: {cause}" if place else cause


def _field_names(model: type[BaseModel]) -> Sequence[str]:
    schema = model.model_json_schema()
    return [name for part in (schema, *schema.get("$defs", {}).values()) for name in part["properties"]]
