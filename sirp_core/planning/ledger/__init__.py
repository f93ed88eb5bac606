"""A network's stock ledger, and the opening stock that it gives."""

from sirp_core.planning.ledger.books import Books, books_of
from sirp_core.planning.ledger.opening import OpeningStock, opening_stock

__all__ = ["Books", "OpeningStock", "books_of", "opening_stock"]
