"""Filling a template, with the charting library and everything else inside the one file."""

import base64
import gzip
import inspect
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from schemas import wording
from schemas.files import make_folder, write_file
from sirp_ui.results import figures

PALETTE = ("#2563a8", "#2a9d6f", "#8656b8", "#c98a0b", "#1aa3b8", "#c2529a", "#6b7f1e", "#7a5540")
"""For vehicles and policies. Red and orange are kept for shortages and transfers."""


def write_page(template: str, path: Path, **values: Any) -> None:
    """A reader never sees half a page."""
    text = render(template, plotly=_packed_plotly(), **values)
    make_folder(path.parent)
    write_file(path, text.encode())


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def for_json(values: Any, decimals: int = 2) -> Any:
    """Numbers for JSON, in nested lists: rounded, with None for NaN."""
    numbers = np.asarray(values, dtype=float).round(decimals)
    return np.where(np.isfinite(numbers), numbers.astype(object), np.array(None)).tolist()


@cache
def _packed_plotly() -> str:
    # Every run keeps its report, and packed this is 2 MB rather than 5.
    source = files("plotly").joinpath("package_data", "plotly.min.js").read_bytes()
    return base64.b64encode(gzip.compress(source, 4, mtime=0)).decode()


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sirp_ui.report", "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_blank_if_unknown,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False, "default": _as_texts}
    environment.globals |= {"palette": PALETTE, "figures": figures}
    environment.tests["known"] = pd.notna
    environment.filters |= dict(inspect.getmembers(wording, inspect.isfunction))
    return environment


def _as_texts(dates: pd.Index) -> list[str]:
    return pd.DatetimeIndex(dates).strftime("%Y-%m-%d").tolist()


def _blank_if_unknown(value: Any) -> Any:
    return "" if not isinstance(value, jinja2.Undefined) and pd.isna(value) is True else value
