import datetime as dt
import gzip
import os
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from benchmarks.data_servers import PASSWORD, S3_SECRET
from benchmarks.routing_engines import free_port
from schemas.errors import InputError, RemoteError
from tests.remote import FROM_ENVIRONMENT, line_to, sqlite
from tests.workspaces import SITES, START, make_workspace, one, rows
from warehouse.database import connected
from warehouse.ingest import ingest_files, queries
from warehouse.reading.formats import as_text

DAY = dt.timedelta(days=1)
SALES = "SELECT day AS date, shop AS site_id, sold AS quantity FROM sales"
DEMAND = "SELECT date::TEXT, site_id, quantity FROM demand_history ORDER BY ALL"


def workspace(folder, query=SALES, kind="demand", overlap_days=5, **sections):
    source = {"connection": "db", "query": query, "overlap_days": overlap_days}
    return make_workspace(folder, data={kind: source}, connections=FROM_ENVIRONMENT, **sections)


def sell(database, days, shops=("007", "7")):
    """On so many days after START."""
    sold = (f"('{START + day * DAY}', '{shop}', {day * 7 % 5 + 8})" for day in days for shop in shops)
    database.execute(f"INSERT INTO sales VALUES {', '.join(sold)}")


def sales(database):
    return sorted((str(day), shop, float(sold)) for day, shop, sold in database.execute(SALES).fetchall())


def stored(space, table):
    with connected(space) as connection:
        return connection.execute(f"SELECT date::TEXT, site_id, quantity FROM {table} ORDER BY ALL").fetchall()


def with_sales(database):
    database.execute("CREATE TABLE sales (day DATE, shop TEXT, sold NUMERIC)")
    sell(database, range(-40, 0))
    return database


@pytest.fixture
def erp(tmp_path, monkeypatch):
    monkeypatch.setenv("DB_URL", "sqlite:///erp.db")
    with sqlite(tmp_path / "erp.db") as database:
        yield with_sales(database)


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def any_erp(request):
    if request.param == "sqlite":
        return request.getfixturevalue("erp")
    return with_sales(request.getfixturevalue("postgres"))


def test_a_history_follows_its_source_within_the_overlap(any_erp, tmp_path):
    space = workspace(tmp_path, f"{SALES} WHERE shop NOT LIKE '% :old' -- the rest\n;")
    assert ingest_files(space).rows["demand"] == 80
    assert ingest_files(space).summary() == "No new input."
    sell(any_erp, [0])
    any_erp.execute("UPDATE sales SET sold = 1.234 WHERE day = '2024-02-27' AND shop = '7'")
    any_erp.execute("DELETE FROM sales WHERE day = '2024-03-01' AND shop = '007'")
    expected = sales(any_erp)
    any_erp.execute("UPDATE sales SET sold = 3 WHERE day < '2024-02-27'")
    assert ingest_files(space).rows == {"demand": 15}
    assert rows(space, DEMAND) == expected
    assert ingest_files(space).summary() == "No new input."
    ingest_files(space := workspace(tmp_path, f"{SALES} WHERE shop NOT LIKE '% :old' -- the rest\n;", overlap_days=99))
    assert rows(space, DEMAND) == sales(any_erp)


def test_random_days_of_changes_end_as_one_load_of_it_all(erp, tmp_path):
    random = np.random.default_rng(0)
    space = workspace(tmp_path)
    for today in range(4):
        sell(erp, [today])
        for change in ("UPDATE sales SET sold = sold + 1", "DELETE FROM sales"):
            day = START + int(today - random.integers(5)) * DAY
            erp.execute(f"{change} WHERE day = '{day}' AND shop = '{random.choice(['7', '007'])}'")
        ingest_files(space)
        assert rows(space, DEMAND) == sales(erp)


