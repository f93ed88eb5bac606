"""The columns that each input has, and the words that name its files."""

import re
from dataclasses import dataclass

from schemas.inputs import FIGURES, InputKind, Sites
from warehouse.reading.values.words import plain

DATE_PARTS = ("year", "month", "week", "day")


@dataclass(frozen=True)
class Shape:
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    wide: tuple[str, ...] = ()
    """The columns whose values may run along the header instead. The cells are then the last required column."""
    names: tuple[str, ...] = ()
    """Words that tell the kind in the name of a file or a sheet."""

    @property
    def columns(self) -> tuple[str, ...]:
        parts = DATE_PARTS if "date" in self.required else ()
        return tuple(dict.fromkeys((*self.required, *self.optional, *parts, "product")))


_BY_SITE = ("date", "site_id", "quantity")
_EITHER_WAY = ("site_id", "date")
_ANY_WAY = (*_EITHER_WAY, "product")
SHAPES: dict[InputKind, Shape] = {
    "sites": Shape(("site_id",), (*Sites.__annotations__, "coordinates"), names=("site", "location")),
    "site_products": Shape(("site_id", "product"), (*FIGURES, "tank_id"), names=("product", "assortment")),
    "distances": Shape(("from_site", "to_site", "km"), ("minutes",), ("to_site",), ("distance", "matrix")),
    "scenarios": Shape(("scenario", *_BY_SITE), ("probability",), _ANY_WAY, ("scenario",)),
    "visits": Shape(("date", "site_id", "rule"), (), _EITHER_WAY, ("visit", "calendar")),
    "demand": Shape(_BY_SITE, ("sold_out",), _ANY_WAY, ("demand", "sales", "history")),
    "stock": Shape(_BY_SITE, ("time",), _ANY_WAY, ("stock", "inventory", "counts", "counted")),
    "forecast": Shape(_BY_SITE, (), _ANY_WAY, ("forecast",)),
    "supply": Shape(("date", "quantity"), ("site_id",), ("product",), ("supply", "supplies", "inbound")),
    "delivered": Shape(_BY_SITE, ("time",), _ANY_WAY, ("delivered", "deliveries")),
    "levels": Shape(_BY_SITE, ("time",), _ANY_WAY, ("level", "reading")),
    "orders": Shape(_BY_SITE, (), _ANY_WAY, ("order",)),
    "events": Shape(("date", "event"), ("site_id",), names=("event", "holiday", "promotion")),
}
OF_SITES = ("kind", "capacity", "stock", "holding_cost", "shortage_cost")
"""What a sites file has, unless the settings give it."""
PLACES = ("latitude", "x", "coordinates")


def is_named_for(kind: InputKind, name: str) -> bool:
    return any(word.startswith(SHAPES[kind].names) for word in re.findall("[a-z]+", plain(name)))
