import pandas as pd
import pytest

from schemas.settings.file import parse_settings
from warehouse.reading import Context, ReadingError

DAYS = [f"2024-01-{day:02}" for day in range(1, 15)]
RIGHT = [("A", "Diesel", 15), ("A", "Petrol", 5)]


def planning(*products, stocked=None):
    settings = parse_settings({"fleet": {"vehicles": 1, "capacity": 9}, "products": {name: {} for name in products}})
    return Context(settings, stocked and pd.DataFrame(stocked, columns=["site_id", "product"]))


def sold(loaded):
    return sorted(map(tuple, loaded.frame[["site_id", "product", "quantity"]].to_numpy().tolist()))


def split_by(header, first="Diesel", second="Petrol"):
    return f"date,site,{header},qty\n" + "".join(f"{day},A,{first},15\n{day},A,{second},5\n" for day in DAYS)


@pytest.mark.parametrize("kind", ["demand", "stock", "levels", "delivered", "orders", "forecast"])
@pytest.mark.parametrize(
    "content",
    [
        "date,site,product,qty\n2024-01-01,A,Diesel,15\n2024-01-01,A,PETROL,5\n",
        "date,site,Sorte,qty\n2024-01-01,A,Diesel,15\n2024-01-01,A,Petrol,5\n",
        "date,site,Diesel (l),petrol,Total\n2024-01-01,A,15,5,20\n",
        "date,site,Diesel,Petrol,quantity\n2024-01-01,A,15,5,20\n",
        "date,Sorte,A\n2024-01-01,Diesel,15\n2024-01-01,Petrol,5\n",
        "site,product,2024-01-01\nA,Diesel,15\nA,Petrol,5\n",
    ],
)
def test_every_layout_gives_the_same_products(read, content, kind):
    assert sold(read(content, kind=kind, context=planning("Diesel", "Petrol"))) == RIGHT


def test_one_column_of_several_products_may_be_picked(rows):
    assert rows("date,site,Diesel,Petrol\n2024-01-01,A,15,5\n", product="petrol") == [("2024-01-01", "A", 5)]


def test_a_file_without_products_is_about_the_only_one_or_the_one_it_is_named_for(read, tmp_path):
    content = "date,site,qty\n2024-01-01,A,15\n"
    assert sold(read(content, context=planning("Diesel"))) == RIGHT[:1]
    (tmp_path / "sales diesel.csv").write_text(content)
    assert sold(read(tmp_path / "sales diesel.csv", context=planning("Petrol", "Diesel"))) == RIGHT[:1]
    with pytest.raises(ReadingError, match="no column for product, and there are 2"):
        read(content, context=planning("Diesel", "Petrol"))


def test_what_is_not_planned_or_not_stocked_is_named_by_line(read):
    content = "date,site,product,qty\n" + "".join(
        f"2024-01-01,{row}\n" for row in ("A,Diesel,15", "A,Petrol,5", "A,Diesle,1", "B,Petrol,2", "B,Petrol,0")
    )
    stocked = [("A", "Diesel"), ("A", "Petrol"), ("B", "Diesel")]
    loaded = read(content, context=planning("Diesel", "Petrol", stocked=stocked))
    assert sold(loaded) == RIGHT
    assert loaded.issues[["line", "reason"]].to_numpy().tolist() == [
        [4, "not a product in [products] of sirp.toml; did you mean Diesel?"],
        [5, "site_products does not list 'Petrol' for site 'B'"],
    ]


@pytest.mark.parametrize("kind", ["demand", "stock", "levels", "orders"])
@pytest.mark.parametrize(("header", "values"), [("Fuel Grade", ()), ("Zapfart", ()), ("Ref", ("101", "109"))])
def test_a_column_that_splits_a_date_is_named_before_anything_is_merged(read, kind, header, values):
    with pytest.raises(ReadingError, match=f"line .*column '{header}'"):
        read(split_by(header, *values), kind=kind)


def test_rows_add_up_once_the_settings_say_so_or_the_header_names_no_product(read):
    told = read(split_by("Lane"), add_up="lane")
    assert (set(told.frame["quantity"]), len(told.issues)) == ({20}, 0)
    for loaded in (read(split_by("Lane (Kasse)")), read(split_by("Lane shift"))):
        assert set(loaded.frame["quantity"]) == {20}
        assert "differ in 'Lane" in loaded.issues["reason"][0]


def test_receipt_numbers_and_prices_are_not_taken_for_products(read):
    lines = [f"{day},A,R{day}-{sale // 2},{1 + sale % 2}.50,1" for day in DAYS for sale in range(6)]
    assert set(read("date,site,Beleg,Preis,qty\n" + "\n".join(lines)).frame["quantity"]) == {6}


def test_an_event_is_for_all_unless_it_names_a_site_or_product(read):
    content = "date,site_id,product,event\n2024-01-01,,,holiday\n2024-01-02,A,Diesel,promotion\n"
    frame = read(content, kind="events", context=planning("Diesel", "Petrol")).frame
    assert frame[["event", "site_id", "product"]].astype("str").fillna("all").to_numpy().tolist() == [
        ["holiday", "all", "all"],
        ["promotion", "A", "Diesel"],
    ]
    assert read("Date;Holiday\n25.12.2024;Christmas\n", kind="events").frame["site_id"].isna().all()


def test_an_event_is_one_kind_however_it_is_typed(read):
    frame = read("date,event\n2024-01-01,Town fair\n2024-01-02,TOWN  FAIR.\n", kind="events").frame
    assert frame["event"].tolist() == ["Town fair"] * 2


def test_a_column_for_a_product_that_is_not_named_is_not_dropped_in_silence(read):
    loaded = read("date,site,Diesel,LPG\n2024-01-01,A,15,1.2E+01 l\n", context=planning("Diesel"))
    assert (sold(loaded), loaded.issues["value"].tolist()) == (RIGHT[:1], ["LPG"])


@pytest.mark.parametrize(("count", "limit"), [(501, "500"), (200_001, "200,000")])
def test_too_many_products_or_rows_are_refused(read, count, limit):
    with pytest.raises(ReadingError, match=f"the limit is {limit}"):
        read("site_id,product\n" + "".join(f"A,P{number}\n" for number in range(count)), kind="site_products")
