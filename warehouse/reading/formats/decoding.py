"""From bytes to text: compression, encodings and line ends."""

import codecs
import gzip
import io
import re
from dataclasses import dataclass
from pathlib import Path

from schemas.limits import MAX_FILE_BYTES, MAX_LINE_CHARACTERS, MAX_ROWS
from warehouse.reading.issues import ReadingError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Begins with the UTF-16 mark, so it comes first.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_DEFAULT_CODE_PAGE = "cp1252"


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    assumed: bool
    """Nothing in the file or the settings names the encoding."""
    line_count: int

    def open(self) -> io.TextIOWrapper:
        # A byte that does not decode spoils its cell, which is then reported, rather than the file.
        return io.TextIOWrapper(open_bytes(self.path), self.encoding, errors="replace", newline=None)


def open_bytes(path: Path) -> io.BufferedReader | gzip.GzipFile:
    with path.open("rb") as stream:
        compressed = stream.read(2) == b"\x1f\x8b"
    return gzip.GzipFile(path) if compressed else path.open("rb")


def survey(path: Path, file: str, code_page: str | None) -> TextFile:
    """Find the encoding and hold the file to the limits, in one pass that keeps nothing in memory."""
    utf8 = codecs.getincrementaldecoder("utf-8")("replace")
    size = feeds = returns = sound = broken = 0
    with open_bytes(path) as stream:
        encoding = _marked_encoding(stream.peek(4096)[:4096])
        while chunk := stream.read(MAX_LINE_CHARACTERS):
            ends = chunk.count(b"\n"), chunk.count(b"\r")
            size, feeds, returns = size + len(chunk), feeds + ends[0], returns + ends[1]
            if len(chunk) == MAX_LINE_CHARACTERS and not any(ends):
                raise ReadingError(f"{file} has a line of over {MAX_LINE_CHARACTERS:,} characters, which is the limit.")
            if size > MAX_FILE_BYTES:
                raise ReadingError(f"{file} unpacks to over {MAX_FILE_BYTES:,} bytes, which is the limit. Split it.")
            if max(feeds, returns) > MAX_ROWS:
                raise ReadingError(f"{file} has over {MAX_ROWS:,} lines, which is the limit. Leave out old history.")
            if encoding is None and not chunk.isascii():
                text = utf8.decode(chunk)
                broken += text.count("\ufffd")
                sound += len(text) - len(text.encode("ascii", "ignore")) - text.count("\ufffd")
    legacy = encoding is None and broken > 0 and broken * 2 > sound
    encoding = (code_page or _DEFAULT_CODE_PAGE) if legacy else encoding or "utf-8"
    found = TextFile(path, encoding, legacy and code_page is None, max(feeds, returns) + 1)
    with found.open() as decoded:
        start = decoded.read(4096).rstrip("\0")
    if len(_CONTROL.findall(start)) > 2 + len(start) // 50:
        raise ReadingError(f"{file} is not text. Save it as CSV, Excel or Parquet.")
    return found


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits and separators leave every other byte zero.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 5:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
