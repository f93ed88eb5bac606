"""Other forecasters as the centre of sirp's scenarios: gradient boosting over all series, and Chronos-2.

    pip install lightgbm chronos-forecasting
    python -m benchmarks.candidates --shared DIR [--sample 32] [--models boosted chronos]
    python -m benchmarks.candidates --shared DIR --replay chronos --workspaces bikes [--work-limit 0.5] [--seeds 0 1 2]

The first gives the scenarios' pinball loss at 16 weekly origins: the earlier 8 to choose by, and the last 8 to report.
With `--replay`, it gives the realised cost of the last 56 days, with that model averaged with sirp's forecast.
Each model sees the history without its events, whose effects are then put back as sirp estimates them.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.replays import by_work, network_in
from sirp_core.forecast.events import event_effects
from sirp_core.forecast.forecast import Forecast, fit_forecast
from sirp_core.forecast.history import History, cleaned
from sirp_core.forecast.sampling import ScenarioOptions, planning_scenarios
from sirp_core.forecast.unknowns import at, known_mean, ratio
from sirp_core.planning.backtest.replay import backtest_of, make_policy
from sirp_core.planning.backtest.simulator import simulate
from sirp_core.planning.network import Network
from sirp_core.planning.network.fitting import history_of

WEEK = 7
ORIGINS = 8
CONTEXT = 384
QUANTILES = np.arange(0.05, 1, 0.1)
TRAINING_ROWS = 60_000


def boosted(demand: np.ndarray, rows: np.ndarray, end: np.datetime64) -> np.ndarray:
    """[row, lead]. Each series is scaled by its last eight weeks, and newer examples weigh more."""
    from lightgbm import Dataset, train

    count, days = demand.shape
    table = pd.DataFrame(demand.T)
    means = [table.rolling(span, min_periods=1).mean().to_numpy().T for span in (56, 28, 7, 3, 1)]
    network = known_mean(ratio(np.array(means[1:]), means[0], np.nan), axis=1)

    def examples(row: np.ndarray, last: np.ndarray, lead: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        target = last + lead
        back = np.r_[WEEK * np.arange(1, 9), 357, 364, 371][:, None]
        like = np.where(target >= back, demand[row, (target - back).clip(min=0)], np.nan)
        own = [*like[:4], known_mean(like[:4], 0), known_mean(like[:8], 0), like[9], known_mean(like[8:], 0)]
        scale = means[0][row, last]
        relative = ratio(np.array([*own, *(mean[row, last] for mean in means[1:])]), scale, np.nan)
        dates = pd.DatetimeIndex(end + (target - days))
        return np.vstack([relative, network[:, last], lead, dates.day_of_week, dates.day, scale]).T, scale

    random = np.random.default_rng(0)
    row, lead = random.integers(count, size=TRAINING_ROWS), random.integers(1, WEEK + 1, TRAINING_ROWS)
    target = random.triangular(2 * WEEK, days, days, TRAINING_ROWS).astype(int)
    features, scale = examples(row, target - lead, lead)
    label = ratio(demand[row, target], scale, np.nan)
    known = np.isfinite(label)
    terms = {"objective": "poisson", "learning_rate": 0.08, "min_data_in_leaf": 100, "feature_fraction": 0.7}
    model = train(terms | {"num_threads": 1, "verbose": -1}, Dataset(features[known], label[known]), 200)
    row, lead = np.repeat(rows, WEEK), np.tile(np.arange(1, WEEK + 1), len(rows))
    features, scale = examples(row, np.full(len(row), days - 1), lead)
    return (model.predict(features) * scale).reshape(-1, WEEK)


@cache
def chronos_pipeline() -> Any:
    from chronos import Chronos2Pipeline

    return Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def chronos(demand: np.ndarray, rows: np.ndarray, _: np.datetime64) -> np.ndarray:
    """[row, lead]: the mean of its quantiles. The series are given together, so that each informs the others."""
    context = demand[None, rows, -CONTEXT:].astype(np.float32)
    quantiles, _ = chronos_pipeline().predict_quantiles(context, WEEK, quantile_levels=QUANTILES.round(2).tolist())
    return quantiles[0].numpy().clip(min=0).mean(axis=-1)


MODELS: dict[str, Callable[..., np.ndarray]] = {"boosted": boosted, "chronos": chronos}


def centre_by(model: str, history: History, own: Forecast, rows: np.ndarray) -> np.ndarray:
    """[series, lead]: the model's forecast for `rows`, and sirp's for the others."""
    series, history = history.in_series()
    effects = event_effects(history, series, len(history) + WEEK)
    usual = cleaned(effects.removed_from(history.demand), "day")
    theirs = MODELS[model](usual, rows, np.datetime64(history.end)) * effects.factor[rows, -WEEK:]
    centre = series.rows(own.mean).copy()
    centre[rows] = np.where(np.isfinite(theirs), theirs, centre[rows])
    return centre


def scenarios_around(own: Forecast, centre: np.ndarray) -> Any:
    return planning_scenarios(replace(own, mean=own.series.table(centre)), ScenarioOptions())


def pinball_losses(history: History, models: list[str], sample: int) -> pd.DataFrame:
    """Relative to sirp's own. Each origin scores another `sample` of the series."""
    losses: dict[tuple[str, str], float] = defaultdict(float)
    seconds: dict[str, float] = defaultdict(float)
    for back in range(2 * ORIGINS, 0, -1):
        origin = len(history) - WEEK * back
        past = history.between(0, origin)
        own = fit_forecast(past, WEEK)
        centres = {"sirp": own.series.rows(own.mean)}
        rows = np.random.default_rng(back).permutation(len(centres["sirp"]))[:sample]
        for model in models:
            started = time.process_time()
            centres[model] = centre_by(model, past, own, rows)
            seconds[model] += (time.process_time() - started) / (2 * ORIGINS)
            centres[f"sirp + {model}"] = (centres["sirp"] + centres[model]) / 2
        actual = at(own.series.rows(history.demand), origin + np.arange(WEEK))[rows]
        for name, centre in centres.items():
            drawn = np.array([own.series.rows(each)[rows] for each in scenarios_around(own, centre).demand])
            miss = actual - np.quantile(drawn, QUANTILES, axis=0)
            loss = np.nansum(miss * (QUANTILES[:, None, None] - (miss < 0)))
            losses[name, "to choose by" if back > ORIGINS else "to report"] += loss
    print(*(f"{model}: {each:.1f} s of CPU an origin" for model, each in seconds.items()))
    table = pd.Series(losses).unstack()
    return table / table.loc["sirp"]


