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
from schemas.settings.sections import Settings

MARK = "<!-- The rest is written by `python -m docs.reference`. -->"


def settings_reference(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        if _is_section(field):
            section = field.annotation
            yield f"\n### `[{prefix}{name}]`\n\n{' '.join(inspect.getdoc(section).split())}\n"
            yield "| key | default | meaning |\n| --- | --- | --- |"
            for key, inner in section.model_fields.items():
                if not _is_section(inner):
                    yield f"| `{key}` | {_default(inner)} | {_cell(inner.description)}{_choices(inner)} |"
            yield from settings_reference(section, f"{prefix}{name}.")
        elif not prefix:
            yield f"\n### `[{name}.NAME]`\n\n{field.description}"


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


def _is_section(field: FieldInfo) -> bool:
    return isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value in (None, (), [], {}):
        return ""
    return f"`{json.dumps(f'{value:%H:%M}' if isinstance(value, dt.time) else value)}`"


def _choices(field: FieldInfo) -> str:
    kinds = [kind for kind in (field.annotation, *get_args(field.annotation)) if get_origin(kind) is Literal]
    return f" Choices: {', '.join(f'`{json.dumps(choice)}`' for choice in get_args(kinds[0]))}." if kinds else ""


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
