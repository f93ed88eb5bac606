"""Past demand and the events that bear on it, and the same demand cleaned of what would mislead a forecast."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.ndimage import rank_filter
from scipy.sparse import csr_array
from scipy.special import gammaincinv

from sirp_core.forecast.unknowns import at, known_mean, ratio
from sirp_core.model.arrays import Flags, Floats, Ints

Period = Literal["day", "week", "month"]

CYCLE = {"day": 7, "week": 52, "month": 12}
"""The periods in a season: a week of days, or a year of weeks or months."""
EVERY = -1
"""The site, or the product, of an event that is for all."""
ASSUMED_VARIATION = 0.3
"""The standard deviation, over the mean, of what the history is too short to show."""
_PEAK_WINDOW = 91
_OUTLIER_FACTOR = 3.0
_BY_CHANCE = 1e-3
"""A run of zeros that chance would put in fewer than this share of histories is a closure."""
_MOST_VARIANCE = 4.0
"""Relative. Beyond it, nearly all of a total falls in one period anyway."""
_PRIOR_TOTALS = 8
"""A series' variance is shrunk to its product's, which counts as this many of its own totals."""


@dataclass(frozen=True, eq=False)
class Series:
    """A series is the demand for one product at one site that stocks it. Forecasting works on a row for each."""

    stocked: Flags
    """[site, product]"""

    @cached_property
    def site(self) -> Ints:
        return np.nonzero(self.stocked)[0]

    @cached_property
    def product(self) -> Ints:
        return np.nonzero(self.stocked.reshape(len(self.stocked), -1))[1]

    def rows(self, table: np.ndarray) -> np.ndarray:
        """[series, period], from [site, period, product]."""
        return np.moveaxis(table, 1, -1)[self.stocked]

    def table(self, rows: np.ndarray) -> np.ndarray:
        """[..., site, period, product], from [..., series, period]; 0 where a product is not stocked."""
        table = np.zeros((*rows.shape[:-2], *self.stocked.shape, rows.shape[-1]), dtype=rows.dtype)
        table[..., self.stocked, :] = rows
        return np.ascontiguousarray(np.moveaxis(table, -1, -self.stocked.ndim))

    def by_product(self, rows: np.ndarray) -> Floats:
        """[product, ...]: the sums over sites, from [series, ...]."""
        sums = self._members @ rows.reshape(len(rows), -1).astype(float, copy=False)
        return sums.reshape(len(sums), *rows.shape[1:])

    def pooled(self, rows: np.ndarray) -> Floats:
        """[series, ...]: for each series, the sum over those of its product."""
        return self.by_product(rows)[self.product]

    def scale(self, rows: Floats) -> Floats:
        """[series, 1]: its product's mean, by which litres and crates are made to count alike."""
        total = self.pooled(np.nansum(rows, axis=1))
        return np.where(total > 0, total / np.maximum(self.pooled(np.isfinite(rows).sum(axis=1)), 1), 1.0)[:, None]

    def from_peers(self, rows: Floats, size: Floats | None) -> Floats:
        """[series, period]: what the sites whose rows are known have of the product, for their size."""
        peers = np.isfinite(rows.sum(axis=1))
        if size is None or not np.isfinite(size).all():
            size = np.ones(len(rows))
        size = np.where(self.pooled(np.where(peers, size, 0.0)) > 0, size, 1.0)
        sold = self.pooled(np.where(peers[:, None], rows, 0.0))
        return size[:, None] * ratio(sold, self.pooled(np.where(peers, size, 0.0))[:, None], 0.0)

    @cached_property
    def _members(self) -> csr_array:
        count = len(self.product)
        return csr_array((np.ones(count), (self.product, np.arange(count))), (self.stocked[0].size, count))


@dataclass(frozen=True, eq=False)
class Events:
    """Holidays, promotions and fairs, past and future. Each array has an entry for every event and period."""

    kind: np.ndarray
    """Its name, as text."""
    period: Ints
    """Counted from the history's first."""
    site: Ints
    """Or `EVERY`."""
    product: Ints
    """Or `EVERY`."""
    occasion: np.ndarray
    """Which of its kind it is, such as a holiday's own name; empty if that is not known."""


