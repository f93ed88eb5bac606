"""The stock ledger: what has happened to stock, and the stock that a plan opens with."""

from sirp_core.planning.ledger.books import Books, books_of, ledger_rows, new_terms
from sirp_core.planning.ledger.opening import OpeningStock, opening_stock, outstanding
from sirp_core.planning.ledger.present import default_start, first_open, ledger_end

__all__ = [
    "Books",
    "OpeningStock",
    "books_of",
    "default_start",
    "first_open",
    "ledger_end",
    "ledger_rows",
    "new_terms",
    "opening_stock",
    "outstanding",
]