def test_a_new_site_or_another_query_fetches_the_whole_history_again(erp, tmp_path):
    sell(erp, range(-40, 0), ["new"])
    ingest_files(workspace(tmp_path, reading={"leave_out": "new"}))
    ingest_files(space := workspace(tmp_path, sites=SITES + "new,site,1,1,60,4,0.05,20", reading={"leave_out": "new"}))
    assert rows(space, DEMAND) == sales(erp)
    fewer = "SELECT day AS sale_date, shop, 2 * sold AS quantity FROM sales WHERE shop = '7'"
    ingest_files(workspace(tmp_path, fewer, sites=SITES + "new,site,1,1,60,4,0.05,20", reading={"leave_out": "new"}))
    assert rows(space, DEMAND) == [(day, shop, 2 * sold) for day, shop, sold in sales(erp) if shop == "7"]


@pytest.mark.parametrize("kept_from", ["2024-03-02", "2099-01-01"])
def test_a_source_that_forgets_its_past_takes_none_of_ours(erp, tmp_path, kept_from):
    ingest_files(space := workspace(tmp_path))
    expected = sales(erp)
    erp.execute(f"DELETE FROM sales WHERE day < '{kept_from}'")
    ingest_files(space)
    assert rows(space, DEMAND) == expected


def test_a_table_of_last_readings_adds_up_to_a_history(erp, tmp_path):
    erp.execute("CREATE TABLE gauges AS SELECT '2024-02-28 06:00' AS date, '7' AS site_id, 30 AS level")
    erp.execute("INSERT INTO gauges VALUES ('2024-03-01 06:00', '007', 50)")
    space = workspace(tmp_path, "SELECT * FROM gauges", "levels")
    for when, level in (("2024-03-01 06:00", 50), ("2024-03-02 06:00", 40), ("2024-03-02 18:00", 35)):
        erp.execute("UPDATE gauges SET date = ?, level = ? WHERE site_id = '007'", (when, level))
        ingest_files(space)
    assert sorted(level for *_, level in stored(space, "levels")) == [30, 35, 40, 50]


def test_bad_rows_stay_listed_once_until_they_are_mended(erp, tmp_path):
    erp.execute("UPDATE sales SET sold = 'lots' WHERE day IN ('2024-02-01', '2024-03-02') AND shop = '7'")
    erp.execute("INSERT INTO sales VALUES (NULL, '7', 5)")
    space = workspace(tmp_path, reading={"max_bad_share": 0.2})
    issues = "SELECT file, \"column\", value FROM data_issues WHERE severity = 'rejected' ORDER BY ALL"
    for today in (0, 1):
        sell(erp, [today])
        ingest_files(space)
        assert rows(space, issues) == [("db:demand", "date", ""), *[("db:demand", "quantity", "lots")] * 2]
    erp.execute("UPDATE sales SET sold = 9 WHERE day = '2024-03-02'")
    erp.execute("DELETE FROM sales WHERE day IS NULL")
    ingest_files(space)
    assert rows(space, issues) == [("db:demand", "quantity", "lots")]


def test_bad_rows_are_held_against_the_whole_history_as_in_a_file(erp, tmp_path):
    erp.execute("INSERT INTO sales VALUES (NULL, '7', 5), (NULL, '7', 6)")
    space = workspace(tmp_path)
    for today in (0, 1):
        sell(erp, [today])
        ingest_files(space)
    assert one(space, "SELECT count(*) FROM demand_history") == 84
    erp.execute("UPDATE sales SET sold = 'lots' WHERE day > '2024-03-01'")
    with pytest.raises(InputError, match="db:demand was refused: 10 of its 86 rows"):
        ingest_files(space)


@pytest.mark.parametrize("date", ["strftime('%d.%m.%Y', day)", "CAST(strftime('%Y%m%d', day) AS INTEGER)"])
def test_dates_that_the_database_cannot_compare_lose_no_row(erp, tmp_path, date):
    space = workspace(tmp_path, SALES.replace("day", date))
    for today in (0, 1):
        sell(erp, [today])
        ingest_files(space)
    assert rows(space, DEMAND) == sales(erp)


