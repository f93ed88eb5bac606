"""Parquet, as a grid whose first line is the column names."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from schemas.limits import MAX_CELLS, MAX_FILE_BYTES, MAX_ROWS
from warehouse.reading.formats.grid import Grid, check_size
from warehouse.reading.issues import ReadingError


def read_parquet(source: Any, file: str) -> Grid:
    with pyarrow.parquet.ParquetFile(source) as parquet:
        rows, names = parquet.metadata.num_rows, parquet.schema_arrow.names
        if rows > MAX_ROWS:
            raise ReadingError(f"{file} has {rows:,} rows; the limit is {MAX_ROWS:,}. Leave out old history.")
        check_size(file, rows, len(names), MAX_CELLS)
        # pandas stores an unnamed index under such a name.
        chunks = [[pa.array(["" if name.startswith("__index_level_") else name])] for name in names]
        size = 0
        for batch in parquet.iter_batches(batch_size=50_000, use_threads=False):
            for column, values in zip(chunks, batch.columns, strict=True):
                column.append(_text(values))
                size += column[-1].nbytes
            if size > 2 * MAX_FILE_BYTES:
                raise ReadingError(f"{file} unpacks to over {MAX_FILE_BYTES:,} bytes, which is the limit. Split it.")
    columns = [pa.chunked_array(column) for column in chunks]
    return Grid(columns, np.arange(1, len(columns[0]) + 1 if columns else 0, dtype=np.int32))


def _text(values: pa.Array) -> pa.Array:
    if pa.types.is_nested(values.type):
        return pa.repeat("", len(values))
    if pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
    if pa.types.is_timestamp(values.type) and values.type.tz:
        values = pc.local_timestamp(values)
    try:
        text = values.cast(pa.string()).fill_null("")
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.array(["" if value is None else str(value) for value in values.to_pylist()], pa.string())
    if pa.types.is_floating(values.type) or pa.types.is_decimal(values.type):
        # A stored number is not ambiguous, so it must not look like a group of thousands.
        three_decimals = pc.equal(pc.utf8_slice_codeunits(text, -4, -3), ".")
        padded = pc.and_not(three_decimals, pc.match_substring(text, "e", ignore_case=True))
        return pc.if_else(padded, pc.binary_join_element_wise(text, "0", ""), text)
    return text
