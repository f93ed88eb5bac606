"""Rewrites the reference parts of settings.md and tables.md from the models: python -m docs.reference"""

import datetime as dt
import inspect
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from schemas.outputs import TABLES
from schemas.settings.connections import Destination, Query
from schemas.settings.data import Data
from schemas.settings.reading import OneInput, ReadingOptions
from schemas.settings.sections import Settings

MARK = "<!-- The rest is written by `python -m docs.reference`. -->"


def settings_reference(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        if _is_section(field.annotation):
            yield from _section(f"{prefix}{name}", field.annotation)
        elif get_origin(field.annotation) is dict and _is_section(each := get_args(field.annotation)[1]):
            if field.description:
                yield f"\n### `[{name}.NAME]`\n\n{_cell(field.description)}"
            else:
                yield from _section(f"{prefix}{name}.NAME", each)
        elif name == "publish":
            yield from _section("[publish]", Destination)
        elif name == "secrets":
            yield f"\n### `[secrets]`\n\n{_cell(field.description)}"
    if model is Data:
        yield from _section("data.INPUT", Query)
    if model is ReadingOptions:
        yield from _section("reading.INPUT", OneInput)


def _section(title: str, section: type[BaseModel]) -> Iterator[str]:
    yield f"\n### `[{title}]`\n\n{_cell(inspect.getdoc(section))}\n"
    if described := {key: field for key, field in section.model_fields.items() if field.description}:
        yield "| key | default | meaning |\n| --- | --- | --- |"
        for key, field in described.items():
            yield f"| `{field.alias or key}` | {_default(field)} | {_cell(field.description)}{_choices(field)} |"
    else:
        yield f"Its keys are {', '.join(f'`{key}`' for key in section.model_fields)}."
    yield from settings_reference(section, f"{title}.")


def tables_reference() -> Iterator[str]:
    for name, model in TABLES.items():
        schema = model.to_schema()
        yield f"\n### `{name}`\n\n{schema.description}\n\n| column | meaning |\n| --- | --- |"
        for key, column in schema.columns.items():
            yield f"| `{key}` | {_cell(column.description)} |"


def pages() -> dict[Path, str]:
    references = {"settings.md": settings_reference(), "tables.md": tables_reference()}
    paths = {Path(__file__).with_name(name): lines for name, lines in references.items()}
    return {
        path: "\n".join([path.read_text(encoding="utf-8").partition(MARK)[0] + MARK, *lines, ""])
        for path, lines in paths.items()
    }


def _is_section(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, BaseModel)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value in (None, (), [], {}):
        return ""
    return f"`{json.dumps(f'{value:%H:%M}' if isinstance(value, dt.time) else value)}`"


def _choices(field: FieldInfo) -> str:
    kinds = [kind for kind in (field.annotation, *get_args(field.annotation)) if get_origin(kind) is Literal]
    kinds = [kind for kind in kinds if len(get_args(kind)) > 1]
    return f" Choices: {', '.join(f'`{json.dumps(choice)}`' for choice in get_args(kinds[0]))}." if kinds else ""


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
