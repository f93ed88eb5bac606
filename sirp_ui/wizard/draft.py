"""A `sirp.toml` in the making."""

import json
import re
import tomllib
from dataclasses import dataclass, field
from typing import Any

from schemas.settings.file import parse_settings
from schemas.settings.sections import Settings
from schemas.wording import listed

_TITLE = (
    "# Written by `sirp init --from`. Check the lines marked CHECK, then: sirp run\n"
    "# Every setting is in docs/settings.md."
)
_ORDER = ("data", "reading", "products", "depot", "sites", "plan", "fleet", "schedule")


@dataclass
class Draft:
    values: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By the section's dotted name."""
    remarks: dict[tuple[str, str], str] = field(default_factory=dict)
    guesses: dict[tuple[str, str], list[str]] = field(default_factory=dict)
    """For a section and key, why it is in doubt."""

    def put(self, section: str, key: str, value: Any, remark: str = "", *, doubt: str = "") -> None:
        self.values.setdefault(section, {})[key] = value
        self.remarks[section, key] = remark
        self.doubt(section, key, doubt)

    def add(self, section: str, key: str, text: str, *, doubt: str = "") -> None:
        """To a setting that takes a text or a list of them."""
        texts = self.values.get(section, {}).get(key, [])
        self.put(section, key, texts if text in texts else [*texts, text], doubt=doubt)

    def doubt(self, section: str, key: str, why: str) -> None:
        """The one way to tell of a guess, so that it is both marked in the file and listed in `doubts`."""
        if why and why not in self.guesses.setdefault((section, key), []):
            self.guesses[section, key].append(why)

    @property
    def doubts(self) -> list[str]:
        """A line for each reason, with the settings that rest on it."""
        settings: dict[tuple[str, str], list[str]] = {}
        for section, key in sorted(self.guesses, key=lambda place: _rank(place[0])):
            for why in self.guesses[section, key]:
                settings.setdefault((section, why), []).append(self._line(section, key))
        return [f"[{section}] {listed(lines)}: {why}." for (section, why), lines in settings.items()]

    @property
    def settings(self) -> Settings:
        return parse_settings(tomllib.loads(self.text), "sirp.toml")

    @property
    def text(self) -> str:
        lines = [_TITLE]
        for section in sorted(self.values, key=_rank):
            lines += ["", f"[{section}]"]
            lines += [self._line(section, key) + self._comment(section, key) for key in self.values[section]]
        return "\n".join([*lines, ""])

    def _line(self, section: str, key: str) -> str:
        return f"{_key(key)} = {_toml(self.values[section][key])}"

    def _comment(self, section: str, key: str) -> str:
        reasons = self.guesses.get((section, key))
        remark = f"CHECK: {'; '.join(reasons)}" if reasons else self.remarks.get((section, key))
        # A file's name may hold a line break, after which the rest would be read as a setting.
        return "    # " + re.sub(r"[\x00-\x1f\x7f]", " ", remark) if remark else ""


def _rank(section: str) -> tuple[int, str]:
    return _ORDER.index(section.partition(".")[0]), section


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return _toml(value[0]) if len(value) == 1 else f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
