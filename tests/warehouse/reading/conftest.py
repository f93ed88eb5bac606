import pandas as pd
import pytest

from schemas.settings.reading import ReadingOptions
from warehouse.reading import read_input

SITES = pd.DataFrame({"site_id": ["D", "A", "B", "007", "Bé"], "kind": ["depot", "site", "site", "site", "site"]})


@pytest.fixture
def read(tmp_path):
    """Read text, bytes or a path, one for each file, with the options given."""

    def read(*contents, kind="demand", sites=SITES, siblings=(), context=None, **options):
        paths = []
        for number, content in enumerate(contents, 1):
            if isinstance(content, str | bytes):
                path = tmp_path / f"file{number}.csv"
                path.write_bytes(content.encode() if isinstance(content, str) else content)
                content = path
            paths.append(content)
        sites = None if kind == "sites" else sites
        reading = ReadingOptions(**options)
        return read_input(kind, paths, reading, sites=sites, folder=tmp_path, siblings=siblings, context=context)

    return read


@pytest.fixture
def rows(read):
    """What `read` gives, as sorted (date, site, quantity)."""

    def rows(*contents, **options):
        frame = read(*contents, **options).frame
        return sorted(zip(frame["date"].dt.strftime("%Y-%m-%d"), frame["site_id"], frame["quantity"], strict=True))

    return rows
