"""Fuzzing the parsers: whatever the text, each gives a sound value or a clear error."""
