import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from schemas.outputs.run_files import pack, unpack


@given(st.dictionaries(st.text("aA/._1", min_size=1, max_size=3), st.text(max_size=2000), min_size=1, max_size=4))
def test_each_region_gets_back_its_own_file_under_a_safe_name(texts):
    rows = pd.concat([pack(plan=text).assign(region=region) for region, text in texts.items()])
    files = {name.lower(): content.decode() for name, content in unpack(rows[::-1])}
    assert sorted(files.values()) == sorted(texts.values())
    assert not any("/" in name for name in files)
