"""Which columns of a dated sheet are quantities, and of what."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from schemas.errors import InputError
from schemas.inputs import FIGURES, InputKind
from sirp_ui.wizard.sheets import Column, Role, Sheet, headers_of, likeness
from warehouse.reading.inputs.demand import like_levels

KINDS: tuple[InputKind, ...] = ("demand", "delivered", "orders", "levels", "stock")
OTHER_FIGURES = {"other", "opening", "latitude", "longitude", "date", "name", *FIGURES} - {"stock"}
"""What a header may mean that rules out a quantity."""
_ROWS_THAT_AGREE = 0.95
_ROUNDING = 0.002
_UNLISTED_SHARE = 0.1
_FEWEST_ROWS = 8
"""In fewer, columns may add up by chance."""
_SAME_COURSE = 0.995
"""The correlation from which one column only repeats another, in money or in another unit."""
_Parts = Mapping[Column, list[Column]]
"""Of each total."""


def quantity_roles(keyed: Role, free: Sequence[Column], products: set[str]) -> list[Role]:
    """`keyed` has the columns of the site, the date and the product, and `products` are those that other files name.

    Raises `InputError` with the reason why the sheet is of no use.
    """
    sheet = keyed.sheet
    key = keyed.columns
    measures, parts = _without_sums(_measures(sheet, key, free), products)
    columns = _without_restatements(measures, key, products)
    named = [each for each in columns if _is_named(sheet, each, parts)]
    # Beside a column for one product, one with an unknown header is another.
    if "product" in key or not any(_is_product(each, products) for each in columns):
        columns = named or [each for each in columns if "total" in _words(each, parts)] or columns
    has_sales = any("demand" in _words(each, parts) for each in named)
    by_kind: dict[InputKind, list[Column]] = {}
    for each in columns:
        suggested = kind_of_sheet(sheet, key, each)[0]
        # Beside "Sales", which is then money, "Quantity" is what was sold.
        kind = _kind_in(_words(each, parts)) or ("demand" if has_sales and suggested != "levels" else suggested)
        by_kind.setdefault(kind, []).append(each)
    roles = [replace(keyed, kind=kind, columns=dict(key), doubts={}) for kind in KINDS if kind in by_kind]
    for role in roles:
        _choose(role, by_kind[role.kind], parts, products, may_be_wide=_has_a_row_a_date(sheet, key, free))
    # A product's name is its header, so a sheet can hold only one input with a column for each.
    return roles[:1] if roles and "quantity" not in roles[0].columns else roles


def _words(column: Column, parts: _Parts) -> frozenset[str]:
    """A total means what its parts do."""
    return frozenset(column.meanings).union(*([*each.meanings, "total"] for each in parts.get(column, ())))


def _is_named(sheet: Sheet, column: Column, parts: _Parts) -> bool:
    return not _words(column, parts).isdisjoint({*KINDS, "quantity"}) or column in _known(sheet, "demand")


def _choose(role: Role, rivals: list[Column], parts: _Parts, products: set[str], *, may_be_wide: bool) -> None:
    """Give it the likeliest of the columns of its kind, or all of them as products."""
    sheet = role.sheet
    known = _known(sheet, role.kind)
    words = {each: _words(each, parts) for each in rivals}

    def rank(each: Column) -> tuple[int, ...]:
        return "total" in words[each], each in known, role.kind in words[each], each.is_whole, len(each.values)

    best = max(rivals, key=rank)
    others = [each for each in rivals if each is not best]
    if not any(role.kind in each for each in words.values()):
        role.doubt("input", kind_of_sheet(sheet, role.columns, best)[1])
    has_goods = any(_is_product(each, products) for each in rivals)
    alike = has_goods or len({(words[each], each.is_whole) for each in rivals}) == 1
    if may_be_wide and others and alike and "total" not in words[best] and best not in known:
        role.products = tuple(each.header for each in rivals)
        role.doubt("products", f"each column of {sheet.name} is taken for a product")
        return

    if best in parts:
        advice = "If those are products, list them under [products]"
        role.doubt("quantity", f"it is the total of {headers_of(parts[best])}. {advice}")
    elif others:
        role.doubt("quantity", f"{sheet.name} also has {headers_of(others)}")
    elif "money" in words[best]:
        role.doubt("quantity", "it seems to be money, which is the quantity only of cash")
    elif not _is_named(sheet, best, parts):
        role.doubt("quantity", f"its header in {sheet.name} does not say what it counts")
    elif _is_label(sheet, role.columns, best):
        role.doubt("quantity", f"its values in {sheet.name} look like codes")
    role.totals = tuple(name for axis in ("site_id", "product") for name in _totals_among(role.columns, axis, best))
    role.products = tuple(name for name in role.products if name not in role.totals)
    role.columns["quantity"] = best


def kind_of_sheet(sheet: Sheet, key: Mapping[str, Column], column: Column | None = None) -> tuple[InputKind, str]:
    """What quantities are whose header does not say, and why that is in doubt."""
    named = next((kind for meaning in sheet.meanings for kind in KINDS if kind == meaning), None)
    if named not in ("levels", "stock") and column and _falls_and_leaps(key, column):
        return "levels", f"{column.header!r} falls and leaps as a level does, but {sheet.name} does not say so"
    if named:
        return named, ""
    if "date" in key and (kind := _kind_in(key["date"].meanings)):
        return kind, f"only the header {key['date'].header!r} says what {sheet.name} holds"
    return "demand", f"nothing says whether {sheet.name} holds sales, deliveries or stock"


def _totals_among(key: Mapping[str, Column], name: str, quantity: Column) -> list[str]:
    """The site or product, as `name` says, whose rows are the totals of all the others' rows."""
    if name not in key or len(key[name].values) < 3:
        return []
    members = key[name].cells.lookup(str, object)
    largest = str(pd.Series(quantity.amounts).groupby(members).sum().idxmax())
    signed = pd.Series(np.where(members == largest, quantity.amounts, -quantity.amounts))
    groups = [column.codes for other, column in key.items() if other != name]
    volumes = signed.abs().groupby(groups).sum()
    balanced = (signed.groupby(groups).sum().abs() <= _ROUNDING * volumes)[volumes > 0]
    return [largest] if len(balanced) >= _FEWEST_ROWS and balanced.mean() >= _ROWS_THAT_AGREE else []