@dataclass(frozen=True, eq=False)
class History:
    """Every period up to the one before the start. What is made from it has the product axis if it does."""

    demand: Floats
    """[site, period, product], NaN where unknown."""
    period: Period = "day"
    sold_out: Flags | None = None
    """[site, period, product]: the site ran out, so demand was at least what is recorded."""
    size: Floats | None = None
    """[site, product]: any measure of size, by which a site with no history is forecast from the others."""
    end: date | None = None
    """The date after a history of days, which is the plan's start. It lets the forecast follow pay days and Easter."""
    stocked: Flags | None = None
    """[site, product]"""
    events: Events | None = None
    spread_over: Floats | None = None
    """[site, period, product]: only the total of so many periods is known, and was shared out. 1 is a record."""
    regressors: Mapping[str, Floats] = field(default_factory=dict)
    """By name, [site, period, product], or one site or product for all. They outlast the history; NaN is unknown."""
    fills: Floats | None = None
    """[site, period, product]: where the tank was filled as the period began, all that came since it last was.
    NaN elsewhere. A series with fills is forecast from them alone."""

    def __len__(self) -> int:
        return int(self.demand.shape[1])

    @property
    def cycle(self) -> int:
        return CYCLE[self.period]

    @property
    def like_step(self) -> int:
        """From a period to the nearest that is like it: the same weekday, or the next week or month."""
        return 7 if self.period == "day" else 1

    @property
    def is_exact(self) -> Flags:
        """[site, period, product]: neither cut short by a sell-out nor a share of a total."""
        exact = np.ones(self.demand.shape, dtype=bool) if self.sold_out is None else ~self.sold_out
        return exact if self.spread_over is None else exact & ~(self.spread_over >= 2)

    def between(self, first: int, end: int) -> "History":
        """Periods `first` up to, but without, `end`."""
        return replace(
            self._with_tables(lambda table: table[:, first:end]),
            end=self.end - timedelta(days=int(len(self) - end)) if self.end and self.period == "day" else None,
            events=self.events and replace(self.events, period=self.events.period - first),
            regressors={name: values[:, first:] for name, values in self.regressors.items()},
        )

    def as_of(self, origin: int) -> "History":
        """What a run at `origin` had. A regressor reached no further ahead than it reaches beyond this history."""
        regressors = {}
        for name, values in self.regressors.items():
            known = np.isfinite(values[:, len(self) :])
            reach = np.logical_or.accumulate(known[:, ::-1], axis=1)[:, ::-1]
            ahead = values[:, origin : origin + reach.shape[1]]
            regressors[name] = np.concatenate([values[:, :origin], np.where(reach, ahead, np.nan)], axis=1)
        return replace(self.between(0, origin), regressors=regressors)

    def in_series(self) -> tuple[Series, "History"]:
        """Its series, and the same history with a row for each."""
        every = np.ones((len(self.demand), *self.demand.shape[2:]), dtype=bool)
        series = Series(every if self.stocked is None else self.stocked)
        size = None if self.size is None else self.size[series.stocked]
        return series, replace(self._with_tables(series.rows), size=size, stocked=None)

    def _with_tables(self, change: Callable[[np.ndarray], np.ndarray]) -> "History":
        tables = {name: getattr(self, name) for name in ("demand", "sold_out", "spread_over", "fills")}
        changed: dict[str, Any] = {name: change(table) for name, table in tables.items() if table is not None}
        return replace(self, **changed)


def cleaned(demand: Floats, period: Period) -> Floats:
    """The demand without its outliers, and without the zeros from before a site opened or reopened."""
    result = np.maximum(demand, 0.0)
    for row in result:
        if (row > 0).any():
            _cap_outliers(row)
            _forget_before_opening(row)
            _forget_closures(row, period)
    return result


