"""How the forecast did lately, replayed from what was known at each origin."""

from dataclasses import dataclass

import numpy as np

from sirp_core.forecast.errors import error_paths
from sirp_core.forecast.history import History
from sirp_core.forecast.rolling import Rolling
from sirp_core.model.arrays import Floats

_ORIGINS = 4


@dataclass(frozen=True)
class Accuracy:
    wape: float
    """Absolute error over demand."""
    bias: float
    """Forecast less demand, over demand."""
    relative_error: float | None
    """Absolute error over that of repeating the last week of days, or the last week or month."""
    coverage: float
    """The share of demands that fell inside the 90% interval."""
    origins: int

    def metrics(self) -> dict[str, float]:
        figures = {
            "forecast_wape": self.wape,
            "forecast_bias": self.bias,
            "forecast_relative_error": self.relative_error,
            "forecast_coverage_90": self.coverage,
            "forecast_origins": self.origins,
        }
        return {name: float(value) for name, value in figures.items() if value is not None}


def recent_accuracy(history: History, rolling: Rolling, recorded: Floats) -> Accuracy | None:
    """Over the last few horizons that have ended. `recorded` is the demand before any mending, NaN if sold out."""
    horizon = rolling.target.shape[1]
    ended = np.flatnonzero(rolling.target[:, -1] < len(history))
    origins = ended[::-1][:: max(horizon, history.like_step)][:_ORIGINS]
    actual, forecast = rolling.actual(recorded)[origins], rolling.forecast[origins]
    known = np.isfinite(actual + forecast)
    demand = actual[known].sum()
    if demand <= 0:
        return None
    error = np.abs(forecast - actual)

    inside = np.zeros(actual.shape, dtype=bool)
    for row, origin in enumerate(origins):
        paths = error_paths(history, rolling, origin)
        above = paths.ratios * forecast[row] - actual[row]
        tails = (np.tensordot(paths.weight, side, 1) for side in (above <= 1e-9, above >= -1e-9))
        inside[row] = np.minimum(*tails) >= 0.05

    step = history.like_step
    seen = len(history) - (len(rolling.target) - 1 - origins)
    target = rolling.target[origins]
    repeated = target - ((target - seen[:, None]) // step + 1) * step
    naive = np.abs(np.where(repeated >= 0, recorded[:, repeated.clip(min=0)], np.nan).transpose(1, 0, 2) - actual)
    both = known & np.isfinite(naive)
    return Accuracy(
        wape=float(error[known].sum() / demand),
        bias=float(forecast[known].sum() / demand - 1),
        relative_error=float(error[both].sum() / naive[both].sum()) if naive[both].sum() > 0 else None,
        coverage=float(inside[known].mean()),
        origins=len(origins),
    )
