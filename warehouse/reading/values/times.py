"""Clock times, in a timestamp or alone."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_CLOCK = (
    r"(?i)(?:^|[T_\s])(?P<hour>[0-9]{1,2})[:h](?P<minute>[0-5][0-9])(?::(?P<second>[0-5][0-9])(?::[0-9]{3})?)?"
    r"(?:[.,][0-9]+)?(?:\s*(?P<half>[ap]\.?m\b)|[^0-9:]|$)"
)
_ALONE = (
    (r"^([0-9]{1,2})\.([0-5][0-9])$", r"\1:\2"),
    (r"^([0-9]{1,2})([0-5][0-9])$", r"\1:\2"),
    (r"(?i)^([0-9]{1,2}) ?h?$", r"\1:00"),
    (r"(?i)^([0-9]{1,2}) ?([ap]\.?m\.?)$", r"\1:00 \2"),
)


def clock_minutes(texts: pa.Array, *, alone: bool) -> np.ndarray:
    """[text]: minutes after midnight, or NaN. `alone` says that the texts hold no date."""
    for pattern, replacement in (
        _ALONE if alone else ((r"^([0-9]{8})[tT]?([0-9]{2})([0-9]{2})([0-9]{2})[zZ]?$", r"\1 \2:\3:\4"),)
    ):
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    *numbers, half = pc.extract_regex(texts, _CLOCK).flatten()
    hour, minute, second = (_numbers(pc.utf8_lpad(part, 1, "0")) for part in numbers)
    letter = np.array(pc.utf8_lower(pc.utf8_slice_codeunits(half.fill_null(""), 0, 1)))
    hour = np.where((letter == "") | (hour > 12), hour, hour % 12 + 12 * (letter == "p"))
    minutes = np.where((letter == "a") & (hour > 12), np.nan, 60 * hour + minute + second / 60)
    # A spreadsheet's serial number, and a Unix time.
    fraction = _found(pc.replace_substring(texts, ",", "."), r"^(?:[0-9]{5}|0)(?P<part>\.[0-9]+)$")
    seconds = _found(texts, r"^(?P<part>[0-9]{10})(?:[0-9]{3})?$")
    minutes = np.fmin(minutes, np.fmin((fraction * 86400).round(), seconds % 86400) / 60)
    return np.where(minutes <= 1440, minutes, np.nan)


def _found(texts: pa.Array, pattern: str) -> np.ndarray:
    return _numbers(pc.extract_regex(texts, pattern).flatten()[0])


def _numbers(texts: pa.Array) -> np.ndarray:
    return np.asarray(texts.cast(pa.float64()).to_numpy(zero_copy_only=False))
