"""Numbers with either decimal mark, thousands separators, accountants' signs and units."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.settings.reading import DecimalMark
from warehouse.reading.values.cells import matches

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
