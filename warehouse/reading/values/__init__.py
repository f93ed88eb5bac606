"""From text to numbers, dates and keywords. A column is held as its distinct values, so that each is parsed once."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_SPACE = " \t\n\r\v\f\0\x1a\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
_SAMPLE = 200_000


@dataclass(frozen=True, eq=False)
class Cells:
    texts: pa.Array
    """Trimmed. A text may occur more than once."""
    codes: np.ndarray
    """[row]: an index into `texts`."""

    @classmethod
    def of(cls, column: pa.ChunkedArray | pa.Array) -> Self:
        whole = column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])
        # The chunks share one dictionary; combining them as they are would compare it again for each.
        chunks = whole.dictionary_encode().chunks or [pa.array([], pa.string()).dictionary_encode()]
        codes = np.concatenate([chunk.indices.to_numpy() for chunk in chunks])
        return cls(_composed(trim(chunks[-1].dictionary)), codes)

    @classmethod
    def of_numbers(cls, column: pa.ChunkedArray) -> Self:
        """Like `of`, but unrounded numbers hardly ever repeat, so looking for repeats costs more than it saves."""
        sample = column.slice(0, _SAMPLE)
        if len(column) <= _SAMPLE or len(sample.unique()) < 0.8 * _SAMPLE:
            return cls.of(column)
        return cls(trim(column.combine_chunks()), np.arange(len(column), dtype=np.int32))

    def take(self, rows: np.ndarray) -> "Cells":
        return Cells(self.texts, self.codes[rows])

    def rewrite(self, texts: pa.Array) -> "Cells":
        """The column with `texts` in place of its own, equal ones merged."""
        merged = Cells.of(texts)
        return Cells(merged.texts, merged.codes[self.codes])

    def renamed(self, name: Callable[[str], str]) -> "Cells":
        return self.rewrite(pa.array(list(map(name, self.texts.to_pylist())), pa.string()))

    def labels(self) -> pd.Categorical:
        merged = self.rewrite(self.texts)
        return pd.Categorical.from_codes(merged.codes, pd.Index(merged.texts.to_pandas(), dtype="str"), validate=False)

    def distinct(self, rows: np.ndarray) -> list[str]:
        """What is written in the rows flagged, sorted."""
        return sorted(set(self.texts.filter(self.counts(rows) > 0).to_pylist()) - {""})

    def matching(self, pattern: str) -> np.ndarray:
        """[row]"""
        return matches(self.texts, pattern)[self.codes]

    def lookup(self, meaning: Callable[[str], object], dtype: type) -> np.ndarray:
        """[row]"""
        return np.array([meaning(text) for text in self.texts.to_pylist()], dtype=dtype)[self.codes]

    @property
    def empty(self) -> np.ndarray:
        """[row]"""
        return (pc.binary_length(self.texts).to_numpy() == 0)[self.codes]

    def counts(self, rows: np.ndarray) -> np.ndarray:
        """[text]: how often it occurs among the rows flagged."""
        return np.bincount(self.codes[rows], minlength=len(self.texts))

    def text(self, row: int) -> str:
        return str(self.texts[int(self.codes[row])].as_py())


def trim(texts: pa.Array) -> pa.Array:
    return pc.utf8_trim(texts, _SPACE)


def _composed(texts: pa.Array) -> pa.Array:
    """An accent may be stored apart from its letter, as macOS does. The id is the same."""
    accented = pc.invert(pc.string_is_ascii(texts))
    if not pc.any(accented).as_py():
        return texts
    composed = [unicodedata.normalize("NFC", text) for text in texts.filter(accented).to_pylist()]
    return pc.replace_with_mask(texts, accented, pa.array(composed, pa.string()))


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    """Which texts match as a whole, in any letter case."""
    return np.array(pc.match_substring_regex(texts, f"(?is)^(?:{pattern})$"), dtype=bool)
