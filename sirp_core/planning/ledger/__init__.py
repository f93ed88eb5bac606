"""The stock ledger: what has happened to stock, and the stock that a plan opens with."""

from sirp_core.planning.ledger.books import books_of
from sirp_core.planning.ledger.opening import OpeningStock, opening_stock, outstanding
from sirp_core.planning.ledger.present import default_start, first_open, is_past, ledger_end, moment_reached

__all__ = [
    "OpeningStock",
    "books_of",
    "default_start",
    "first_open",
    "is_past",
    "ledger_end",
    "moment_reached",
    "opening_stock",
    "outstanding",
]