def _kind_in(words: Collection[str]) -> InputKind | None:
    return next((kind for kind in KINDS if kind in words), None)


def _known(sheet: Sheet, kind: InputKind) -> list[Column]:
    """What a load would take for the quantity."""
    return list(sheet.known(kind, "quantity").values())


def _measures(sheet: Sheet, key: Mapping[str, Column], free: Sequence[Column]) -> list[Column]:
    """The numbers that measure something. Others do only if nothing else does, and labels only by their header."""
    numeric = [each for each in free if each.numbers is not None and OTHER_FIGURES.isdisjoint(each.meanings)]
    known = [column for kind in KINDS for column in _known(sheet, kind) if column in numeric]
    # A site may well get a full load every time.
    plainly_named = [each for each in known if _kind_in(each.meanings)]
    varying = [each for each in numeric if each in plainly_named or not _is_label(sheet, key, each)]
    money = [each for each in varying if "money" in each.meanings]
    plain = [each for each in varying if each not in money and each.meanings[:1] != ["code"]]
    named = [each for each in numeric if {*KINDS, "quantity", "goods"} & set(each.meanings) or each in known]
    # Cash is what a cash machine sells.
    is_cash = "product" not in key and set(named).isdisjoint(plain)
    cash = [each for each in money if is_cash and "demand" in each.meanings]
    steady = [each for each in named if {"money", "code"}.isdisjoint(each.meanings)]
    if found := cash or plain or steady or money or varying:
        return found
    raise InputError("none of its columns holds quantities that change from date to date")


def _is_label(sheet: Sheet, key: Mapping[str, Column], column: Column) -> bool:
    """A code or a fact: it numbers rows or hours, or follows from the site and product, the date or some text."""
    series = [key[name] for name in ("site_id", "product") if name in key]
    dates = list(sheet.dates.values())
    causes = [series, *([each] for each in sheet.columns if each.numbers is None and not each.has_dates)]
    if len(key["site_id"].values) > 1:
        causes.append(dates)
    is_axis = sheet.crosses(list(key.values()), column)
    return column.numbers_rows or is_axis or any(sheet.decides(cause, column) for cause in causes)


def _has_a_row_a_date(sheet: Sheet, key: Mapping[str, Column], free: Sequence[Column]) -> bool:
    """As a table with a column for each product has, for each site and perhaps each till."""
    labels = [each for each in free if each.numbers is None and sheet.recur([each])]
    return "product" not in key and sheet.distinct(*key.values(), *labels) >= _ROWS_THAT_AGREE * sheet.filled_rows


