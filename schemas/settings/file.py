"""Reading `sirp.toml`, with errors that name the key."""

import codecs
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError

from schemas.errors import InputError, nearest
from schemas.limits import MAX_SETTINGS_BYTES
from schemas.secrets import without_secrets
from schemas.settings.base import MissingKeysError
from schemas.settings.connections import Destination, Query
from schemas.settings.sections import Settings


def read_settings(path: Path) -> Settings:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_SETTINGS_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"There is no {path}. Make a workspace with `sirp init DIR`, or name one with -C.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if len(raw) > MAX_SETTINGS_BYTES:
        raise InputError(f"{path.name} is larger than {MAX_SETTINGS_BYTES:,} bytes")
    text = _decode(raw)
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}{_quote_line(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path.name} holds a value that is too long or too deeply nested") from None
    return parse_settings(values, path.name)


def parse_settings(values: Mapping[str, Any], source: str = "settings") -> Settings:
    try:
        return Settings.model_validate(dict(values))
    except ValidationError as error:
        problems = dict.fromkeys(_shortened(_explain(problem)) for problem in error.errors())
        raise InputError("\n".join(f"{source}: {problem}" for problem in problems)) from None


def override(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """Settings with some values replaced, such as `{"solver.time_limit": 5}`. None leaves a value as it is.

    A change to the fleet reaches every region and type, and one to `fleet.types.NAME` that type in every region.
    """
    values = settings.model_dump(exclude_unset=True)
    for name, value in changes.items():
        *sections, key = name.split(".")
        if value is None:
            continue
        tables = [values.setdefault(sections[0], getattr(settings, sections[0]).model_dump(exclude_unset=True))]
        if sections[0] == "fleet":
            tables += values.get("regions", {}).values()
            types = [(kind, own) for fleet in tables for kind, own in fleet.get("types", {}).items()]
            if len(sections) == 1:
                tables += [own for _, own in types if own.get(key) is not None]
            elif not (tables := [own for kind, own in types if kind == ".".join(sections[2:])]):
                raise InputError(f"options: sirp.toml has no [{'.'.join(sections)}]")
        for table in tables:
            table[key] = value
    return parse_settings(values, "options")


def all_keys(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from all_keys(field.annotation, f"{prefix}{name}.")


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def _quote_line(text: str, message: str) -> str:
    number = message.rpartition("at line ")[2].partition(",")[0]
    if not number.isdigit():
        return ""
    line = text.split("\n")[int(number) - 1].strip()
    line = without_secrets(line)[:200]
    hint = "\n  Write paths with / or in 'single quotes'." if "\\" in line else ""
    return f"\n  {line}{hint}"


def _shortened(problem: str) -> str:
    """A key or a value that it quotes may be of any length. The place is at its start, and the cause at its end."""
    return problem if len(problem) <= 600 else f"{problem[:200]}…{problem[-300:]}"


def _explain(problem: Mapping[str, Any]) -> str:
    place = [part for part in problem["loc"] if isinstance(part, str) and part != "[key]"]
    key = ".".join(place)
    match problem["type"]:
        case "extra_forbidden":
            return f"unknown key {key}; did you mean {_nearest_key(place)}?"
        case "missing":
            return f"{key} is missing" + ("; it needs vehicles and capacity" if key == "fleet" else "")
        case "value_error" if isinstance(error := problem["ctx"]["error"], MissingKeysError):
            return "; ".join(f"{key}.{name} is missing" for name in error.args[0])
        case "value_error":
            return f"{key}: {problem['ctx']['error']}".removeprefix(": ")
        case "model_type":
            return f"{key} should be a section, [{key}]"
    return f"{key} {problem['msg'].removeprefix('Input ')}, not {without_secrets(str(problem['input']))[:60]!r}"


def _nearest_key(place: list[str]) -> str:
    """A like key of the same section; else the same key in another section; else whatever is closest."""
    *sections, word = place
    model: Any = Settings
    for name in sections:
        model = get_args(model)[1] if get_origin(model) is dict else model.model_fields[name].annotation
        if type(None) in get_args(model):
            model = get_args(model)[0]
        if get_origin(model) is tuple:
            model = Destination if name == "publish" else Query
    keys = [field.alias or name for name, field in model.model_fields.items()]
    elsewhere = [key for key in all_keys() if key.rpartition(".")[2] == word]
    if elsewhere and not nearest(word.lower(), keys):
        return elsewhere[0]
    return ".".join([*sections, nearest(word.lower(), keys, cutoff=0) or word])
