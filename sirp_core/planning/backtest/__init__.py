"""A history, replayed under sirp's policy and under its rivals. docs/backtest.md describes it."""
