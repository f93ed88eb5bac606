"""A latitude and a longitude in one cell, as map programs copy them."""

import re

KM_PER_DEGREE = 111.2
"""Of latitude, or of longitude at the equator."""

_NUMBER = r"[0-9]{1,3}(?:[.,][0-9]+)?"
_ANGLE = rf"([-+]?{_NUMBER}) ?(?:° ?(?:({_NUMBER}) ?['\u2032] ?(?:({_NUMBER}) ?[\"\u2033])?)?)? ?([NSEW])?"
_PAIR = re.compile(rf"(POINT)? ?[(\[]? ?{_ANGLE} ?[,;/ ] ?{_ANGLE} ?[)\]]?")


def degrees_in(text: str) -> tuple[float, float] | None:
    """The latitude is first, unless a letter says otherwise or the text is a WKT point."""
    text = " ".join(text.upper().replace("\u2212", "-").split())
    found = _PAIR.fullmatch(text) if len(text) < 80 and not re.fullmatch(rf"[-+]?{_NUMBER}", text) else None
    if not found:
        return None
    first, second = _angle(*found.group(2, 3, 4, 5)), _angle(*found.group(6, 7, 8, 9))
    longitude_first = {letter in letters for letter, letters in ((found[5], "EW"), (found[9], "NS")) if letter}
    if first is None or second is None or len(longitude_first) > 1:
        return None
    return (second, first) if any(longitude_first or [found[1]]) else (first, second)


def _angle(degrees: str, minutes: str | None, seconds: str | None, letter: str | None) -> float | None:
    parts = [abs(float((part or "0").replace(",", "."))) for part in (degrees, minutes, seconds)]
    # Rounding can make 60 of 59.99.
    if max(parts[1:]) > 60 or (degrees.startswith("-") and letter in ("N", "E")):
        return None
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if degrees.startswith("-") or letter in ("S", "W") else size
