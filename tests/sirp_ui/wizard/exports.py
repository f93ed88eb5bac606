"""Made-up exports of many shapes. Each function gives the files, and the demand that they hold."""

import numpy as np
import pandas as pd

DAYS = pd.date_range("2025-01-06", periods=28)
EXPORTS = []


def export(function):
    EXPORTS.append(function)
    return function


def grid(sites, products=None, days=DAYS, mean=40):
    """A row for each date `d`, site `s` and product `p`, with a demand `q`, and the generator that drew it."""
    random = np.random.default_rng(0)
    levels = {"d": days, "s": sites} | ({"p": products} if products else {})
    rows = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    return rows.assign(q=random.poisson(mean * random.uniform(0.6, 1.4, len(rows)))), random


def places(sites, *headers, **more):
    random = np.random.default_rng(1)
    north, east = (np.array([45.5, 9.2]) + random.normal(0, 0.1, (len(sites), 2))).round(5).T
    return pd.DataFrame(dict(zip(headers, (sites, north, east), strict=True)) | more)


def csv(columns, sep=",", decimal=".", date_format="%Y-%m-%d"):
    return pd.DataFrame(columns).to_csv(index=False, sep=sep, decimal=decimal, date_format=date_format)


def by_product(rows):
    return rows.groupby("p")["q"].sum().to_dict()


REGIONS = {"ABR": 13, "BAS": 17, "CAL": 18, "LAZ": 12, "LOM": 3, "VEN": 5}


def doses_given():
    """The total is split twice: by sex, and by dose."""
    rows, random = grid(list(REGIONS), mean=900)
    men = random.binomial(rows.q, 0.48)
    first = random.binomial(rows.q, 0.6)
    second = random.binomial(rows.q - first, 0.8)
    parts = {"m": men, "f": rows.q - men, "d1": first, "d2": second, "db1": rows.q - first - second, "db2": 0}
    codes = {"ISTAT": rows.s.map(REGIONS), "reg": "Regione " + rows.s}
    return rows, {"data": rows.d, "area": rows.s, "totale": rows.q, **parts, **codes}


def doses_delivered():
    rows, _ = grid(list(REGIONS), ["Alfa", "Beta"], DAYS[::7], mean=3000)
    columns = {"area": rows.s, "forn": rows.p, "numero_dosi": rows.q, "data_consegna": rows.d}
    return rows, columns | {"ISTAT": rows.s.map(REGIONS)}


def vaccines_with_a_total_its_parts_and_codes():
    rows, given = doses_given()
    files = {"riepilogo.csv": csv(given), "consegne.csv": csv(doses_delivered()[1])}
    return files | {"regioni.csv": csv(places(list(REGIONS), "area", "lat", "lon"))}, rows.q.sum()


@export
def a_summary_beside_its_details():
    rows, _ = grid(list("ABCD"), ["Bread", "Rolls"])
    days = rows.groupby(["d", "s"], as_index=False).q.sum()
    return {
        "sales by day.csv": csv({"Day": days.d, "Shop": days.s, "Units sold": days.q}, date_format="%d %b %Y"),
        "sales by item.csv": csv({"Date": rows.d, "Shop": rows.s, "Item": rows.p, "Qty": rows.q}),
        "shops.csv": csv(places(list("ABCD"), "Shop", "Lat", "Lng")),
    }, by_product(rows)


@export
def a_total_with_no_name_after_its_parts_in_finnish():
    rows, random = grid(["Oulu", "Pori", "Vaasa"])
    card = random.binomial(rows.q, 0.7)
    columns = {"Päivä": rows.d, "Myymälä": rows.s, "Kortti": card, "Käteinen": rows.q - card, "Yhteensä": rows.q}
    columns["Viikko"] = rows.d.dt.isocalendar().week
    sites = places(["Oulu", "Pori", "Vaasa"], "Myymälä", "Leveys", "Pituus")
    return {"myynti.csv": csv(columns, ";", ",", "%d.%m.%Y"), "paikat.csv": csv(sites, ";", ",")}, rows.q.sum()


@export
def sales_by_means_of_payment_and_in_all():
    rows, random = grid([101, 102, 103])
    cash = random.binomial(rows.q, 0.3)
    columns = {"Date": rows.d, "Store": rows.s, "Cash sales": cash, "Card sales": rows.q - cash, "Total": rows.q}
    return {"export.csv": csv(columns), "stores.csv": csv(places([101, 102, 103], "Store", "Lat", "Lon"))}, rows.q.sum()


