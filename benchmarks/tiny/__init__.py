"""Tiny drawn instances by the clock, and the engine against brute force on them."""
