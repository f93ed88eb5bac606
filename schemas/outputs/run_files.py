"""The exact instance and plan files of a run, as the warehouse holds them."""

import gzip
from collections.abc import Iterator

import pandas as pd

PIECE_BYTES = 256
"""A checkpoint rewrites a table's last row group. With a row a file, that would be the files of every earlier run."""


def pack(**texts: str) -> pd.DataFrame:
    """One region's rows of `run_files`."""
    rows = []
    for name, text in texts.items():
        packed = gzip.compress(text.encode(), compresslevel=3, mtime=0)
        rows += [(name, at, packed[at : at + PIECE_BYTES]) for at in range(0, len(packed), PIECE_BYTES)]
    return pd.DataFrame(rows, columns=["name", "start", "piece"])


def unpack(rows: pd.DataFrame) -> Iterator[tuple[str, bytes]]:
    """The name and content of each file. With several regions, the names say which."""
    regions = sorted(set(rows["region"]))
    for number, region in enumerate(regions, start=1):
        safe = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in region)[:60]
        distinct = safe == region and sum(other.lower() == safe.lower() for other in regions) == 1
        suffix = "" if len(regions) == 1 else f"-{safe}" if distinct else f"-{safe}.{number}"
        for name, pieces in rows[rows["region"] == region].sort_values("start").groupby("name"):
            yield f"{name}{suffix}.json", gzip.decompress(b"".join(pieces["piece"]))