@pytest.mark.parametrize("zone", ["Pacific/Auckland", "America/Los_Angeles"])
def test_receipts_with_a_time_zone_fall_on_local_dates_whole(postgres, tmp_path, zone):
    postgres.execute("CREATE TABLE tills (receipt SERIAL, date TIMESTAMPTZ, site_id INTEGER, quantity NUMERIC(9, 3))")
    hours = f"generate_series(%s::TIMESTAMP AT TIME ZONE '{zone}', %s::TIMESTAMP AT TIME ZONE '{zone}', '1 hour')"
    space = workspace(tmp_path, "SELECT * FROM tills", overlap_days=2, schedule={"timezone": zone})
    for span in (("2024-02-01 00:30", "2024-02-10 23:30"), ("2024-02-11 00:30", "2024-02-11 23:30")):
        postgres.execute(f"INSERT INTO tills (date, site_id, quantity) SELECT {hours}, 7, 1.125", span)
        loaded = ingest_files(space).rows["demand"]
    assert loaded <= 6  # the overlap, the new date, and up to two dates in part
    assert rows(space, DEMAND) == [(f"2024-02-{day:02}", "7", 27) for day in range(1, 12)]


@pytest.mark.parametrize("kind", ["uuid", "bigint", "numeric", "numeric(22, 0)", "numeric(9, 2)", "char(9)", "mood"])
def test_ids_and_numbers_of_postgres_keep_their_values(postgres, tmp_path, kind):
    ids = {"uuid": "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", "numeric(22, 0)": "1" * 22, "numeric(9, 2)": "7"}
    ids["numeric"] = "12345678901234567"
    site = ids.get(kind, "0071" if kind in ("char(9)", "mood") else "4012345000009")
    postgres.execute(f"""
        CREATE TYPE mood AS ENUM ('0071'); CREATE SCHEMA "Erp";
        CREATE TABLE "Erp".shops AS SELECT '{site}'::{kind} AS site_id, 1.234 AS x, 0.1::REAL AS y, 60 AS capacity,
            5 AS stock, 0.01 AS holding_cost,
            2.5::MONEY AS shortage_cost, NULL::INTEGER AS min_stock, '{{}}'::JSON AS other, ARRAY[1] AS more
    """)
    data = {"sites": {"connection": "db", "table": "Erp.shops"}, "demand": None}
    sections = {"depot": {"x": 0, "y": 0}, "reading": {"decimal": ","}, "connections": FROM_ENVIRONMENT}
    ingest_files(space := make_workspace(tmp_path, data=data, **sections))
    assert rows(space, "SELECT site_id, x, y, shortage_cost FROM sites WHERE kind = 'site'") == [
        (site, 1.234, 0.1, 2.5)
    ]


def test_no_setting_for_files_changes_a_typed_number(erp, tmp_path, monkeypatch):
    monkeypatch.setattr(queries, "_BATCH_ROWS", 7)
    random = np.random.default_rng(1)
    for row in range(1, 81):
        sold = round(random.uniform(0, 20), int(random.choice([0, 3, 3, 16])))
        erp.execute("UPDATE sales SET sold = ? WHERE rowid = ?", (sold, row))
    ingest_files(space := workspace(tmp_path, reading={"decimal": ",", "date_order": "month-first"}))
    assert rows(space, DEMAND) == sales(erp)


def test_decimals_of_other_drivers_are_not_ambiguous():
    cells = queries._typed([Decimal("1.234"), Decimal("7.00"), Decimal("1" * 22), None])
    assert as_text(cells).to_pylist() == ["1.2340", "7", "1" * 22, ""]
    assert as_text(pa.array([4012345000009.0, np.nan])).to_pylist() == ["4012345000009", ""]


def test_a_query_of_too_many_bytes_is_refused(erp, tmp_path, monkeypatch):
    monkeypatch.setattr(queries, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="over 1,000 bytes, which is the limit"):
        ingest_files(workspace(tmp_path))


