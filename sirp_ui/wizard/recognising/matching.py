"""A sheet's part, and finding its columns by their words or by the ids that they hold."""

from dataclasses import dataclass, field

from schemas.inputs import InputKind
from sirp_ui.wizard.recognising.sheets import Column, Sheet
from warehouse.reading.values.dates import is_date


@dataclass(frozen=True, eq=False)
class Role:
    kind: InputKind
    sheet: Sheet
    columns: dict[str, Column] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    """sirp's columns that a load must not look for."""
    products: tuple[str, ...] = ()
    add_up: tuple[str, ...] = ()
    guesses: tuple[str, ...] = ()


def by_words(sheet: Sheet, *names: str) -> dict[str, Column]:
    return {each.meanings[0]: each for each in reversed(sheet.columns) if each.meanings and each.meanings[0] in names}


def likeness(one: set[str], other: set[str]) -> float:
    """Of two sets of ids, of which a spreadsheet may have spoilt one."""
    one, other = ({text.casefold().lstrip("0").removesuffix(".0") for text in each} for each in (one, other))
    return len(one & other) / max(len(one | other), 1)


def site_column(sheet: Sheet, ids: set[str]) -> tuple[float, Column | None]:
    """How well the likeliest column fits `ids`, weighed by its header; and that column, if it fits well enough."""
    named = sheet.known("demand", "site_id").get("site_id")

    def fit(column: Column) -> float:
        if column is named:
            hint = 2.0
        elif "site_id" in column.meanings:
            hint = 1.5
        else:
            hint = 0.3 if set(column.meanings) - {"code", "name", "tank"} else 1.0
        return hint * likeness(column.values, ids) if ids else hint - 1

    best = max((column for column in sheet.columns if not column.has_dates), key=fit, default=None)
    return (fit(best), best) if best and fit(best) > (0.02 if best is named else 0.1) else (0, None)


def is_wide(sheet: Sheet, ids: set[str]) -> bool:
    return sum(text in ids or (not text.isdigit() and is_date(text)) for text in sheet.header) >= max(
        2, 0.5 * len(sheet.columns)
    )
