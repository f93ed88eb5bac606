"""A history, replayed under sirp's policy and under its rivals. docs/forecast.md describes it."""