def test_a_file_given_by_hand_needs_no_history_to_be_fetched(erp, tmp_path):
    ingest_files(space := workspace(tmp_path))
    erp.execute("DROP TABLE sales")
    (tmp_path / "old.csv").write_text("date,site_id,quantity\n2023-12-31,7,9\n")
    assert ingest_files(space, [tmp_path / "old.csv"]).rows == {"demand": 1}


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("", "DB_URL is not set"),
        ("sqlite:///absent.db", "There is no file"),
        ("sqlite:///erp.db", "no such column: sodl"),
        ("postgresql://me:hunter2@127.0.0.1/erp", r"sirp\[postgres\]"),
        ("unheard://me:hunter2@127.0.0.1/erp", "driver for unheard is missing"),
        ("postgresql://me:a@hunter2@127.0.0.1/erp", "write @ as %40"),
        ("postgresql://me:hunter2/erp", "is not like"),
    ],
)
def test_a_mistake_is_named_without_the_password(erp, tmp_path, monkeypatch, url, message):
    monkeypatch.setenv("DB_URL", url)
    monkeypatch.setitem(sys.modules, "psycopg", None)
    space = workspace(tmp_path, SALES.replace("sold", "sodl"))
    with pytest.raises(InputError, match=f"data.demand could not be fetched from connection db.*{message}") as error:
        ingest_files(space)
    assert "hunter2" not in str(error.value)
    assert not (tmp_path / "absent.db").exists()


def test_a_fetch_that_is_cut_short_loads_nothing(postgres, postgres_port, tmp_path, monkeypatch):
    with_sales(postgres)
    space = workspace(tmp_path)
    with line_to(postgres_port) as line:
        monkeypatch.setenv("DB_URL", os.environ["DB_URL"].replace(str(postgres_port), str(line.port)))
        for pieces in range(0, 500, 3):
            line.left = pieces
            try:
                ingest_files(space)
                break
            except RemoteError as error:
                words = str(error)
            assert PASSWORD not in words
            assert stored(space, "demand") == []
    assert pieces > 20
    assert rows(space, DEMAND) == sales(postgres)


def test_objects_are_read_like_files_and_fetched_once(s3, tmp_path, monkeypatch):
    files, root = s3
    space = make_workspace(tmp_path, data={"sites": f"{root}/sites.csv", "demand": f"{root}/sales/*"})
    demand = pd.read_csv(tmp_path / "demand.csv", dtype={"site_id": str})
    with pytest.raises(InputError, match=r"No object matches .*sites\.csv"):
        ingest_files(space)
    files.pipe(f"{root}/sites.csv", SITES.encode())
    files.pipe(f"{root}/sales/9.parquet", demand.to_parquet())
    files.pipe(f"{root}/sales/10.csv.gz", gzip.compress(b"date,site_id,quantity\n2024-03-03,7,21\n2024-03-03,x,1\n"))
    ingest_files(space)
    last = "SELECT quantity FROM demand_history WHERE site_id = '7' AND date = '2024-03-03'"
    assert (one(space, "SELECT count(*) FROM demand_history"), one(space, last)) == (len(demand), 21)
    assert rows(space, "SELECT file, line FROM data_issues") == [(f"{root}/sales/10.csv.gz", 3)]

    copies = {path: path.stat().st_ino for path in (space.private / "fetched").iterdir()}
    files.pipe(f"{root}/sales/10.csv.gz", gzip.compress(b"date,site_id,quantity\n2024-03-03,7,22\n2024-03-03,x,1\n"))
    assert (ingest_files(space).rows, one(space, last)) == ({"demand": 1}, 22)
    now = {path: path.stat().st_ino for path in (space.private / "fetched").iterdir()}
    assert (len(now), len(now.items() & copies.items())) == (3, 2)


@pytest.mark.parametrize("pattern", ["sales/*.csv", "sales.csv"])
@pytest.mark.parametrize("fault", ["AWS_ENDPOINT_URL", "AWS_SECRET_ACCESS_KEY"])
def test_a_store_that_is_down_or_refuses_is_not_taken_for_empty(s3, tmp_path, monkeypatch, fault, pattern):
    monkeypatch.setattr(type(s3[0]), "retries", 1)
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    monkeypatch.setenv(fault, f"http://127.0.0.1:{free_port()}")
    with pytest.raises(RemoteError, match=r"data\.stock could not be fetched from s3://") as error:
        ingest_files(make_workspace(tmp_path, data={"stock": f"{s3[1]}/{pattern}"}))
    assert S3_SECRET not in str(error.value)
