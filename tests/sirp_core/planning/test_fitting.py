import datetime as dt

import numpy as np
import pandas as pd
import pytest

from schemas.notices import texts
from sirp_core.planning.network.fitting import fit
from sirp_core.planning.periods import DAY
from tests.regions import network_of, with_rows
from tests.workspaces import START

SITES = ("007", "7", "<b>*x*")


def selling(plain, quantity, days=140, start=START, files=None, **sections):
    """`quantity(site, date)` is None for an absent row."""
    cells = ((day.date(), site) for day in pd.date_range(end=start - DAY, periods=days) for site in SITES)
    rows = (f"{day},{site},{sold}\n" for day, site in cells if (sold := quantity(site, day)) is not None)
    files = {"demand": "date,site_id,quantity\n" + "".join(rows)} | (files or {})
    return with_rows(plain, files, **sections)


def test_a_known_event_ahead_is_forecast_and_a_new_one_is_named(plain):
    fairs = [START + days * DAY for days in (-131, -102, -76, -45, -18, 1)]
    events = "date,site_id,event\n" + "".join(f"{day},7,fair\n" for day in fairs) + f"{START + 3 * DAY},,strike\n"
    network = selling(plain, lambda site, day: 60 if site == "7" and day in fairs else 20, files={"events": events})
    fitted = fit(network, START, 4)
    assert fitted.scenarios.mean[..., 0] == pytest.approx(np.array([[20] * 4, [20, 60, 20, 20], [20] * 4]), rel=0.02)
    assert texts(fitted.notices) == (
        "The event strike has no earlier date to learn from; the usual demand is forecast, less surely.",
    )


def test_public_holidays_come_from_the_country(plain):
    start, shut = dt.date(2024, 5, 27), {dt.date(2023, 6, 8), dt.date(2023, 12, 25)}
    network = selling(plain, lambda _, day: 20 * (day not in shut), 400, start, scenarios={"holidays": "de-by"})
    assert fit(network, start, 5).forecast.mean[0, :, 0] == pytest.approx([20, 20, 20, 0, 20], abs=1)  # Corpus Christi


def test_a_site_that_fell_silent_is_named_unless_its_gaps_are_usual(plain):
    def quantity(site, day):
        age = (START - day).days
        return None if (site == "7" and age < 13) or (site == "007" and age % 6) else 20

    assert texts(fit(selling(plain, quantity), START, 3).notices) == (
        "Demand history is stale at some sites, which last reported: 7 on 2024-02-20.",
    )


@pytest.mark.slow
def test_products_are_fitted_where_they_are_stocked(tmp_path):
    stocking = "site_id,product\n007,oil\n007,gas\n7,oil\n<b>*x*,oil\n7,tar\n"
    sold = [("007", "oil", 10), ("007", "gas", 2.5), ("7", "oil", 30)]
    rows = (f"{START - k * DAY},{site},{name},{quantity}\n" for k in range(1, 40) for site, name, quantity in sold)
    files = {"demand": "date,site_id,product,quantity\n" + "".join(rows), "site_products": stocking}
    network = network_of(tmp_path, files=files)
    fitted, order = fit(network, START, 2), [network.product_ids.index(name) for name in ("oil", "gas", "tar")]
    assert fitted.scenarios.mean[:, 0, order] == pytest.approx(np.array([[10, 2.5, 0], [30, 0, 0], [20, 0, 0]]))
    assert ["<b>*x* (oil)" in str(fitted.notices[0]), "7 (tar), at any site" in str(fitted.notices[1])] == [True, True]
