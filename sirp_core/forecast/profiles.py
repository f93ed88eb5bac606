"""When in the day sites sell: each one's profile over the hours of the week, and scenarios of a day's timing."""

from dataclasses import dataclass

import numpy as np

from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Floats, Ints

HOURS = 24
_DAYS_OF_DOUBT = 1.0
"""Each estimate is shrunk towards the wider one behind it, as if that had been seen on so many days."""
_WEEKS_OF_DOUBT = 4.0
"""The same for one weekday of one site."""
_USUAL_STEADINESS = 60.0
"""Where no day has been watched: by mid-day, a site has sold 50% of the day's total, give or take 6%."""
_STEADINESS = (3.0, 1e5)
_NEARLY_A_DAY = 0.8 * HOURS


@dataclass(frozen=True, eq=False)
class Profile:
    shares: Floats
    """[site, weekday, hour]. Those of a day add up to 1."""
    steadiness: Floats
    """[site]: the concentration of the Dirichlet distribution from which a day's shares are drawn."""

    def sold_by(self, site: Ints, weekday: Ints, hour: Floats) -> Floats:
        """The share of the day's demand that comes before that time. The arguments are broadcast."""
        whole = np.minimum(hour, HOURS - 1).astype(np.int64)
        share = self.shares[site, weekday, whole]
        return self.shares.cumsum(axis=2)[site, weekday, whole] - share * (whole + 1 - hour)


def fit_profile(sold: Floats, watched: Floats, weekdays: Ints, trading: Floats) -> Profile:
    """`sold` [site, day, hour] was seen in the share of each hour that was `watched`. `weekdays` is [day].

    `trading` [site, weekday, hour] is the share of each hour in which a site is said to sell.
    """
    rate = ratio(sold.sum(axis=(1, 2)), watched.sum(axis=(1, 2)), 0.0)[:, None, None]
    watched = np.where(rate > 0, watched, 0.0)
    relative = ratio(sold, rate, 0.0)
    of_weekday = (weekdays == np.arange(7)[:, None]).astype(float)
    sums, seen = of_weekday @ relative, of_weekday @ watched

    def shrunk(axes: tuple[int, ...], towards: Floats | float, doubt: float) -> Floats:
        total = sums.sum(axis=axes, keepdims=True).clip(min=0)
        return (total + doubt * towards) / (seen.sum(axis=axes, keepdims=True) + doubt)

    network = shrunk((0,), shrunk((0, 1), 1.0, _DAYS_OF_DOUBT), _DAYS_OF_DOUBT)
    expected = network * trading
    expected = ratio(expected, expected.mean(axis=(1, 2), keepdims=True), 1.0)
    usual_day = expected.mean(axis=1, keepdims=True)
    own_day = shrunk((1,), usual_day, _DAYS_OF_DOUBT)
    own_week = shrunk((), own_day * ratio(expected, usual_day, 1.0), _WEEKS_OF_DOUBT)
    shares = ratio(own_week, own_week.sum(axis=2, keepdims=True), 1 / HOURS)
    return Profile(shares, _steadiness(relative, watched, shares[:, weekdays]))


def _steadiness(sold: Floats, watched: Floats, shares: Floats) -> Floats:
    """From how far the share sold so far strays, which is what decides when a tank runs dry.

    For a Dirichlet distribution of concentration c, a sum of shares with the mean F has the variance F(1 - F)/(c + 1).
    """
    total = ratio(sold.sum(axis=2), (shares * watched).sum(axis=2), 0.0)[..., None]
    whole_day = (watched.sum(axis=2) >= _NEARLY_A_DAY) & (total[..., 0] > 0)
    usual = shares.cumsum(axis=2)
    seen = (ratio(sold, total, 0.0) + shares * (1 - watched)).cumsum(axis=2)
    stray = ratio(((seen - usual) ** 2).sum(axis=2), (usual * (1 - usual)).sum(axis=2), 0.0)
    network = stray.mean(where=whole_day) if whole_day.any() else 1 / (_USUAL_STEADINESS + 1)
    own = (stray.sum(axis=1, where=whole_day) + _WEEKS_OF_DOUBT * network) / (whole_day.sum(axis=1) + _WEEKS_OF_DOUBT)
    return (ratio(np.ones(len(own)), own, np.inf) - 1).clip(*_STEADINESS)


def by_steps(demand: Floats, shares: Floats, steadiness: Floats, random: np.random.Generator) -> Floats:
    """[scenario, site, step, product], from `demand` [scenario, site, day, product] and `shares` [site, day, step].

    Each scenario keeps its days' totals, less what a day's shares leave of 1, and has a timing of its own.
    """
    gone = (1 - shares.sum(axis=2, keepdims=True)).clip(min=0)
    parts = np.concatenate([gone, shares.clip(min=0)], axis=2)
    drawn = parts[None]
    if len(demand) > 1:
        drawn = random.standard_gamma(parts * steadiness[:, None, None], (len(demand), *parts.shape))
        drawn = ratio(drawn, drawn.sum(axis=3, keepdims=True), parts)
    spread = demand[:, :, :, None] * drawn[..., 1:, None]
    return spread.reshape(*demand.shape[:2], -1, demand.shape[3])
