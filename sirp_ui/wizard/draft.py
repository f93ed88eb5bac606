"""A `sirp.toml` in the making."""

import json
import re
import tomllib
from dataclasses import dataclass, field
from typing import Any

from schemas.settings.file import parse_settings
from schemas.settings.sections import Settings

_TITLE = (
    "# Written by `sirp init --from`. Check the lines marked CHECK, then: sirp run\n"
    "# Every setting is in docs/settings.md."
)
_ORDER = ("data", "reading", "products", "depot", "sites", "plan", "fleet")


@dataclass
class Draft:
    values: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By the section's dotted name."""
    remarks: dict[tuple[str, str], str] = field(default_factory=dict)

    def put(self, section: str, key: str, value: Any, remark: str = "") -> None:
        self.values.setdefault(section, {})[key] = value
        self.remarks[section, key] = remark

    def add(self, section: str, key: str, text: str) -> None:
        """To a setting that takes a text or a list of them."""
        texts = self.values.setdefault(section, {}).setdefault(key, [])
        texts += [] if text in texts else [text]

    @property
    def settings(self) -> Settings:
        return parse_settings(tomllib.loads(self.text), "sirp.toml")

    @property
    def text(self) -> str:
        lines = [_TITLE]
        for section in sorted(self.values, key=lambda name: (_ORDER.index(name.partition(".")[0]), name)):
            lines += ["", f"[{section}]"]
            for key, value in self.values[section].items():
                remark = self.remarks.get((section, key))
                lines.append(f"{_key(key)} = {_toml(value)}" + (f"    # {remark}" if remark else ""))
        return "\n".join([*lines, ""])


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
