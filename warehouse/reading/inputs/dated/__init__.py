"""The inputs whose rows have dates."""
