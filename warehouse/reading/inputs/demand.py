"""Demand, deliveries and orders: rows of one site, product and date add up. Returns are netted off demand."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from schemas.inputs import HOURLY
from schemas.notices import Kind
from schemas.settings.hours import DAY_MINUTES
from warehouse.reading.inputs import keys
from warehouse.reading.inputs.facts import dated_columns, quantities
from warehouse.reading.inputs.units import unit_sizes
from warehouse.reading.issues import Remedy
from warehouse.reading.tables import fields
from warehouse.reading.tables.headers import meanings
from warehouse.reading.tables.table import Table
from warehouse.reading.values import Cells
from warehouse.reading.values.dates import clock_minutes, is_date
from warehouse.reading.values.words import squash

_MIX = np.uint64(0x9E3779B97F4A7C15)
_SLICE = 100_000
_HOURS = 24
_SHORTEST_PASTE = 6
"""Rows. So many in a row do not come again by chance."""
_RUN_OF_PAIRS = 60
_OF_THE_EXPORT = re.compile(r"row(?:no|nr|num|number|id)?|index|unnamed0|(?:export|extract|download).*")
"""Squashed headers of columns that say nothing of the sale."""

_RETURN = Kind("return", "warning", "negative, so taken for a return and {fate}")
_ADDED = Kind(
    "added_up", "warning", "rows that share a site and date with an earlier one{cause} were added to it: {rows:,}"
)
_ALIKE = Kind(
    "added_duplicate",
    "warning",
    "{rows:counted exact duplicate} of an earlier row, added up as separate sales. To drop them: "
    '[reading] duplicates = "drop"',
)
_INFLOW = Kind("inflow", "warning", "above 0 where sales are below, so no sale; left out")
_SUBTOTAL = Kind("subtotal", "warning", "the sum of the other rows of its site and date; left out")


def read_demand(table: Table) -> pd.DataFrame:
    options = table.options
    columns = dated_columns(table, signed=options.negative != "reject")
    quantity = columns["quantity"]
    sold_out = fields.flags(table, "sold_out")
    if options.running_totals:
        return _closing_totals(table, table.frame(**columns, sold_out=sold_out))
    _check_sign(table, quantity)
    returned = (quantity < 0) & table.good
    fate = "left out" if options.negative == "ignore" else "netted off that date's demand, down to 0"
    table.warn(returned, "quantity", _RETURN(fate=fate))
    if options.negative == "ignore":
        table.book(returned, _RETURN.code)
        columns["quantity"] = quantity.clip(min=0)

    entries = _without_subtotals(table, table.frame(**columns, sold_out=sold_out))
    frame, like_receipts = _added_up(table, entries)
    if (short := frame["quantity"] < 0).any():
        codes = pd.Series(keys.key_codes(entries, keys.BY_SITE), entries.index)
        table.book(codes.index[codes.isin(codes[frame.index[short]])], _RETURN.code)

    has_receipts = any("receipt" in meanings(table.layout.header[index]) for index in table.spare_columns)
    # A file of totals has a 0 here and there, and a list of sales hardly ever.
    if (like_receipts or has_receipts) and (quantity == 0).sum() < 0.01 * len(quantity):
        frame["itemised"] = True
    if "minute" in entries and len(frame) < len(entries) and entries["minute"].min() < entries["minute"].max():
        clock = entries.groupby("date")["minute"]
        frame["since"] = frame["date"].map(clock.min().fillna(0))
        frame["until"] = frame["date"].map(clock.max().fillna(DAY_MINUTES))
        frame["by_hour"] = _by_hour(entries[table.active[entries.index]], frame)
    if part := _only_part(table):
        frame["part"] = pd.Categorical.from_codes(np.zeros(len(frame), np.int8), pd.Index([part]))
    return frame.drop(columns="minute", errors="ignore").assign(quantity=frame["quantity"].clip(lower=0))


def read_deliveries(table: Table) -> pd.DataFrame:
    """With each drop at its clock time."""
    return _added_up(table, quantities(table))[0]


def read_orders(table: Table) -> pd.DataFrame:
    """Those with different windows stay apart. A window that closes before it opens does so on the next day."""
    columns = dated_columns(table)
    opens = _time_of_day(table, "from", columns["date"])
    closes = _time_of_day(table, "until", columns["date"])
    closes = np.where(closes <= np.nan_to_num(opens), closes + DAY_MINUTES, closes)
    at_most = fields.numbers(table, "at_most")
    if "at_most" in table.cells and "unit" in table.cells:
        at_most *= unit_sizes(
            table, columns["product"].codes if "product" in columns else np.zeros(len(opens), np.int8)
        )
    table.reject(at_most < columns["quantity"], "at_most", fields.OUT_OF_RANGE(bounds="the quantity or more"))
    return _added_up(table, table.frame(**columns, opens=opens, closes=closes, at_most=at_most))[0]


def _time_of_day(table: Table, name: str, date: np.ndarray) -> np.ndarray:
    if name not in table.cells:
        return np.full(len(table.rows), np.nan)
    cells = table.cells[name]
    minute = clock_minutes(cells.texts, alone=True)[cells.codes]
    unread = np.isnan(minute) & ~cells.empty
    if np.isnan(minute).all():
        table.warn(unread, name, fields.IGNORED(what="a time like 14:30"))
    else:
        table.reject(unread, name, fields.UNREADABLE(what="a time like 14:30"))
    fields.make_local(table, name, cells, date.copy(), minute)
    return minute


def _by_hour(entries: pd.DataFrame, dates: pd.DataFrame) -> list[bytes | None]:
    """For each row of `dates`, to which the entries add up. None where some have no time."""
    key = [name for name in keys.BY_SITE if name in dates]
    row = keys.group_numbers(pd.concat([dates[key], entries[key]]), key)[len(dates) :]
    minute = entries["minute"].to_numpy()
    hour = (np.nan_to_num(minute) // 60).clip(max=_HOURS - 1).astype(np.int64)
    sold = np.bincount(row * np.int64(_HOURS) + hour, entries["quantity"], len(dates) * _HOURS).reshape(-1, _HOURS)
    untimed = np.bincount(row, np.isnan(minute), len(dates)) > 0
    return [None if lacks else hours.tobytes() for hours, lacks in zip(sold.astype(HOURLY), untimed, strict=True)]


def like_levels(frame: pd.DataFrame) -> bool:
    """Demand falls about as often as it rises. A tank's level falls most of the time, and then leaps."""
    before, after = steps(frame)
    falls, rises = (after < before).sum(), (after > before).sum()
    return bool(falls > 1.8 * rises and falls - rises > 3 * np.sqrt(falls + rises))


