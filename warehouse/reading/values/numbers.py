"""Numbers with either decimal mark, thousands separators, accountants' signs and units; and degrees on a map."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.settings.reading import DecimalMark
from warehouse.reading.values import matches
from warehouse.reading.values.words import plain, vocabulary

QUANTITY_UNITS = (
    r"kg|t|lbs?|l|ltr|lit(?:re|er)s?|gal|gallons?|m3|pcs?|pieces?|stk|units?|ea|each|pallets?|cases?|boxes"
    r"|eur|usd|gbp|chf|cad|[€$£¥]"
)

_SLICE = 500_000
_BARE = r"-?[0-9.,]*"
_WHOLE = r"-?[0-9]+"
_MARKS: dict[DecimalMark, DecimalMark] = {".": ",", ",": "."}
"""Each decimal mark, and the thousands mark that goes with it."""
_FITS: dict[DecimalMark, str] = {
    mark: rf"-?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{2,3}})*[{group}][0-9]{{3}})(?:[{mark}][0-9]*)?"
    rf"|[{mark}][0-9]+)(?:e[-+]?[0-9]{{1,3}})?"
    for mark, group in _MARKS.items()
}
KM_PER_DEGREE = 111.2
"""Of latitude, or of longitude at the equator."""

_NUMBER = r"[0-9]{1,3}(?:[.,][0-9]+)?"
_ANGLE = rf"([-+]?{_NUMBER}) ?(?:° ?(?:({_NUMBER}) ?['\u2032] ?(?:({_NUMBER}) ?[\"\u2033])?)?)? ?([NSEW])?"
_PAIR = re.compile(rf"(POINT)? ?[(\[]? ?{_ANGLE} ?[,;/ ] ?{_ANGLE} ?[)\]]?")

KM_PER_MILE = 1.609344
LENGTHS = {"km": 1, "miles": KM_PER_MILE, "m": 0.001}
DURATIONS = {"minutes": 1, "hours": 60, "seconds": 1 / 60}
SHARES = {"%": 0.01, "share": 1}
"""Units, each in terms of the one that sirp counts in."""
UNIT_WORDS = vocabulary(
    km="kilometres kilometers",
    miles="mile mi meilen millas miglia",
    m="metres meters metre meter metros metri",
    minutes="minute min mins",
    hours="hour h hr hrs std stunden heures horas",
    seconds="second s sec secs sekunden secondes segundos",
    piece="each ea pc pcs pieces unit units st stk stuck stueck un ks",
    litre="l lt ltr litres liter liters litro litros litri",
    box="boxes",
    gallon="gal gallons",
    m3="cbm",
    kg="kgs kilo kilos",
    tonne="t tonnes",
    lb="lbs",
    **{"%": "percent percentage pct prozent pourcent pourcentage porcentaje percentuale procent"},
)


@dataclass(frozen=True, eq=False)
class NumberColumn:
    """The distinct texts of a column, and the decimal marks that each fits."""

    texts: pa.Array
    counts: np.ndarray
    whole: np.ndarray
    fits: dict[DecimalMark, np.ndarray]

    @classmethod
    def of(cls, texts: pa.Array, counts: np.ndarray, units: str) -> "NumberColumn":
        dressed = ~matches(texts, _BARE)
        if dressed.any():
            texts = pc.replace_with_mask(
                texts, pa.array(dressed), _undress(texts.filter(dressed), counts[dressed], units)
            )
        return cls(texts, counts, matches(texts, _WHOLE), {mark: matches(texts, fit) for mark, fit in _FITS.items()})

    @property
    def ambiguous(self) -> np.ndarray:
        """[text]: in use, and a different number under each mark, as 1.234 is."""
        both = self.fits["."] & self.fits[","] & ~self.whole & (self.counts > 0)
        both[both] = matches(self.texts.filter(both), ".*[.,].*")
        return both

    def support(self, mark: DecimalMark) -> int:
        """The rows that only this mark can read."""
        return int(self.counts[self.fits[mark] & ~self.fits[_MARKS[mark]]].sum())

    def proven_mark(self) -> DecimalMark | None:
        point, comma = self.support("."), self.support(",")
        evidence = abs(point - comma)
        # One slip, such as 1,23 among 987 and 1,234, must not turn a column's thousands into fractions.
        weak = evidence * 50 < self.counts[self.ambiguous].sum() and evidence < self.counts[self.whole].sum()
        return None if weak or evidence == 0 else "." if point > comma else ","

    def values(self, mark: DecimalMark) -> np.ndarray:
        """[text]: NaN where it is no number under `mark`."""
        values = np.full(len(self.texts), np.nan)
        for start in range(0, len(values), _SLICE):
            part = slice(start, start + _SLICE)
            fits = self.fits[mark][part]
            texts = pc.replace_substring(self.texts[part].filter(fits), _MARKS[mark], "")
            if mark == ",":
                texts = pc.replace_substring(texts, ",", ".")
            values[part][fits] = texts.cast(pa.float64()).to_numpy() + 0.0
        return values


def unit_named(header: str, among: Collection[str]) -> str | None:
    """The unit in a header such as `Distance (mi)` or `level_pct`."""
    words = re.findall("m3|[a-z]+|%", plain(re.sub("(?<=[a-z])(?=[A-Z])", " ", header)))
    return next((UNIT_WORDS[word] for word in reversed(words) if UNIT_WORDS.get(word) in among), None)


def _undress(texts: pa.Array, counts: np.ndarray, units: str) -> pa.Array:
    # Normalising makes plain digits of powers, fractions and footnote marks: 10⁴ would be 104. Only m³ may become m3.
    texts = pc.replace_substring_regex(texts, r"(^|[^mM])\p{No}", r"\1^")
    texts = pc.utf8_lower(pc.utf8_normalize(texts, "NFKC"))
    texts = _without_unit(pc.replace_substring_regex(texts, "[−–]", "-"), counts, units)
    for pattern, replacement in (
        (r"^['+]", ""),
        (r"^\((.+)\)$", r"-\1"),
        (r"^(.+)-$", r"-\1"),
        (r"^- ", "-"),
    ):
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    spaced = matches(texts, r"-?[0-9]{1,3}(?:[ '’][0-9]{3})+(?:[.,][0-9]+)?")
    return pc.if_else(pa.array(spaced), pc.replace_substring_regex(texts, "[ '’]", ""), texts)


def _without_unit(texts: pa.Array, counts: np.ndarray, units: str) -> pa.Array:
    """Drop the column's commonest unit. A value in any other stays unreadable, since it is on another scale."""
    texts = pc.replace_substring_regex(texts, r"^([-(]?)([€$£¥]) ?(.+)$", r"\1\3 \2")
    parts = pc.extract_regex(texts, rf"^(?P<number>.*[0-9)]) ?(?P<unit>{units})\.?$")
    if parts.null_count == len(parts):
        return texts
    number, unit = parts.flatten()
    singular = pc.utf8_rtrim(unit, "s").dictionary_encode()
    codes = singular.indices.fill_null(-1).to_numpy()
    commonest = np.bincount(codes[codes >= 0], counts[codes >= 0]).argmax()
    return pc.if_else(pa.array(codes == commonest), number, texts)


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
