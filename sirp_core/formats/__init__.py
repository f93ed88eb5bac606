"""Instance and plan files."""

import codecs
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from schemas.files import write_file
from sirp_core.formats.dimacs import instance_from_dimacs
from sirp_core.formats.instance_file import instance_from_json, instance_to_json
from sirp_core.formats.plan_file import plan_from_json, plan_to_json
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Plan
from sirp_core.model.validation import InvalidInputError

Parsed = TypeVar("Parsed")

MAX_FILE_BYTES = 200 * 2**20
_END_OF_A_MESSAGE = 1000
"""Characters kept at each end of an error that quotes a great deal of the file."""


def read_instance(path: str | Path) -> Instance:
    """Read a `sirp-instance/1` JSON file or a DIMACS file, told apart by their content."""

    def parse(text: str) -> Instance:
        return instance_from_dimacs(text, Path(path).stem) if text.lstrip()[:1].isdigit() else instance_from_json(text)

    return _read(path, parse)


def read_plan(path: str | Path) -> Plan:
    return _read(path, plan_from_json)


def write_instance(instance: Instance, path: str | Path) -> None:
    write_file(Path(path), instance_to_json(instance).encode())


def write_plan(plan: Plan, path: str | Path) -> None:
    write_file(Path(path), plan_to_json(plan).encode())


def _read(path: str | Path, parse: Callable[[str], Parsed]) -> Parsed:
    try:
        return parse(_text(Path(path)))
    except InvalidInputError as error:
        said = str(error)
        if len(said) > 2 * _END_OF_A_MESSAGE:
            said = f"{said[:_END_OF_A_MESSAGE]} … {said[-_END_OF_A_MESSAGE:]}"
        raise InvalidInputError(f"{path}: {said}") from None


def _text(path: Path) -> str:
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
