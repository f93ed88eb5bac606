"""Instance and plan files."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from sirp_core.formats.dimacs import instance_from_dimacs
from sirp_core.formats.instance_reading import instance_from_json
from sirp_core.formats.instance_writing import instance_to_json
from sirp_core.formats.plan_file import plan_from_json, plan_to_json
from sirp_core.formats.text import read_text, write_text
from sirp_core.model.errors import InvalidInputError
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Plan

__all__ = [
    "instance_from_json",
    "instance_to_json",
    "plan_from_json",
    "plan_to_json",
    "read_instance",
    "read_plan",
    "write_instance",
    "write_plan",
]

Parsed = TypeVar("Parsed")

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
    write_text(Path(path), instance_to_json(instance))


def write_plan(plan: Plan, path: str | Path) -> None:
    write_text(Path(path), plan_to_json(plan))


def _read(path: str | Path, parse: Callable[[str], Parsed]) -> Parsed:
    try:
        return parse(read_text(Path(path)))
    except InvalidInputError as error:
        said = str(error)
        if len(said) > 2 * _END_OF_A_MESSAGE:
            said = f"{said[:_END_OF_A_MESSAGE]} … {said[-_END_OF_A_MESSAGE:]}"
        raise InvalidInputError(f"{path}: {said}") from None
