"""CSV and its relatives. Every cell stays text, and every row keeps its line number."""

import codecs
import csv
import gzip
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv
import webencodings

from schemas.limits import MAX_CELLS, MAX_FILE_BYTES, MAX_LINE_CHARACTERS, MAX_ROWS
from warehouse.reading.formats.grid import HEAD_ROWS, UNDECODABLE, Grid, check_size, transpose
from warehouse.reading.issues import ReadingError

_SEPARATORS = "\t;,|"
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_BLOCK_CHARACTERS = 4_000_000
_LONGEST_CELL_LINES = 20
"""A quote still open after this many lines is a stray one, which must not swallow the rows below it."""

_Block = tuple[list[pa.Array], np.ndarray, np.ndarray]
"""Columns, and each row's line offset and width."""


def read_delimited(path: Path, file: str, encoding: str, is_header: Callable[[str], bool]) -> Grid:
    line_count = _count_lines(path, file)
    undecodable = False
    with _open_text(path, encoding) as stream:
        head = _complete("".join(islice(stream, HEAD_ROWS)).lstrip("\ufeff"), stream)
        if len(_CONTROL.findall(head[:4096].rstrip("\0\n"))) > 2 + len(head[:4096]) // 50:
            raise ReadingError(f'{file} is not text. Save it as CSV or Excel, or set [reading] encoding = "utf-16-le".')
        first, _, rest = head.partition("\n")
        if (declared := _SEP_LINE.fullmatch(first)) and declared[1].isascii() and declared[1] not in '"\0':
            separator = declared[1]
            head = "\n" + rest
        else:
            separator = max(_SEPARATORS, key=lambda candidate: _fit(head, candidate, is_header))
        widths = [len(cells or ()) for _, cells in _records(head, separator)] or [1]
        # One spare column takes whatever a longer row further down has in excess.
        width = max(*widths, 1) + 1
        usual = max(1, int(np.median(widths)))
        check_size(file, line_count, width - 1, MAX_CELLS)

        blocks: list[_Block] = []
        line = 1
        text = head
        while text:
            regular = _regular_block(text, separator, usual, width) if blocks else None
            columns, offsets, counts = regular or _any_block(text, separator, width)
            blocks.append((columns, offsets + line, counts))
            undecodable |= UNDECODABLE in text
            line += text.count("\n")
            text = _complete(stream.read(_BLOCK_CHARACTERS) + stream.readline(), stream)

    return Grid(
        [pa.chunked_array([block[0][index] for block in blocks], pa.string()) for index in range(width)],
        np.concatenate([np.zeros(0, np.int32), *(block[1] for block in blocks)]),
        np.concatenate([np.zeros(0, np.int32), *(block[2] for block in blocks)]),
        separator,
        undecodable=undecodable,
    )


def _complete(text: str, stream: TextIO) -> str:
    """Read on to the end of a quoted cell that `text` stops within."""
    quotes = text.count('"')
    for _ in range(_LONGEST_CELL_LINES):
        if quotes % 2 == 0:
            break
        line = stream.readline()
        text = text + line
        quotes = quotes + line.count('"')
    return text if not text or text.endswith("\n") else text + "\n"


def _fit(head: str, separator: str, is_header: Callable[[str], bool]) -> tuple[int, int]:
    """The right separator yields the most known headers in one row, and then splits the most lines."""
    rows = [cells for _, cells in _records(head, separator) if cells and len(cells) > 1]
    return max((sum(map(is_header, cells[:30])) for cells in rows), default=0), len(rows)


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str] | None]]:
    """Each record's line offset and cells; None for a line whose quote is never closed."""
    lines = text.split("\n")[:-1]
    offset = 0
    while offset < len(lines):
        cells, used = _quoted(lines, offset, separator) if '"' in lines[offset] else (lines[offset].split(separator), 1)
        yield offset, cells
        offset += used


def _quoted(lines: list[str], offset: int, separator: str) -> tuple[list[str] | None, int]:
    try:
        alone = csv.reader([lines[offset], ""], delimiter=separator, skipinitialspace=True)
        cells = next(alone)
        if alone.line_num == 1:
            return cells, 1
        following = (line + "\n" for line in lines[offset : offset + _LONGEST_CELL_LINES])
        reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True)
        return next(reader), reader.line_num
    except csv.Error:
        return None, 1


def _any_block(text: str, separator: str, width: int) -> _Block:
    rows, offsets, counts = [], [], []
    lines = text.split("\n")
    for offset, cells in _records(text, separator):
        offsets.append(offset)
        counts.append(len(cells or ()))
        cells = cells or [lines[offset]]
        if len(cells) > width:
            cells[width - 1 :] = [" ".join(cells[width - 1 :])]
        rows.append(cells)
    return transpose(rows, width), np.array(offsets, np.int32), np.array(counts, np.int32)


def _regular_block(text: str, separator: str, usual: int, width: int) -> _Block | None:
    """Ten times faster, for a block with one row a line and `usual` cells in each."""
    if text.count('"') % 2 or f'{separator} "' in text or "\n\n" in text or text.startswith("\n"):
        return None
    names = [str(index) for index in range(usual)]
    data = text.encode(errors="replace")
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    rows = table.num_rows
    if rows != text.count("\n"):
        return None
    columns = [column.combine_chunks() for column in table.columns] + [pa.repeat("", rows)] * (width - usual)
    return columns, np.arange(rows, dtype=np.int32), np.full(rows, usual, np.int32)


def open_bytes(path: Path) -> io.BufferedReader | gzip.GzipFile:
    with path.open("rb") as stream:
        compressed = stream.read(2) == b"\x1f\x8b"
    return gzip.GzipFile(path) if compressed else path.open("rb")


def read_at_most(stream: io.BufferedIOBase, limit: int, file: str, what: str) -> bytes:
    data = bytearray()
    while chunk := stream.read(1 << 20):
        data += chunk
        if len(data) > limit:
            raise ReadingError(f"{file} is over {limit:,} bytes, the limit for {what}. Save it as CSV.")
    return bytes(data)


def _open_text(path: Path, encoding: str) -> TextIO:
    """A byte-order mark overrules `encoding`. A byte that does not decode spoils only its cell, which may be unused."""
    stream = open_bytes(path)
    _, marked = webencodings.decode(stream.peek(4)[:4], webencodings.Encoding(encoding, codecs.lookup(encoding)))
    return io.TextIOWrapper(stream, marked.name, errors="replace")


def _count_lines(path: Path, file: str) -> int:
    """Holds the file to the limits, in a pass that keeps nothing in memory."""
    size = feeds = returns = 0
    with open_bytes(path) as stream:
        while chunk := stream.read(MAX_LINE_CHARACTERS):
            size += len(chunk)
            feeds += chunk.count(b"\n")
            returns += chunk.count(b"\r")
            if len(chunk) == MAX_LINE_CHARACTERS and b"\n" not in chunk and b"\r" not in chunk:
                raise ReadingError(f"{file} has a line of over {MAX_LINE_CHARACTERS:,} characters, which is the limit.")
            if size > MAX_FILE_BYTES:
                raise ReadingError(f"{file} unpacks to over {MAX_FILE_BYTES:,} bytes, which is the limit. Split it.")
            if max(feeds, returns) > MAX_ROWS:
                raise ReadingError(f"{file} has over {MAX_ROWS:,} lines, which is the limit. Leave out old history.")
    return max(feeds, returns) + 1
