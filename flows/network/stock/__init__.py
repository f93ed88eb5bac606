"""A network's stock ledger, and the opening stock that it gives."""

from flows.network.stock.books import Books, books_of
from flows.network.stock.opening import OpeningStock, opening_stock

__all__ = ["Books", "OpeningStock", "books_of", "opening_stock"]
