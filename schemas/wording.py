"""Numbers, periods, times and quantities, as the report, the terminal and the drivers' sheets all write them."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import TypeGuard

ONE_PRODUCT = ""
"""Stands for the null `product` of a workspace that has only one."""
_MOST_LISTED = 5
_ROUNDING_NOISE = 1e-9
_ENGLISH_UNITS = (
    "bag barrel bottle can carton case crate cylinder dose drum gallon keg liter litre pack packet pallet piece roll "
    "sack ton tonne tray unit vial"
)
_PLURALS = {unit: f"{unit}s" for unit in _ENGLISH_UNITS.split()} | {"box": "boxes", "loaf": "loaves"}
"""Any other unit is shown as it was written: it may be a symbol, or in another language."""


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def listed(names: Iterable[str]) -> str:
    """The first few, and how many more there are."""
    every = list(names)
    more = len(every) - _MOST_LISTED
    return ", ".join(every[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def _is_known(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and math.isfinite(value)


def number(value: float) -> str:
    """For estimates: about three figures."""
    if not _is_known(value):
        return "–"
    decimals = 0 if abs(value) >= 100 else 1 if abs(value) >= 1 else 2
    return f"{round(value, decimals) + 0.0:,.15g}"


def exact(quantity: float) -> str:
    """For what is to be loaded or left."""
    return f"{round(quantity, 2) + 0.0:,.15g}"


def percent(share: float | None, decimals: int = 1) -> str:
    if not _is_known(share):
        return "–"
    # 99.97% served is not "100%", and a small chance is not none.
    step = 10 ** -(decimals + 2)
    if _ROUNDING_NOISE < share < step / 2:
        return f"<{step:.{decimals}%}"
    if 1 - step / 2 <= share < 1 - _ROUNDING_NOISE:
        return f">{1 - step:.{decimals}%}"
    return f"{share:.{decimals}%}"


def target_name(share: float) -> str:
    """As the planner set it."""
    return f"{100 * share:.6g}%"


def money(value: float | None, decimals: int = 0, beside: float | None = None) -> str:
    """With more `decimals` where it, or the total that it stands `beside`, would have under three figures."""
    if not _is_known(value):
        return "–"
    size = abs(value if beside is None else beside)
    if size:
        decimals = max(decimals, 2 - math.floor(math.log10(size)))
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def price(value: float) -> str:
    """Of one unit, which may be far below a cent."""
    return f"{float(f'{value:.3g}'):,.15g}"


def against_the_best(cost: float, lower_bound: float | None) -> str:
    """Such as "at most 9% above the best possible plan". Rounded up, and relative to the bound, not to the cost."""
    if lower_bound is None or not math.isfinite(lower_bound):
        return "no bound proven"
    excess = cost - lower_bound
    if excess <= _ROUNDING_NOISE * abs(cost):
        return "the best possible plan"
    if lower_bound <= 0:
        return f"at most {_rounded_up(excess, 2):,.2f} above the best possible plan"
    percentage = 100 * excess / lower_bound
    decimals = 0 if percentage > 3 else 1 if percentage > 0.1 else 2
    return f"at most {_rounded_up(percentage, decimals):,.12g}% above the best possible plan"


def _rounded_up(value: float, decimals: int) -> float:
    return max(1, math.ceil(value * 10**decimals - _ROUNDING_NOISE)) / 10**decimals


def day(date: dt.date, long: bool = False) -> str:
    return f"{date:%A} {date.day} {date:%B %Y}" if long else f"{date:%a} {date.day} {date:%b}"


def period_name(date: dt.date, period: str, long: bool = False) -> str:
    """The day, week or month that begins on `date`. The long form fits inside a sentence."""
    if period == "month":
        return f"{date:%B %Y}" if long else f"{date:%b %Y}"
    if period == "week":
        return f"the week of {date.day} {date:%B %Y}" if long else f"Week of {date.day} {date:%b}"
    return day(date, long)


def clock(time: dt.datetime, date: dt.datetime) -> str:
    """With its own date, if that is not `date`."""
    return f"{time:%H:%M}" if time.date() == date.date() else f"{day(time)} {time:%H:%M}"


def duration(minutes: float) -> str:
    hours, rest = divmod(round(minutes), 60)
    return f"{hours} h {rest:02}" if hours else f"{rest} min"


def with_unit(figure: str, unit: str) -> str:
    return f"{figure} {unit if figure == '1' else _PLURALS.get(unit, unit)}".rstrip()


def amounts(quantities: Mapping[str, float], units: Mapping[str, str], estimate: bool = False) -> str:
    """Such as "1,200 litres of diesel, 30 units of gas": products are never added up."""
    parts = []
    for product, quantity in quantities.items():
        figure = number(quantity) if estimate else exact(quantity)
        amount = with_unit(figure, units.get(product) or "unit")
        # An id that is a number could be taken for a quantity.
        name = f"product {product}" if product.replace(".", "").isdigit() else product
        parts.append(amount if product == ONE_PRODUCT else f"{amount} of {name}")
    return ", ".join(parts)
