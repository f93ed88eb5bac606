"""Whatever a file holds, the readers give a valid table or a ReadingError that names the file."""

import gzip
import io
import os
import random
import re
import zipfile

import pandas as pd
import pytest

from warehouse.reading import ReadingError

ROUNDS = int(os.environ.get("SIRP_FUZZ_ROUNDS", "24"))
SAMPLES = [
    ("demand", "date,site,qty,sold_out,sku\n2024-01-13,A,1.5,0,x\n2024-01-14,007,2,1,x\n2024-01-14,007,2,1,x\n"),
    ("demand", "Year,Month,A,B\n2024,1,1,2\n2024,2,3,\n"),
    ("forecast", "site,13/01/24,14/01/24\nA,1,2\nB,3,4\n"),
    (
        "sites",
        "id,kind,region,lat,lon,capacity,stock,holding_cost,shortage_cost,closed_days\n"
        "D,depot,n,45,7,,,,,\nA,site,n,45.1,7,9,1,1,1,sun\nB,site,n,45.2,7,9,1,1,,\n",
    ),
    ("supply", "date,site,qty\n2024-01-13,D,1\n"),
    ("distances", "from,to,km,minutes\nD,A,1,2\nA,D,3,\n"),
    ("visits", "date,site,rule\n2024-01-13,A,pinned\n"),
    ("scenarios", "scenario,p,date,site,qty\n1,0.5,2024-01-13,A,1\n2,0.5,2024-01-13,A,2\n"),
]
ODD = [
    *(
        "",
        " ",
        '"',
        '""',
        "\n",
        "\r",
        "\0",
        ";",
        "\t",
        "-",
        "(",
        "#",
        "Total",
        "nan",
        "inf",
        "1e999",
        "-1",
        "0",
        "9" * 400,
    ),
    *(
        "1.234",
        "1,234",
        "٣",
        "²",
        "$",
        "1 kg",
        "01/02/03",
        "2024-W99",
        "0000-00-00",
        "99999",
        "date",
        "A",
        "D",
        "7",
        "é",
    ),
    *("sep=", "depot", "\ufeff", "😀", "qty", "31/12/2024", "12/31/2024", "1e-320", "Jan", "year"),
]


def shuffled_cells(text, chance):
    rows = [line.split(",") for line in text.splitlines()]
    for _ in range(chance.randint(1, 5)):
        row, odd = chance.choice(rows), chance.choice(ODD)
        place = chance.randrange(len(row))
        match chance.randrange(6):
            case 0:
                row.insert(place, odd)
            case 1:
                rows.insert(chance.randrange(len(rows) + 1), row[: place + 1])
            case 2:
                for other in rows[1:]:
                    other[place : place + 1] = [odd]
            case 3:
                del rows[chance.randrange(len(rows)) + 1 :]
            case _:
                row[place] = chance.choice([odd, row[place] + odd])
    separator = chance.choice(",;\t")
    return "\n".join(separator.join(row) for row in rows).encode(chance.choice(["utf-8", "utf-8", "utf-16"]))


def damaged_bytes(text, chance):
    frame, book = pd.read_csv(io.StringIO(text)), io.BytesIO()
    frame.to_excel(book, index=False, engine="xlsxwriter")
    data = bytearray(chance.choice([book.getvalue(), frame.to_parquet(), gzip.compress(text.encode()), text.encode()]))
    for _ in range(chance.randint(1, 3)):
        data[chance.randrange(len(data))] = chance.randrange(256)
    return bytes(data[: chance.choice([None, None, chance.randrange(len(data))])])


def damaged_sheet(text, chance):
    """A sound archive with faulty XML in it, which its checksums do not catch."""
    book, damaged = io.BytesIO(), io.BytesIO()
    pd.read_csv(io.StringIO(text)).to_excel(book, index=False, engine="xlsxwriter")
    with zipfile.ZipFile(book) as source, zipfile.ZipFile(damaged, "w") as target:
        victim = chance.choice(["sheet1.xml", "sheet1.xml", "workbook.xml", "sharedStrings.xml"])
        for name in source.namelist():
            xml = source.read(name).decode()
            if name.endswith(victim):
                start, end = chance.choice(list(re.finditer(r'(?<==")[^"]*|(?<=>)[^<]+', xml))).span()
                xml = xml[:start] + chance.choice([*ODD, "A0", "XFD9999999", "B9", "e", "b", "99"]) + xml[end:]
            target.writestr(name, xml)
    return damaged.getvalue()


@pytest.mark.parametrize("mutate", [shuffled_cells, damaged_bytes, damaged_sheet])
@pytest.mark.parametrize("sample", range(len(SAMPLES)))
def test_only_clear_errors_come_out(read, mutate, sample):
    kind, text = SAMPLES[sample]
    assert read(text, kind=kind).rows_rejected == 0
    chance = random.Random(sample)
    for _ in range(ROUNDS if mutate is shuffled_cells else ROUNDS // 4):
        content = mutate(text, chance)
        try:
            loaded = read(content, kind=kind, max_bad_share=chance.choice([0.05, 1]))
            said = loaded.issues["file"].tolist()
            assert loaded.rows_rejected == 0 or "rejected" in set(loaded.issues["severity"]), content
        except ReadingError as error:
            said = [str(error)]
        assert all(words.startswith("file1.csv") and len(words) < 3000 for words in said), content