@export
def fuels_side_by_side_with_their_total():
    rows, _ = grid(["T1", "T2", "T3"], ["Diesel", "Super E10"], mean=2500)
    wide = rows.pivot(index=["d", "s"], columns="p", values="q").reset_index()
    columns = {"Datum": wide.d, "Tankstelle": wide.s, "Diesel": wide["Diesel"], "Super E10": wide["Super E10"]}
    columns["Gesamt"] = wide["Diesel"] + wide["Super E10"]
    sites = places(["T1", "T2", "T3"], "Tankstelle", "Breite", "Länge")
    return {"Absatz.csv": csv(columns, ";", ",", "%d.%m.%Y"), "Orte.csv": csv(sites, ";", ",")}, by_product(rows)


@export
def a_column_of_sales_for_each_product():
    rows, _ = grid(list("ABC"), ["Milk sold", "Eggs sold"])
    wide = rows.pivot(index=["d", "s"], columns="p", values="q").reset_index()
    wide = wide.rename(columns={"d": "date", "s": "store"})
    return {"report.csv": csv(wide), "stores.csv": csv(places(list("ABC"), "store", "lat", "lon"))}, by_product(rows)


@export
def cash_machines_whose_quantity_is_money():
    sites = [f"GAB{number:03}" for number in range(4)]
    rows, random = grid(sites, mean=300)
    columns = {"Jour": rows.d, "Automate": rows.s, "Agence": rows.s.str[-1].astype(int) + 7100}
    columns |= {"Opérations": random.poisson(rows.q / 4), "Montant des retraits (EUR)": 20 * rows.q}
    machines = places(sites, "Automate", "Latitude", "Longitude")
    return {"gab.csv": csv(columns, ";", ",", "%d/%m/%Y"), "parc.csv": csv(machines, ";", ",")}, 20 * rows.q.sum()


@export
def cash_machines_side_by_side():
    sites = [f"ATM {number}" for number in range(1, 6)]
    rows, _ = grid(sites, mean=9000)
    wide = rows.pivot(index="d", columns="s", values="q")
    wide = wide.assign(Total=wide.sum(axis=1)).reset_index(names="Date")
    return {"withdrawals.csv": csv(wide), "atms.csv": csv(places(sites, "ATM", "Y", "X"))}, rows.q.sum()


@export
def a_quantity_and_its_worth_in_czech():
    rows, _ = grid(["Brno", "Plzeň", "Zlín"])
    columns = {"Den": rows.d, "Pobočka": rows.s, "Tržba": (rows.q * 36.9).round(2), "Kusů": rows.q}
    sites = places(["Brno", "Plzeň", "Zlín"], "Pobočka", "Šířka", "Délka")
    return {"data.csv": csv(columns, ";", ",", "%d.%m.%Y"), "mista.csv": csv(sites, ";", ",")}, rows.q.sum()


@export
def a_quantity_beside_a_changing_price_in_hungarian():
    rows, random = grid(["Győr", "Pécs", "Eger"])
    columns = {"Nap": rows.d, "Bolt": rows.s, "Egységár": random.uniform(3, 4, len(rows)).round(2), "Darab": rows.q}
    sites = places(["Győr", "Pécs", "Eger"], "Bolt", "Szélesség", "Hosszúság")
    return {"adatok.csv": csv(columns, ";", ","), "boltok.csv": csv(sites, ";", ",")}, rows.q.sum()