def _without_sums(measures: list[Column], products: set[str]) -> tuple[list[Column], _Parts]:
    """The columns that count nothing twice, and the parts that each total among them stands for."""
    kept = list(measures)
    parts: dict[Column, list[Column]] = {}
    while found := min(_sums(kept), key=lambda sides: (len(sides[0]), -_volume(sides[0])), default=None):
        fewer, more = found
        dropped = more
        if any(_is_product(each, products) for each in more):
            dropped = fewer
        elif len(more) > 1 and not any(_is_product(each, products) for each in fewer):
            if len(fewer) != 1:
                raise InputError(
                    f"{headers_of(fewer)} add up to the same as {headers_of(more)}, so none of them need be the "
                    "quantity. Add a column with the total, or name the right one under [reading.demand.columns]"
                )
            parts.setdefault(fewer[0], []).extend(more)
        kept = [each for each in kept if each not in dropped]
    return kept, parts


def _without_restatements(measures: list[Column], key: Mapping[str, Column], products: set[str]) -> list[Column]:
    """Without a quantity's running total, or its worth. The quantity is the one with a name or with whole numbers."""
    kept = list(measures)
    for column in sorted(measures, key=lambda each: (bool(each.meanings), each.is_whole, -_volume([each]))):
        kind = _kind_in(column.meanings)
        others = [each for each in kept if each is not column and kind in (None, _kind_in(each.meanings))]
        is_worth = not _is_product(column, products) and any(_keep_step(column, other) for other in others)
        if is_worth or (others and _runs_one_way(key, column)):
            kept.remove(column)
    return kept


def _sums(columns: list[Column]) -> Iterator[list[list[Column]]]:
    """Pairs of sides, the shorter first, that add up to the same in nearly every row.

    Among columns that may be of one kind: stock, receipts and sales also add up, but are no parts of each other.
    """
    kinds = {each: _kind_in(each.meanings) for each in columns}
    for kind in dict.fromkeys(kinds.values()):
        group = [each for each in columns if kinds[each] in (kind, None) and _volume([each])]
        if len(group) < 2 or len(group[0].amounts) < _FEWEST_ROWS:
            continue
        table = np.column_stack([each.amounts for each in group])
        for index, column in enumerate(group):
            others = [each for each in group if each is not column]
            rest = np.delete(table, index, axis=1)
            # A total may have a small part that has no column.
            short = column.amounts - rest.sum(axis=1)
            is_nearly_all = short.min() >= 0 and short.sum() < _UNLISTED_SHARE * column.amounts.sum()
            if is_nearly_all and len(others) > 1 and "goods" not in column.meanings:
                yield [[column], others]
            # Weights of at least 0 pick out one set of parts, where a total has several.
            for weights in (nnls(rest, column.amounts)[0], np.linalg.lstsq(rest, column.amounts)[0]):
                signs = weights.round().clip(-1, 1)
                agree = np.isclose(rest @ signs, column.amounts, rtol=_ROUNDING, atol=0.02)[column.amounts != 0]
                if agree.mean() >= _ROWS_THAT_AGREE:
                    beside = [column, *(each for each, sign in zip(others, signs, strict=True) if sign < 0)]
                    against = [each for each, sign in zip(others, signs, strict=True) if sign > 0]
                    yield sorted([beside, against], key=len)


def _volume(columns: Sequence[Column]) -> float:
    return float(sum(np.abs(each.amounts).sum() for each in columns))


def _is_product(column: Column, products: set[str]) -> bool:
    return "goods" in column.meanings or likeness({column.header}, products) > 0


def _keep_step(column: Column, other: Column) -> bool:
    if len(column.amounts) < _FEWEST_ROWS or not (column.amounts.std() and other.amounts.std()):
        return False
    return bool(np.corrcoef(column.amounts, other.amounts)[0, 1] > _SAME_COURSE)


def _by_series(key: Mapping[str, Column], column: Column) -> pd.DataFrame:
    """Rows are taken to be in the order of time, either way round."""
    series = {name: key[name].codes for name in ("site_id", "product") if name in key}
    return pd.DataFrame(series | {"quantity": column.numbers}).dropna()


def _runs_one_way(key: Mapping[str, Column], column: Column) -> bool:
    frame = _by_series(key, column)
    steps = frame.groupby(list(frame.columns[:-1]))["quantity"].diff()
    rises, falls = (int((way * steps > 0).sum()) for way in (1, -1))
    return max(rises, falls) >= 2 * _FEWEST_ROWS and min(rises, falls) <= 0.01 * max(rises, falls)


def _falls_and_leaps(key: Mapping[str, Column], column: Column) -> bool:
    frame = _by_series(key, column)
    mostly_falls = any(like_levels(frame.assign(date=way * frame.index)) for way in (1, -1))
    return mostly_falls and not _runs_one_way(key, column)
