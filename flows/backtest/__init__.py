"""The backtest flow."""

from flows.backtest.flow import Backtested, backtest_flow

__all__ = ["Backtested", "backtest_flow"]