def steps(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The quantities of each date of a site and product, and of its next, among the last rows."""
    recent = frame.tail(_SLICE)
    series = keys.group_numbers(recent, ["site_id", "product"])
    order = np.lexsort((recent["date"].to_numpy(), series))
    quantity = recent["quantity"].to_numpy()[order]
    within = np.diff(series[order]) == 0
    return quantity[:-1][within], quantity[1:][within]


def _check_sign(table: Table, quantity: np.ndarray) -> None:
    """A list of stock movements has its sales below 0, and what came in above."""
    below = (quantity < 0) & table.good
    if table.options.negative == "sales":
        table.drop((quantity > 0) & table.good, "quantity", _INFLOW())
        np.abs(quantity, out=quantity)
    elif below.sum() > max(10, (quantity > 0).sum()) and "negative" not in table.options.model_fields_set:
        remedy = Remedy("reading", "negative", ("sales", "net"))
        table.refuse(
            f"{table.place('quantity', int(below.argmax()))}: most quantities are below 0. Say in sirp.toml whether "
            f"those are sales or returns: {remedy}.",
            remedy,
        )


def _closing_totals(table: Table, frame: pd.DataFrame) -> pd.DataFrame:
    """Each meter's last reading of each date. The warehouse takes their rises, since those may span files."""
    del table.typed["quantity"]  # Totals add up to no volume.
    if meters := [cells.lookup(squash, object)[frame.index] for cells in _tills(table)]:
        frame["part"] = pd.Categorical(list(map(" ".join, zip(*meters, strict=True))))
    if "minute" in frame:
        frame = frame.sort_values("minute", kind="stable")
    key = [*keys.BY_SITE, "part"]
    keys.splitting_column(table, frame.index, keys.group_numbers(frame, key))
    return keys.without_repeats(frame, key)[0].drop(columns="minute", errors="ignore")


def _tills(table: Table) -> list[Cells]:
    """[entry]: the columns that name a till, a pump or a channel."""
    named = {index for index in table.spare_columns if "till" in meanings(table.layout.header[index])}
    return [table.spare(index) for index in sorted({*named, *keys.summed_columns(table)})]


def _only_part(table: Table) -> str:
    """The till that all the file's rows are about, if it names one."""
    written = (cells.distinct(table.good) for cells in _tills(table))
    return " ".join(squash(names[0]) for names in written if len(names) == 1 and not is_date(names[0]))


def _without_subtotals(table: Table, frame: pd.DataFrame) -> pd.DataFrame:
    """A till that sells exactly as much as all the others together is their total, unless it has a number."""
    for cells in _tills(table):
        till = cells.codes[frame.index]
        volumes = np.bincount(till, frame["quantity"], minlength=1)
        total = volumes.argmax()
        is_sum = (volumes > 0).sum() > 2 and np.isclose(2 * volumes[total], volumes.sum(), rtol=1e-9)
        if is_sum and not cells.texts[total].as_py()[-1:].isdigit():
            table.drop(table.mask(frame.index[till == total]), None, _SUBTOTAL())
            frame = frame[till != total]
    return frame


def _added_up(table: Table, frame: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """Also whether the rows look like single sales, and not like the totals of a few tills."""
    if not len(keys.repeats(keys.key_codes(frame, keys.BY_SITE))):
        return frame.copy(deep=False), False
    groups = keys.group_numbers(frame, keys.BY_SITE)
    originals = _originals(table, frame.index, groups, frame["quantity"].to_numpy())
    copies = originals != np.arange(len(frame))
    dropped = _duplicates(table, frame, groups, originals) if copies.any() else copies
    table.drop(table.mask(frame.index[dropped]), None, keys.COPY())
    if (added := copies & ~dropped).any():
        table.note(_ALIKE(rows=int(added.sum())), int(frame.index[added][0]))
    splitter = None
    if (others := ~_firsts(groups) & ~copies).any():
        splitter = keys.splitting_column(table, frame.index, groups)
    later = ~_firsts(groups) & ~dropped
    by_till = (splitter and splitter.recurs) or keys.summed_columns(table)
    like_receipts = later.sum() > 0.1 * (groups.max() + 1) and not by_till
    if table.kind != "demand":
        groups = keys.group_numbers(frame, keys.BY_TIME)
    first = _firsts(groups)
    if (others := others & ~first).any() and (splitter or not keys.summed_columns(table)):
        cause = f", and differ in {splitter.header!r}," if splitter else ""
        table.note(_ADDED(cause=cause, rows=others.sum()), int(frame.index[others][0]))
    sums: dict[str, np.ndarray] = {"quantity": np.bincount(groups, np.where(dropped, 0, frame["quantity"]))}
    if "sold_out" in frame:
        sums["sold_out"] = np.bincount(groups, frame["sold_out"].to_numpy()) > 0
    if "at_most" in frame:
        sums["at_most"] = np.bincount(groups, np.where(dropped, 0, frame["at_most"]))
    return frame[first].assign(**sums), bool(like_receipts)


def _duplicates(table: Table, frame: pd.DataFrame, groups: np.ndarray, originals: np.ndarray) -> np.ndarray:
    """[row]: a copy that is the same sale again, and not another sale that is written alike."""
    copies = originals != np.arange(len(frame))
    if table.options.duplicates != "auto":
        return copies & (table.options.duplicates == "drop")
    pasted = _pasted(originals, frame["date"].to_numpy(), np.diff(table.rows[frame.index], prepend=0) > 1)
    if not (rest := copies & ~pasted).any():
        return pasted
    if table.kind == "demand" and (~copies).sum() == groups.max() + 1:
        # A site's date never has two different rows. In a list of sales of varied sizes, some would.
        distinct = frame[~copies]
        series = keys.group_numbers(distinct, ["site_id", "product"])
        alike = np.bincount(keys.group_numbers(distinct.assign(series=series), ["series", "quantity"])) ** 2
        if (alike.sum() / (np.bincount(series) ** 2).sum()) ** len(np.unique(originals[rest])) < 0.01:
            return copies
    times = np.bincount(originals[~pasted])
    paired = pd.Series(times[times > 0] % 2 == 0)
    if len(paired) >= _SHORTEST_PASTE and paired.rolling(min(len(paired), _RUN_OF_PAIRS)).mean().max() > 0.9:
        remedy = Remedy("reading", "duplicates", ("drop", "add"))
        table.refuse(
            f"{table.file}, line {table.line(int(frame.index[rest][0]))}: row after row has an exact duplicate, as "
            f"if the file held one export twice. Say in sirp.toml whether they count once or add up: {remedy}.",
            remedy,
        )
    return pasted


def _pasted(originals: np.ndarray, date: np.ndarray, after_gap: np.ndarray) -> np.ndarray:
    """[row]: in a stretch that repeats an earlier one row for row: over several dates, or whole and under a header."""
    pasted = np.zeros(len(originals), dtype=bool)
    lags = pd.Series(np.arange(len(originals)) - originals).value_counts()
    for lag in lags.index[lags.index > 1][:20]:
        same = np.r_[False, originals[lag:] == originals[:-lag], False]
        stretches = (np.flatnonzero(np.diff(same)) + lag).reshape(-1, 2)
        for start, end in stretches[np.diff(stretches)[:, 0] >= min(lag, _SHORTEST_PASTE)]:
            long = end - start >= _SHORTEST_PASTE and (date[start:end] != date[start]).any()
            pasted[start:end] |= long or (after_gap[start] and start == lag and end - start >= lag)
    return pasted


def _firsts(groups: np.ndarray) -> np.ndarray:
    """[row]: the first of its group, where groups are numbered in order of appearance."""
    return np.r_[True, groups[1:] > np.maximum.accumulate(groups)[:-1]]


def _originals(table: Table, entries: pd.Index, groups: np.ndarray, quantity: np.ndarray) -> np.ndarray:
    """[row]: the first that is alike to it in every cell. A receipt number or a time of day tells two sales apart."""
    layout = table.layout
    # Text is slow to compare, so only that of rows with the same site, date and quantity is.
    hashes = groups.astype(np.uint64)
    hashes *= _MIX
    hashes += quantity.view(np.uint64)
    suspects = np.flatnonzero(pd.Index(hashes, copy=False).isin(keys.repeats(hashes)))
    hashes = hashes[suspects]
    rows = table.rows[entries[suspects]]
    wanted = np.zeros(len(layout.grid.lines), dtype=bool)
    wanted[rows] = True
    places = wanted.cumsum(dtype=np.int32)[rows] - 1
    spread = set(layout.spread)
    for index, column in enumerate(layout.grid.columns):
        if layout.header[index] and index not in spread and not _OF_THE_EXPORT.fullmatch(squash(layout.header[index])):
            hashes = hashes * _MIX + _hashed(column.filter(wanted))[places]
    _, firsts, alike = np.unique(hashes, return_index=True, return_inverse=True)
    originals = np.arange(len(entries), dtype=np.int32)
    originals[suspects] = suspects[firsts[alike]]
    return originals


def _hashed(column: pa.ChunkedArray) -> np.ndarray:
    """64 bits a cell, a slice at a time, which needs far less memory than telling all the texts apart."""
    hashes = np.empty(len(column), dtype=np.uint64)
    for start in range(0, len(column), _SLICE):
        cells = Cells.of(column.slice(start, _SLICE))
        hashes[start : start + _SLICE] = pd.util.hash_array(np.asarray(cells.texts), categorize=False)[cells.codes]
    return hashes
