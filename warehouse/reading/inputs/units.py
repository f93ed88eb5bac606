"""The units that quantities are counted in. Of one product's, the settings must size all but one."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from warehouse.reading.issues import ReadingError, Remedy, quoted
from warehouse.reading.tables.table import Table
from warehouse.reading.values import Cells, matches, trim
from warehouse.reading.values.numbers import QUANTITY_UNITS, UNIT_WORDS, unit_named
from warehouse.reading.values.words import squash

_PACKS = r".*(?:box|case|pack|pallet|crate|carton|dozen|karton|kiste|palette|caja|caisse).*"
_MEASURES = ("litre", "gallon", "m3", "kg", "tonne", "lb")
"""What a header may say. `Units sold` says nothing."""
_SAMPLE = 100_000


def unit_sizes(table: Table, product: np.ndarray) -> np.ndarray | float:
    """[entry]: what its unit counts for. `product` has the codes of the planned products."""
    if (cells := _written_units(table)) is None:
        return 1.0
    # Percent is of the capacity, and so comes out in the unit of the stock.
    sizes = {"%": 1.0} | {_key(name): size for name, size in table.options.units.items()}
    size = cells.lookup(lambda unit: sizes.get(_key(unit), np.nan), float)
    entries = np.flatnonzero(np.isnan(size) & ~cells.empty & table.good)
    firsts = pd.DataFrame({"product": product[entries], "unit": cells.codes[entries]}, entries).drop_duplicates().index
    names = table.context.products or (None,)
    units = pd.DataFrame(
        [(f"{table.file}, line {table.line(entry)}", names[product[entry]], cells.text(entry)) for entry in firsts],
        columns=["file", "product", "unit"],
    )
    table.refusals += mixed_units(units)
    # Between files, words that are not known may well be two names for one unit.
    table.units = units[_are_units(pa.array(units["unit"], pa.string()))]
    return np.nan_to_num(size, nan=1)


def mixed_units(units: pd.DataFrame) -> list[ReadingError]:
    """The refusal, if any, of these rows of `file` (the place), `product` and `unit`."""
    distinct = units.assign(key=units["unit"].map(_key)).drop_duplicates(["product", "key"])
    for _, own in distinct.groupby("product", dropna=False):
        if len(own) > 1:
            pack = max(
                own["unit"],
                key=lambda name: (bool(re.search("[0-9]", name)), _key(name) not in ("piece", "litre", "kg")),
            )
            count = re.search(r"(?<![0-9a-z])[1-9][0-9]{0,5}", pack)
            remedy = Remedy("reading.units", pack, (int(count[0]) if count else 10,))
            message = (
                f"{' and '.join(own['file'].unique())}: the rows count in different units ({quoted(own['unit'])}). Say "
                f"in sirp.toml how many of the unit of the stock each of the others is, such as {remedy}."
            )
            return [ReadingError(message, remedy) if count else ReadingError(message)]
    return []


def _written_units(table: Table) -> Cells | None:
    """From the column `unit`, or the quantity's header, or any other column that holds units and nothing else."""
    if (cells := table.cells.get("unit")) is not None:
        # A column called unit may as well be a business unit.
        vague = squash(table.headers["unit"]) in ("unit", "um", "me") and not table.options.units
        return None if vague and not _are_units(cells.texts).any() else cells
    if measure := unit_named(table.headers.get("quantity", ""), _MEASURES):
        return Cells(pa.array([measure]), np.zeros(len(table.rows), np.int8))
    for index in () if "unit" in table.options.columns else sorted(table.spare_columns):
        texts = trim(table.layout.grid.columns[index].slice(table.layout.header_row + 1, _SAMPLE).unique())
        bare = [_key(text) in (*_MEASURES, "piece") for text in texts[:20].to_pylist()]
        if any(bare) and (_are_units(texts) | matches(texts, "")).all():
            return table.spare(index)
    return None


def _are_units(texts: pa.Array) -> np.ndarray:
    return matches(texts, "|".join([QUANTITY_UNITS, _PACKS, *UNIT_WORDS]))


def _key(unit: str) -> str:
    word = squash(unit) or unit
    return UNIT_WORDS.get(word, word.removesuffix("s"))
