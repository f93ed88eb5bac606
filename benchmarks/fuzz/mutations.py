"""Making a new text out of known ones."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from random import Random
from typing import Any

_NUMBERS = (
    *("0", "00", "1", "-1", "-0", "2", "7", "12", "13", "24", "25", "31", "32", "53", "59", "60", "69", "99", "366"),
    *("1440", "1949", "2101", "9999", "0000", "99999", "2147483648", "1000000000", "9223372036854775808", "9" * 320),
    *("0.5", "1,5", "1.000", "1e3", "1e15", "1e16", "1e308", "-1e308", "1e999", "1e-320", "1_0", "0x1F", "٣", "²", "½"),
    *("nan", "NaN", "inf", "Infinity", "-Infinity", "１２", "①"),
)
_MARKS = (
    *" \t\n\r\0\x1a\x1c\x85\xa0\u2028\u200b\u202e\ufeff.,;:/-−–+'’\"″′°()[]{}<>%$€#&|\\_=*?éßİıǅ年😀\u0301",
    *("\udcff", "\\ud800", "\\u0000", "  ", "am", "pm", "T", "Z", "W", "h", "e", "null", "true"),
)
_JSON_VALUES = (None, True, "", "x", "007", "x" * 5000, [], {}, [[]], [None], [0], [1, 1], {"": 1}, 0, 1, 2, -1, 0.5)
_JSON_NUMBERS = (0, 1, 2, 3, -1, 0.5, 1e-9, 5e-324, 366, 10**4, 10**9, 1e15, 1e308, -1e308, 10**30, 10**400)
_TOKEN = re.compile(r"\d+|[^\W\d]+|.", re.DOTALL)
_LONGEST = 50_000
"""Characters, before each change: repeats of repeats would otherwise take so long that they pass for a hang."""


def mutated(known: Sequence[str], chance: Random) -> str:
    text = chance.choice(known)
    for _ in range(chance.choice((1, 1, 1, 2, 2, 3, 6))):
        other = chance.choice(known)
        # Most changes to the letters of JSON only break its syntax, which is not ours to parse.
        if text.startswith("{") and chance.random() < 0.9:
            with suppress(ValueError, IndexError, RecursionError):
                text = _with_other_field(text, other, chance)
                continue
        text = _with_other_token(text[:_LONGEST], other, chance)
    return text[:_LONGEST]


def _with_other_token(text: str, other: str, chance: Random) -> str:
    tokens, donors = _TOKEN.findall(text) or [""], _TOKEN.findall(other) or [""]
    at, start = chance.randrange(len(tokens)), chance.randrange(len(donors))
    run = chance.choice((1, 1, 1, 2, 3, 8))
    match chance.randrange(9):
        case 0 | 1:
            at = chance.choice([place for place, token in enumerate(tokens) if token.isdigit()] or [at])
            tokens[at] = chance.choice((*_NUMBERS, *(str(chance.randrange(10**digits)) for digits in range(1, 15))))
        case 2:
            tokens[at : at + chance.randrange(2)] = [chance.choice(_MARKS)]
        case 3:
            tokens[at : at + chance.randrange(2)] = [chr(chance.randrange(chance.choice((0x80, 0x3000, 0xD800))))]
        case 4:
            del tokens[at : at + run]
        case 5 | 6:
            tokens[at : at + chance.choice((0, run))] = donors[start : start + run]
        case 7:
            tokens[at : at + run] *= chance.choice((2, 2, 3, 30, 1000))
        case _:
            tokens[at] = chance.choice((tokens[at].upper(), tokens[at][:-1], tokens[at][::-1]))
    return "".join(tokens)


def _with_other_field(text: str, other: str, chance: Random) -> str:
    document = json.loads(text)
    parent, key = _any_place(document, chance)
    donor, donated = _any_place(json.loads(other), chance)
    match chance.randrange(8):
        case 0:
            del parent[key]
        case 1:
            parent[key] = chance.choice(_JSON_VALUES)
        case 2 | 3:
            parent[key] = chance.choice(_JSON_NUMBERS) if isinstance(parent[key], int | float) else donor[donated]
        case 4 if isinstance(parent, list):
            parent += [parent[key]] * chance.choice((1, 1, 30))
        case 4:
            parent[key] = chance.choice(([parent[key]], {"diesel": parent[key]}))
        case _:
            # A field of the other document, in a record of its own kind.
            records = [each for each, _, _ in _places(document) if isinstance(each, dict) and isinstance(donor, dict)]
            chance.choice([each for each in records if each.keys() & donor.keys()])[donated] = donor[donated]
    return json.dumps(document)


def _any_place(document: Any, chance: Random) -> tuple[Any, Any]:
    """Each field is as likely as any other, however many numbers it holds."""
    places = list(_places(document))
    field = chance.choice(sorted({path for _, _, path in places}))
    return chance.choice([(parent, key) for parent, key, path in places if path == field])


def _places(value: Any, path: str = "") -> Iterator[tuple[Any, Any, str]]:
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        inner = f"{path}.{key if isinstance(key, str) else ''}"
        yield value, key, inner
        yield from _places(value[key], inner)