def realised_costs(network: Network, model: str, work_limit: float, seeds: list[int]) -> pd.DataFrame:
    history = history_of(network, network.next_start)
    backtest = backtest_of(network)
    outlooks = []
    for origin in range(len(history) + 1 - len(backtest.test.outlooks), len(history) + 1):
        past = history.between(0, origin)
        own = fit_forecast(past, WEEK)
        centre = own.series.rows(own.mean)
        outlooks.append(scenarios_around(own, (centre + centre_by(model, past, own, np.arange(len(centre)))) / 2))
    replays = {"sirp": backtest.test, f"sirp + {model}": replace(backtest.test, outlooks=tuple(outlooks))}

    def cost(name: str, seed: int) -> float:
        return simulate(
            replays[name], make_policy("stochastic", by_work(backtest, work_limit, seed).options)
        ).total_cost

    return pd.DataFrame({name: {seed: cost(name, seed) for seed in seeds} for name in replays})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="folder with data/atm, data/bikes and data/bakery")
    parser.add_argument("--workspaces", nargs="+", default=["bikes", "atm", "bakery"])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--sample", type=int, default=32, help="series that are scored at each origin")
    parser.add_argument("--replay", choices=MODELS)
    parser.add_argument("--periods", type=int, default=ORIGINS * WEEK, help="to replay")
    parser.add_argument("--work-limit", type=float, default=0.5, help="for each plan of a replay")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    options = parser.parse_args()
    changes = {"backtest.periods": options.periods, "backtest.policies": ["stochastic"]}
    for workspace in options.workspaces:
        network = network_in(options.shared / "data" / workspace, changes)
        if options.replay:
            table = realised_costs(network, options.replay, options.work_limit, options.seeds)
        else:
            table = pinball_losses(history_of(network, network.next_start), options.models, options.sample)
        print(f"== {workspace}", table.round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
