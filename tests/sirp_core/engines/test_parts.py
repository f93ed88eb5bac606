import os
from dataclasses import fields, is_dataclass
from itertools import product
from pathlib import Path
from typing import get_type_hints

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sirp_core.engines import compiling
from sirp_core.engines.compiling import fingerprint
from sirp_core.engines.periodic.problem.rules import DurationSegment, merge, overload
from sirp_core.model import instance as types


def test_the_compile_cache_notices_a_change_in_anything_that_a_kernel_uses(tmp_path, monkeypatch):
    folder = tmp_path / "sirp_core" / "engines"
    (folder / "deep").mkdir(parents=True)
    (folder / "kernel.py").write_text("from sirp_core.engines.deep import (\n    helper,\n)\n")
    (folder / "deep" / "helper.py").write_text(
        "from sirp_core.engines.constants import LIMIT\nfrom sirp_core.model.instance import DEPOT, Instance\n"
    )

    def with_files(constants, unrelated):
        (folder / "constants.py").write_bytes(constants)
        (folder / "unrelated.py").write_bytes(unrelated)
        return fingerprint(folder / "kernel.py", tmp_path)

    first = with_files(b"LIMIT = 1\n", b"")
    assert with_files(b"LIMIT = 2\n", b"") != first
    assert with_files(b"LIMIT = 1\r\n", b"other = 2\n") == first
    monkeypatch.setattr(types, "DEPOT", 7)
    assert with_files(b"LIMIT = 1\n", b"") != first


def test_kernels_find_a_cache_with_no_writable_package_or_home(monkeypatch, tmp_path):
    monkeypatch.setattr(compiling, "_ENGINES", Path(os.devnull))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("HOME", os.devnull)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    assert compiling.cache_root.__wrapped__().parent == tmp_path


def test_every_figure_of_an_instance_declares_its_axes_and_unit():
    modules = types.Instance.__module__, types.Sites.__module__
    parts = [part for part in vars(types).values() if is_dataclass(part) and part.__module__ in modules]
    hints = {(part, name): hint for part in parts for name, hint in get_type_hints(part, include_extras=True).items()}
    bare = [
        (part.__name__, field.name)
        for part in parts
        for field in fields(part)
        if not hasattr(hint := hints[part, field.name], "__metadata__")
        and any(word in str(hint) for word in ("float", "int", "ndarray"))
    ]
    assert len(parts) >= 9
    assert bare == []


stops = st.builds(lambda service, a, b: DurationSegment(service, 0, min(a, b), max(a, b)), *[st.integers(0, 200)] * 3)


@given(stops, stops, stops, st.integers(0, 50), st.integers(0, 50))
def test_segments_may_be_merged_in_any_order(a, b, c, first, second):
    left, right = merge(merge(a, first, b), second, c), merge(a, first, merge(b, second, c))
    assert left.time_warp == right.time_warp
    assert left == right or left.time_warp


@given(st.lists(st.integers(1, 20), min_size=1, max_size=4), st.lists(st.integers(0, 25), min_size=2, max_size=3))
def test_a_load_that_is_said_to_fit_its_compartments_does(sizes, loads):
    sizes, loads, left = np.sort(sizes)[::-1] * 1.0, np.array(loads, float), np.zeros(len(loads))
    allotments = product(range(len(loads)), repeat=len(sizes))
    least = min((loads - np.bincount(owners, sizes, len(loads))).clip(min=0).sum() for owners in allotments)
    assert overload(sizes.sum(), sizes, loads, left) >= least
    assert (loads - left).sum() == sizes.sum()
