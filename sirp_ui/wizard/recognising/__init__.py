"""Which file is which input, and which column is which, from their words and their values."""
