"""The engine for instances by the clock."""
