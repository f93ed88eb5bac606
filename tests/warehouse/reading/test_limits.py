import gzip
import subprocess
import sys
from pathlib import Path

import pytest
import xlsxwriter

from schemas import limits

READ_UNDER_A_CAP = """
import resource, sys, psutil
from pathlib import Path
from schemas.settings.reading import ReadingOptions
from warehouse.reading import ReadingError, read_input

cap = psutil.Process().memory_info().data + 300_000_000
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
for path in sorted(Path(sys.argv[1]).iterdir()):
    try:
        read_input(path.stem.split("-")[0], [path], ReadingOptions(), folder=path.parent)
    except ReadingError as error:
        print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on memory")
def test_files_past_the_limits_are_refused_under_a_memory_cap(tmp_path):
    header = b"date,site_id,quantity\n"
    with (tmp_path / "demand-huge.csv").open("wb") as sparse:
        sparse.truncate(limits.MAX_FILE_BYTES + 1)
    (tmp_path / "demand-unpacks.gz").write_bytes(gzip.compress((b"1" * 999 + b"\n") * 1000) * 1001)
    (tmp_path / "demand-lines.gz").write_bytes(gzip.compress(b"\n" * 10**6) * 31)
    (tmp_path / "demand-line.csv").write_bytes(header + b"x" * 3 * limits.MAX_LINE_CHARACTERS)
    (tmp_path / "demand-columns.csv").write_bytes(b"date" + b",a" * limits.MAX_COLUMNS + b"\n")
    (tmp_path / "demand-cells.csv").write_bytes(b"date" + b",a" * 9000 + b"\n" * 100_000)
    with xlsxwriter.Workbook(tmp_path / "demand-corner.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "date")
        sheet.write("ZZ1048576", "stray")
    sites = "".join(f"S{number},site,1,1,1,1\n" for number in range(limits.MAX_SITES + 1))
    (tmp_path / "sites-many.csv").write_text("site_id,kind,capacity,stock,holding_cost,shortage_cost\n" + sites)
    scenarios = "".join(f"{number},2024-01-01,A,1\n" for number in range(limits.MAX_SCENARIOS + 1))
    (tmp_path / "scenarios-many.csv").write_text("scenario,date,site,qty\n" + scenarios)

    done = subprocess.run(
        [sys.executable, "-c", READ_UNDER_A_CAP, tmp_path],
        capture_output=True,
        text=True,
        cwd=Path(__file__).parents[3],
    )
    refusals, names = done.stdout.splitlines(), sorted(path.name for path in tmp_path.iterdir())
    assert len(refusals) == len(names), done.stdout + done.stderr
    for refusal, name in zip(refusals, names, strict=True):
        assert refusal.startswith(name)
        assert "limit" in refusal
