"""Regressors, cycles, and tanks that have only deliveries, from files to forecasts and plans."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from schemas.errors import InputError
from schemas.notices import texts
from sirp_core.planning.backtest.replay import backtest_of
from sirp_core.planning.ledger import default_start, opening_stock, outstanding
from sirp_core.planning.ledger.books import ledger_rows
from sirp_core.planning.network import split_into_networks
from sirp_core.planning.network.fitting import fit, history_of
from sirp_core.planning.periods import DAY
from sirp_ui.wizard.proposal import propose
from tests.regions import network_of, networks_in, planned_outcome, with_rows
from tests.workspaces import START, make_workspace

DAYS = pd.date_range(START - 400 * DAY, periods=421)
TEMPERATURE = pd.Series(
    10 - 8 * np.cos(2 * np.pi * (DAYS.day_of_year - 20) / 365) + np.random.default_rng(0).normal(0, 3, len(DAYS)), DAYS
).round(1)
TEMPERATURE[pd.Timestamp(START) :] = -5.0
USE = pd.DataFrame({f"T{k}": (1 + k / 4) * (1 + (15.5 - TEMPERATURE).clip(lower=0)) for k in range(6)})
CAPACITY = (USE.sum() / 3.8).round()
TANKS = "site_id,kind,x,y,capacity,holding_cost,shortage_cost\nD,depot,0,0,,,\n" + "".join(
    f"{site},site,{k},5,{CAPACITY[site]},0,5\n" for k, site in enumerate(USE)
)
PAST = USE[: pd.Timestamp(START - DAY)]


def weather(temperature):
    return temperature.rename_axis("date").to_frame("value").assign(name="temperature").to_csv()


def fills():
    """Four a tank, and one more for T0 on the eve of the start."""
    rows = []
    for k, site in enumerate(USE):
        before = PAST[site].cumsum().shift(fill_value=0)
        days = np.searchsorted(before, (np.arange(4) + 0.1 + 0.1 * k) / 4.1 * before.iloc[-1]).tolist()
        totals = before.iloc[days + [-1] * (k == 0)]
        rows.append(totals.diff().fillna(500).round().to_frame("quantity").assign(site_id=site))
    return pd.concat(rows).rename_axis("date")


def true_stock(start):
    last = fills().reset_index().groupby("site_id")["date"].max()
    return np.array([CAPACITY[site] - USE.loc[last[site] : pd.Timestamp(start - DAY), site].sum() for site in USE])


@pytest.fixture(scope="module")
def oil(tmp_path_factory):
    files = {"delivered": fills().to_csv(), "regressors": weather(TEMPERATURE)}
    sections = {"data": {"demand": []}, "fleet": {"capacity": 9000}, "plan": {"horizon": 7}}
    return network_of(tmp_path_factory.mktemp("oil"), TANKS, files=files, **sections)


def again(network, **frames):
    """With other records, of which nothing has been worked out."""
    records = network.records
    frames = {"demand": records.demand.iloc[:0], "fills": records.fills.iloc[:0]} | frames
    return split_into_networks(replace(records, **frames), network.settings)[0]


def test_deliveries_and_temperatures_give_the_start_the_forecast_and_the_stock(oil):
    assert default_start([oil]) == START
    fitted = fit(oil, START, 7)
    assert fitted.scenarios.mean[:, 0, 0] == pytest.approx(USE.loc[str(START)].to_numpy(), rel=0.1)
    assert "estimated from those and from temperature" in texts(fitted.notices)[0]
    opening = opening_stock(oil, START)
    assert np.abs((opening.quantity[1:, 0] - true_stock(START)) / CAPACITY).max() < 0.03
    assert not opening.notices
    assert ledger_rows(oil, START)["adjustment"].abs().max() < 1e-6


def test_a_later_start_opens_with_what_the_frost_has_left(oil):
    start = START + 5 * DAY
    stock = opening_stock(outstanding(oil, start), start).quantity[1:, 0]
    assert np.abs((stock - true_stock(start)) / CAPACITY).max() < 0.04


def test_a_firm_whose_records_are_current_plans_from_today(oil):
    assert default_start([again(oil, today=START + 9 * DAY)]) == START + 9 * DAY


def test_tanks_that_may_run_dry_are_served(oil):
    start = START + 8 * DAY
    served = planned_outcome(outstanding(oil, start), start).tables["deliveries"]["site_id"]
    low = USE.columns[true_stock(start) < USE.loc[str(start) :][:7].sum()]
    assert len(low) > 0
    assert set(low) <= set(served)


def test_a_delivery_in_two_goes_is_one_fill(oil):
    rows = oil.records.delivered.sort_values("date")
    last = rows["site_id"].eq("T3")[::-1].idxmax()
    earlier = rows.loc[[last]].assign(date=rows["date"][last] - DAY, quantity=200.0)
    rows.loc[last, "quantity"] -= 200
    split = again(oil, delivered=pd.concat([rows, earlier], ignore_index=True))
    assert split.records.fills["quantity"].tolist() == oil.records.fills["quantity"].tolist()


def test_a_delivery_of_just_what_was_planned_is_no_fill(oil):
    day = {"date": pd.Timestamp(START - 2 * DAY), "site_id": "T1", "quantity": 100.0}
    stop = day | {"committed": True, "arrival_time": day["date"], "start_date": day["date"], "vehicle": 1}
    frames = {
        name: pd.concat([getattr(oil.records, name), pd.DataFrame([row])], ignore_index=True)
        for name, row in (("delivered", day), ("deliveries", stop))
    }
    frames["deliveries"] = frames["deliveries"].astype({"committed": bool})
    stock = opening_stock(again(oil, **frames), START).quantity[2, 0]
    assert stock == pytest.approx(opening_stock(oil, START).quantity[2, 0] + 100)


def test_a_count_corrects_the_stock_and_narrows_the_margin(oil):
    count = pd.DataFrame({"date": [pd.Timestamp(START - DAY)], "site_id": "T1", "quantity": 77.0})
    counted = again(oil, stock=count.reindex(columns=oil.records.stock.columns))
    assert opening_stock(counted, START).quantity[2, 0] == 77
    assert counted.margin[2, 0] < oil.margin[2, 0] / 10


def test_a_start_before_any_delivery_and_tanks_of_no_size_are_refused(oil):
    early = START - 500 * DAY
    with pytest.raises(InputError, match="no demand dated before"):
        fit(outstanding(oil, early), early, 7)
    with pytest.raises(InputError, match="each tank's capacity"):
        again(oil, site_products=oil.records.site_products.assign(capacity=0.0))


def test_a_backtest_knows_no_later_fill(oil):
    settings = oil.settings.backtest.model_copy(update={"periods": 2, "policies": ("stochastic",)})
    oil = replace(oil, settings=oil.settings.model_copy(update={"backtest": settings}))
    rows = oil.records.delivered
    more = again(oil, delivered=rows.assign(quantity=rows["quantity"] + 300 * (rows["date"] == rows["date"].max())))
    before, after = (backtest_of(each).test.outlooks for each in (oil, more))
    assert (before[0].mean == after[0].mean).all()
    assert before[-1].mean[0].sum() < after[-1].mean[0].sum()


def test_a_tank_without_a_gauge_stands_beside_those_with_sales(oil):
    rows = oil.records.demand
    mixed = again(oil, demand=rows[rows["site_id"] == "T5"].assign(quantity=9.0, from_levels=False))
    expected = [*USE.loc[str(START)][:5], 9]
    assert fit(mixed, START, 7).scenarios.mean[:, 0, 0] == pytest.approx(expected, rel=0.1)


def test_weeks_are_planned_from_fills_too(oil):
    settings = oil.settings.model_copy(update={"plan": oil.settings.plan.model_copy(update={"period": "week"})})
    weekly = again(replace(oil, settings=settings))
    assert fit(weekly, START, 2).scenarios.mean[:, 0, 0] == pytest.approx(7 * USE.loc[str(START)].to_numpy(), rel=0.2)


def test_the_wizard_takes_deliveries_beside_weather_for_fills(tmp_path):
    files = {"customers.csv": TANKS, "deliveries.csv": fills().to_csv(), "weather.csv": weather(TEMPERATURE)}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    proposal = propose(tmp_path / "plan", sorted(tmp_path.glob("*.csv")))
    assert not proposal.obstacles
    assert proposal.draft.values["data"].keys() == {"sites", "delivered", "regressors"}
    assert proposal.draft.values["plan"]["period"] == "day"


@pytest.fixture(scope="module")
def metered(tmp_path_factory):
    sales = PAST[-120:].rename_axis(index="date", columns="site_id").stack().rename("quantity").to_csv()
    files = {"demand": sales, "regressors": weather(TEMPERATURE[: pd.Timestamp(START + DAY)])}
    backtest = {"periods": 3, "policies": ["stochastic"]}
    sites = TANKS.replace("holding_cost", "stock,holding_cost").replace(",0,5\n", ",500,0,5\n")
    return network_of(tmp_path_factory.mktemp("metered"), sites, files=files, backtest=backtest)


def test_a_regressor_is_used_as_far_as_it_goes_and_then_named(metered):
    fitted = fit(metered, START, 5)
    assert fitted.scenarios.mean[:, 1, 0] == pytest.approx(USE.loc[str(START)].to_numpy(), rel=0.1)
    assert texts(fitted.notices) == (
        "The regressor temperature has no value for 2024-03-06 and 2 later periods; it is taken to go on as lately, "
        "less surely.",
    )


def test_a_code_for_no_value_is_no_frost(metered):
    rows = metered.records.regressors
    coded = rows["date"].isin(pd.to_datetime([START - 30 * DAY, START]))
    records = replace(metered.records, regressors=rows.assign(value=rows["value"].mask(coded, -9999.0)))
    fitted = fit(replace(metered, records=records), START, 2)
    assert fitted.scenarios.mean[:, 1, 0] == pytest.approx(USE.loc[str(START)].to_numpy(), rel=0.1)
    assert (fitted.scenarios.mean[:, 0] < 1.1 * fitted.scenarios.mean[:, 1]).all()
    assert f"no value for {START};" in texts(fitted.notices)[0]


def test_each_product_follows_its_own_price(tmp_path):
    cells = pd.MultiIndex.from_product([DAYS[-100:], ["oil", "gas"]], names=["date", "product"]).to_frame(index=False)
    cells["price"] = np.random.default_rng(0).choice([2, 3], len(cells))
    sales = cells[cells["date"] < pd.Timestamp(START)].assign(site_id="7", quantity=60 / cells["price"])
    files = {"demand": sales.drop(columns="price").to_csv(index=False), "regressors": cells.to_csv(index=False)}
    network = network_of(tmp_path, files=files, products={"oil": {}, "gas": {}})
    prices = cells.pivot(index="date", columns="product", values="price").loc[str(START) :, list(network.product_ids)]
    assert fit(network, START, 7).scenarios.mean[1] == pytest.approx(60 / prices[:7].to_numpy(), rel=0.05)


def test_a_backtest_sees_a_regressor_no_further_ahead_than_a_run(metered):
    backtest = backtest_of(metered)
    forecast = backtest.test.outlooks[0].mean[0, :, 0]
    assert forecast[:2] == pytest.approx(PAST["T0"].to_numpy()[-3:-1], rel=0.1)
    rows = metered.records.regressors
    rows = rows.assign(value=rows["value"].mask(rows["date"] >= pd.Timestamp(START - DAY), -30.0))
    colder = backtest_of(replace(metered, records=replace(metered.records, regressors=rows)))
    assert (colder.test.outlooks[0].mean[0, :, 0] == forecast).all()
    assert "as recorded" in texts(backtest.notices)[-1]


def test_the_narrowest_row_counts_and_an_overwritten_file_keeps_its_past(tmp_path):
    sites = "site_id,kind,region,x,y,capacity,stock,holding_cost,shortage_cost\n" + "".join(
        f"{site},{kind},{region},1,{k},50,9,0,5\n"
        for k, (site, kind, region) in enumerate(
            [("N", "depot", "n"), ("A", "site", "n"), ("B", "site", "n"), ("S", "depot", "s"), ("C", "site", "s")]
        )
    )
    header = "date,name,value,site_id,region\n"
    first = header + "2024-03-03,t,1,,\n2024-03-03,t,2,,n\n2024-03-03,t,3,A,\n2024-03-04,t,9,B,\n"
    space = make_workspace(tmp_path, sites, files={"regressors": first})
    networks_in(space)
    (tmp_path / "regressors.csv").write_text(header + "2024-03-04,t,4,,\n")
    north, south = (history_of(each, START).regressors["t"][:, 55:57, 0].tolist() for each in networks_in(space))
    assert (north, south) == ([[3, 4], [2, 4]], [[1, 4]])


def test_a_pay_day_every_other_friday(plain):
    start = dt.date(2025, 3, 3)
    days = pd.date_range(end=start - DAY, periods=364)
    sold = np.where((days - pd.Timestamp(2025, 3, 7)).days % 14 == 0, 70, 20)
    rows = (f"{day.date()},{site},{each}\n" for day, each in zip(days, sold, strict=True) for site in plain.site_ids)
    mean = fit(with_rows(plain, {"demand": "date,site_id,quantity\n" + "".join(rows)}), start, 14).scenarios.mean
    assert mean[..., 0] == pytest.approx(np.tile([20] * 4 + [70] + [20] * 9, (3, 1)), rel=0.05)
