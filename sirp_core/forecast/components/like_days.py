"""What the calendar says of a day beyond its weekday: holidays, pay days and the time of year."""

from datetime import date

import numpy as np
from dateutil.easter import easter
from scipy.ndimage import uniform_filter1d

from sirp_core.forecast.series import Series
from sirp_core.forecast.unknowns import at, known_mean, ratio
from sirp_core.model.arrays import Floats, Ints

_YEAR = 364
_EASTER_REACH = 7
_ORDINARY_SWING = 0.2


def calendar_swings(demand: Floats, series: Series, end: date | None, days: int) -> Floats:
    """[signal, product, day]: how far the network was above its usual on like days, from the history's first day.

    Like days are the same day of earlier years and of earlier months. `end` is the date after the history; without
    it only the years are known, and Easter is not followed.
    """
    past = np.arange(demand.shape[1])
    around = known_mean(np.stack([at(demand, past + 7 * weeks) for weeks in (-2, -1, 1, 2)]), axis=0)
    both = np.isfinite(demand + around)
    swing = (
        ratio(series.by_product(np.where(both, demand, 0)), series.by_product(np.where(both, around, 0)), np.nan) - 1
    )

    day = np.arange(days)
    years = np.stack([day - _YEAR * back for back in (1, 2, 3)])
    if end is None:
        return known_mean(at(swing, years), axis=1, default=0.0)[None]
    dates = np.datetime64(end, "D") + (day - len(past))
    years = _follow_easter(years, dates)
    # Holidays are left to the yearly signal.
    monthly = at(swing.clip(-_ORDINARY_SWING, _ORDINARY_SWING), _earlier_months(dates))
    return np.stack([known_mean(like, axis=1, default=0.0) for like in (at(swing, years), monthly)])


def yearly_drift(demand: Floats, origins: Ints, targets: Ints) -> Floats:
    """[site, origin, lead]: how a site's demand changed a year ago, from the weeks before the origin to the target."""

    def mean_over(days: int) -> Floats:
        share_known = uniform_filter1d(np.isfinite(demand).astype(float), days, axis=1, mode="constant")
        total = uniform_filter1d(np.nan_to_num(demand), days, axis=1, mode="constant")
        return ratio(total, np.where(share_known > 0.7, share_known, 0.0), np.nan)

    before = at(mean_over(28), origins - _YEAR - 14)[:, :, None]
    after = at(mean_over(14), np.where(targets - _YEAR + 7 < origins[:, None], targets - _YEAR, -1))
    return np.nan_to_num(ratio(after, np.where(before > 1e-9, before, 0.0), 1.0) - 1).clip(-0.5, 0.5)


def _follow_easter(years: Ints, dates: np.ndarray) -> Ints:
    """Days around Easter are like those around earlier Easters, and no other day is."""
    year = dates.astype("datetime64[Y]").astype(int) + 1970
    first = max(int(year[0]) - len(years), 1)
    sundays = np.array([easter(y) for y in range(first, int(year[-1]) + 1)], dtype="datetime64[D]")
    offset = (dates - sundays[year - first]).astype(int)
    near = np.abs(offset) <= _EASTER_REACH
    earlier = (year - first - np.arange(1, len(years) + 1)[:, None]).clip(min=0)
    moved = (sundays[earlier] - dates[0]).astype(int) + offset
    return np.where(near, moved, np.where(near[years.clip(min=0)], -1, years))


def _earlier_months(dates: np.ndarray) -> Ints:
    """[month back, day]: the same day of the month, or the last where a month is shorter."""
    month = dates.astype("datetime64[M]")
    earlier = month - np.arange(1, 25)[:, None]
    same = earlier.astype("datetime64[D]") + (dates - month)
    return (np.minimum(same, (earlier + 1).astype("datetime64[D]") - 1) - dates[0]).astype(int)