def _cap_outliers(row: Floats) -> None:
    # Measured against the third largest recent value, a spike that comes back (pay day, a lasting rise) is soon
    # believed, and a typing error never is. The usual sale stands in where recent values are mostly zero.
    recent_peak = rank_filter(np.nan_to_num(row), -3, size=_PEAK_WINDOW, origin=_PEAK_WINDOW // 2, mode="constant")
    sales = np.sort(row[row > 0])
    peak = np.maximum(recent_peak, sales[3 * (len(sales) - 1) // 4])
    np.copyto(row, peak, where=row > _OUTLIER_FACTOR * peak)


def _forget_before_opening(row: Floats) -> None:
    first_sale = int(np.argmax(row > 0))
    since = row[first_sale:]
    chance_of_a_sale = ((since > 0).sum() - 1) / (np.isfinite(since).sum() + 1)
    if (1 - chance_of_a_sale) ** int((row[:first_sale] == 0).sum()) < 1e-4:
        row[:first_sale] = np.nan


def _forget_closures(row: Floats, period: Period) -> None:
    """Only those that have ended: a site that is still shut is forecast to stay so."""
    known = np.flatnonzero(np.isfinite(row))
    cycle = CYCLE[period]
    sales = np.flatnonzero(row[known] > 0)
    chance = len(sales) / (len(known) + 1)
    runs = np.diff(sales) - 1
    closures = (len(sales) * (1 - chance) ** runs < _BY_CHANCE) & (runs >= (cycle if period == "day" else 2))
    for k in np.flatnonzero(closures):
        shut = known[sales[k] + 1 : sales[k + 1]]
        since = row[known[sales[k + 1] :]]
        if (since[: len(shut)] > 0).mean() < chance / 2:
            continue  # a stray sale
        if period != "day":
            # One that may come back every year belongs to the season.
            other_years = at(row[None], np.r_[shut - cycle, shut + cycle])
            sold_then = known_mean(np.sign(other_years), axis=(0, 1), default=float(4 * len(since) <= cycle))
            if sold_then <= 0.5:
                continue
        row[shut] = np.nan


def evened(table: Floats, spread_over: Floats | None) -> Floats:
    """[series, period]: with the mean over each total's periods in all of them."""
    if spread_over is None:
        return table
    total = _totals(np.fmax(spread_over, 1.0))
    return np.bincount(total.ravel(), table.ravel())[total] / np.bincount(total.ravel())[total]


def _totals(spread: Floats) -> Ints:
    """[series, period]: the number of its total. They are counted from the newest, as the oldest may be cut short."""
    from_the_end = (np.cumsum(1 / spread[:, ::-1], axis=1)[:, ::-1] - 0.5 / spread).astype(int)
    return np.arange(len(spread))[:, None] * spread.shape[1] + from_the_end


def disaggregated(history: History, series: Series) -> Floats:
    """[series, period]: with each total that was shared out evenly shared out at random, as unevenly as real demand.

    Even shares hide the variance of single periods, and pass for a level that moves in steps. The mean of k periods
    has 1/k of the variance of one, so the changes from total to total tell how uneven the shares must be.
    """
    demand = history.demand
    if history.spread_over is None or not (shared := (history.spread_over > 1) & np.isfinite(demand)).any():
        return demand
    spread = np.where(shared, history.spread_over, 1.0)
    lag = history.like_step * np.ceil(spread / history.like_step).astype(int)
    earlier = np.arange(len(history)) - lag
    before, spread_before = (np.take_along_axis(table, earlier.clip(min=0), axis=1) for table in (demand, spread))
    pairs = shared & (earlier >= 0) & (demand > 0) & (before > 0)
    change = ((demand - before) ** 2 / (1 / spread + 1 / spread_before)).sum(axis=1, where=pairs)
    own = ratio(change, (demand * before).sum(axis=1, where=pairs), 0.0)
    totals = (1 / spread).sum(axis=1, where=pairs)
    usual = (series.pooled(own * totals) + ASSUMED_VARIATION**2) / (series.pooled(totals) + 1)
    variance = (own * totals + usual * _PRIOR_TOTALS) / (totals + _PRIOR_TOTALS)

    # Gamma weights, scaled to keep each total, are how independent gamma demands fall once their sum is known.
    row = np.nonzero(shared)[0]
    quantiles = np.random.default_rng(0).random(demand.shape[::-1]).T[shared]
    uneven = demand[shared] * gammaincinv(1 / np.minimum(variance, _MOST_VARIANCE)[row], quantiles)
    total = _totals(spread)[shared]
    result = demand.copy()
    wanted, drawn = (np.bincount(total, shares).astype(float) for shares in (demand[shared], uneven))
    result[shared] = uneven * ratio(wanted, drawn, 0.0)[total]
    return result