@export
def receipts_with_numbers_prices_and_a_running_count():
    rows, random = grid(["L1", "L2", "L3"], ["Gasolina", "Etanol"], mean=30)
    rows = pd.concat([rows, rows.assign(q=rows.q // 2 + 1)]).sort_values("d", kind="stable", ignore_index=True)
    price = rows.p.map({"Gasolina": 6.19, "Etanol": 4.29})
    columns = {"Seq": rows.index + 1, "Cupom": 480_000 + 3 * rows.index, "Data": rows.d, "Posto": rows.s}
    columns |= {"Bico": random.integers(1, 7, len(rows)), "Combustível": rows.p, "Litros": rows.q + 0.25}
    columns |= {"Preço": price, "Total": ((rows.q + 0.25) * price).round(2)}
    sites = places(["L1", "L2", "L3"], "Posto", "Latitude", "Longitude")
    files = {"abastecimentos.csv": csv(columns, ";", ",", "%d/%m/%Y"), "postos.csv": csv(sites, ";", ",")}
    return files, by_product(rows.assign(q=rows.q + 0.25))


@export
def sales_in_money_beside_the_quantity():
    rows, random = grid([11, 12, 13], ["Chairs", "Lamps"], mean=6)
    columns = {"Row ID": rows.index + 1, "Order Date": rows.d, "Ship Date": rows.d + pd.Timedelta(days=3)}
    columns |= {
        "Customer ID": rows.s,
        "Product Name": rows.p,
        "Sales": (rows.q * random.uniform(9, 90, len(rows))).round(2),
    }
    columns |= {"Quantity": rows.q, "Profit": random.normal(5, 9, len(rows)).round(2)}
    sites = places([11, 12, 13], "Customer ID", "Latitude", "Longitude")
    return {"export.csv": csv(columns, date_format="%m/%d/%Y"), "customers.csv": csv(sites)}, by_product(rows)


@export
def clinics_that_do_not_all_have_every_product():
    months = pd.date_range("2024-01-01", periods=12, freq="MS")
    rows, _ = grid(["C1", "C2", "C3", "C4"], ["BCG", "Polio", "Rougeole"], months, mean=120)
    rows = rows[(rows.p != "Rougeole") | (rows.s == "C1")]
    rows = rows.assign(q=rows.q.mask((rows.p == "Polio") & (rows.s == "C4"), 0))
    columns = {"year": rows.d.dt.year, "month": rows.d.dt.month, "district_code": rows.s.str[1].astype(int) // 2 + 40}
    columns |= {"site_code": rows.s, "product_code": rows.p, "stock_distributed": rows.q}
    sites = places(["C1", "C2", "C3", "C4"], "site_code", "site_latitude", "site_longitude")
    return {"logistics.csv": csv(columns), "sites.csv": csv(sites)}, by_product(rows)


@export
def weeks_along_the_header_in_dutch():
    weeks = pd.date_range("2025-01-06", periods=12, freq="7D")
    rows, _ = grid(["W01", "W02", "W03"], ["Bier", "Fris"], weeks)
    wide = rows.assign(d=rows.d.dt.strftime("%d-%m-%Y")).pivot(index=["s", "p"], columns="d", values="q")
    wide = wide[weeks.strftime("%d-%m-%Y")].assign(Totaal=wide.sum(axis=1)).reset_index(names=["Winkel", "Artikel"])
    sites = places(["W01", "W02", "W03"], "Winkel", "Breedte", "Lengte")
    return {"verkoop.csv": csv(wide, ";"), "winkels.csv": csv(sites, ";", ",")}, by_product(rows)


@export
def a_daily_and_a_running_figure_in_turkish():
    rows, _ = grid(["Bursa", "Konya", "Sivas"])
    columns = {"Tarih": rows.d, "İl": rows.s, "Plaka": rows.s.map({"Bursa": 16, "Konya": 42, "Sivas": 58})}
    columns |= {"Birikimli": rows.groupby("s").q.cumsum(), "Günlük": rows.q}
    sites = places(["Bursa", "Konya", "Sivas"], "İl", "Enlem", "Boylam")
    return {"veri.csv": csv(columns), "iller.csv": csv(sites)}, rows.q.sum()


@export
def a_file_a_month_with_total_rows_in_polish():
    rows, _ = grid(["S1", "S2", "S3"], days=pd.date_range("2025-01-01", "2025-02-28"))
    files = {"sklepy.csv": csv(places(["S1", "S2", "S3"], "Sklep", "Szerokość", "Długość"), ";", ",")}
    for month, own in rows.groupby(rows.d.dt.month):
        text = csv({"Data": own.d, "Sklep": own.s, "Ilość": own.q, "Wartość": own.q * 2.5}, ";", ",")
        files[f"sprzedaz_{month:02}.csv"] = f"{text};Suma;{own.q.sum()};\n"
    return files, rows.q.sum()


@export
def a_file_for_each_till():
    rows, random = grid(list("ABC"))
    first = random.binomial(rows.q, 0.7)
    tills = {
        f"sales till {number}.csv": csv({"date": rows.d, "shop": rows.s, "qty": sold})
        for number, sold in enumerate((first, rows.q - first), 1)
    }
    return tills | {"shops.csv": csv(places(list("ABC"), "shop", "lat", "lon"))}, rows.q.sum()


@export
def a_file_for_each_fuel():
    rows, _ = grid(list("ABC"), ["diesel", "petrol"], mean=2000)
    fuels = {f"{name}.csv": csv({"date": own.d, "station": own.s, "sold": own.q}) for name, own in rows.groupby("p")}
    return fuels | {"stations.csv": csv(places(list("ABC"), "station", "lat", "lon"))}, by_product(rows)


@export
def japanese_headers_with_a_code_for_the_prefecture():
    sites = ["新宿", "渋谷", "横浜", "川崎"]
    rows, _ = grid(sites, ["牛乳", "パン"])
    columns = {"日付": rows.d, "県": rows.s.map(dict(zip(sites, (13, 13, 14, 14), strict=True)))}
    columns |= {"店舗": rows.s, "商品": rows.p, "数量": rows.q}
    files = {"売上.csv": csv(columns, date_format="%Y/%m/%d"), "店舗.csv": csv(places(sites, "店舗", "緯度", "経度"))}
    return files, by_product(rows)


SHOPS = {"shops.csv": csv(places(list("ABCD"), "shop", "lat", "lon"))}


@export
def a_total_whose_parts_are_not_all_there():
    rows, random = grid(list("ABCD"))
    men = random.binomial(rows.q, 0.4)
    columns = {
        "pvm": rows.d,
        "shop": rows.s,
        "kaikki": rows.q,
        "miehet": men,
        "naiset": random.binomial(rows.q - men, 0.95),
    }
    return SHOPS | {"data.csv": csv(columns)}, rows.q.sum()


@export
def a_row_for_each_hour():
    rows, _ = grid(list("ABCD"), [8, 9, 10, 11])
    return SHOPS | {"data.csv": csv({"päivä": rows.d, "shop": rows.s, "tunti": rows.p, "kpl": rows.q})}, rows.q.sum()


@export
def products_known_only_by_their_numbers():
    rows, _ = grid(list("ABCD"), ["4711", "4712", "5100"])
    return SHOPS | {"data.csv": csv({"päivä": rows.d, "shop": rows.s, "tuote": rows.p, "kpl": rows.q})}, by_product(
        rows
    )


@export
def fuels_of_which_one_has_a_known_name():
    rows, _ = grid(list("ABCD"), ["Diesel litres", "E10"], mean=2000)
    wide = rows.pivot(index=["d", "s"], columns="p", values="q").reset_index(names=["date", "shop"])
    return SHOPS | {"sales.csv": csv(wide)}, by_product(rows)


@export
def each_fuels_sales_and_stock_side_by_side():
    rows, random = grid(list("ABCD"), ["Diesel sold", "Petrol sold"], mean=2000)
    wide = rows.pivot(index=["d", "s"], columns="p", values="q").reset_index(names=["date", "shop"])
    stock = {f"{fuel} stock": random.integers(5000, 20000, len(wide)) for fuel in ("Diesel", "Petrol")}
    return SHOPS | {"report.csv": csv(wide.assign(**stock))}, by_product(rows)


@export
def a_row_for_all_products_together():
    rows, _ = grid(list("ABCD"), ["Bread", "Milk"])
    every = pd.concat([rows, rows.groupby(["d", "s"], as_index=False).q.sum().assign(p="All goods")])
    columns = {"date": every.d, "shop": every.s, "product": every.p, "qty": every.q}
    return SHOPS | {"sales.csv": csv(columns)}, by_product(rows)


@export
def sales_beside_last_years_and_deliveries_beside_a_trucks_number():
    rows, random = grid(list("ABCD"))
    sales = {"date": rows.d, "shop": rows.s, "Sales this year": rows.q, "Sales last year": random.permutation(rows.q)}
    drops, _ = grid(list("ABCD"), days=DAYS[::3], mean=120)
    deliveries = {"date": drops.d, "shop": drops.s, "camion": random.integers(1, 4, len(drops)), "colli": drops.q}
    return SHOPS | {"report.csv": csv(sales), "deliveries.csv": csv(deliveries)}, rows.q.sum()
