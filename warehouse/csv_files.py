"""CSV that a spreadsheet can open safely."""

from pathlib import Path

import pandas as pd

from warehouse.files import write_file
from warehouse.reading.exports import FORMULA_STARTS


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it, since CSV has no types."""
    safe = frame.assign(**{str(name): frame[name].map(_as_text) for name in frame.select_dtypes(["object", "str"])})
    # Excel takes a file for UTF-8 only if it has the mark, which trips other readers; ASCII needs none.
    text = safe.to_csv(index=False, float_format="%.12g", lineterminator="\n")
    write_file(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value
