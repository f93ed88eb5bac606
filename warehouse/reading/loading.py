"""One input, from all its files to one validated frame."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import union_categoricals
from pandera.errors import SchemaErrors

from schemas.inputs import MODELS, InputKind
from schemas.limits import MAX_ROWS
from schemas.settings.reading import ReadingOptions
from warehouse.reading.context import Context
from warehouse.reading.exports import plain_grids
from warehouse.reading.formats import Grid, read_grids
from warehouse.reading.formats.matrices import is_reply, labelled, read_reply
from warehouse.reading.inputs import RULES
from warehouse.reading.inputs.dated.drivers_sheets import filled_in
from warehouse.reading.inputs.keys import without_repeats
from warehouse.reading.inputs.products import pick_product
from warehouse.reading.issues import Issue, ReadingError, issue_frame, shorten
from warehouse.reading.tables.extraction import extract
from warehouse.reading.tables.headers import Headers
from warehouse.reading.tables.known_sites import KnownSites
from warehouse.reading.tables.layouts import find_layout
from warehouse.reading.tables.table import Table

_SHOWN_ISSUES = 5
_OFTEN_EMPTY = ("delivered", "orders", "events")
"""Inputs that may well have nothing to say today."""


@dataclass(frozen=True, eq=False)
class Loaded:
    frame: pd.DataFrame
    issues: pd.DataFrame
    rows_rejected: int


def read_input(
    kind: InputKind,
    paths: Sequence[Path],
    options: ReadingOptions,
    *,
    sites: pd.DataFrame | None = None,
    folder: Path | None = None,
    siblings: Sequence[Path] = (),
    context: Context | None = None,
) -> Loaded:
    """Read `paths` in order: a later file's row replaces an earlier one's with the same key.

    Ids are held against `sites`, and files are named relative to `folder`. Where a file's dates or numbers fit two
    readings, another of `paths` or `siblings` with the same header may settle it.
    """
    # Arrow's own allocator keeps hold of what it frees, which adds a fifth to the peak for a large file.
    pa.set_memory_pool(pa.system_memory_pool())
    context, every = context or Context(), list(dict.fromkeys([*siblings, *paths]))
    reader = _Reader(kind, options.of(kind), KnownSites.of(sites), context, folder, every, len(every) == 1)
    files = shorten(", ".join(map(reader.name, paths)), 200)
    if not paths:
        raise ReadingError(f"No file is named for {kind}.")
    try:
        parts, refusals, rows = [], [], 0
        for path in paths:
            try:
                parts.append(reader.read(path))
            except ReadingError as refusal:
                refusals.append(refusal)
                continue
            if (rows := rows + len(parts[-1].frame)) > MAX_ROWS:
                raise ReadingError(
                    f"{files}: over {MAX_ROWS:,} rows in all, which is the limit. Leave out old history."
                )
        if refusals:
            raise ReadingError.of_all(refusals)
        # Among a file for each site or product, some are rightly about none of ours.
        if all(part.lacks for part in parts) and not set(paths) < set(siblings):
            raise _refusal(f"{parts[0].file} {parts[0].lacks}.", parts[0].issues)
        return _combine(kind, parts, files, context)
    except MemoryError:
        raise ReadingError(f"{files}: too large for the memory at hand. Split it, or leave out old history.") from None
    finally:
        pa.default_memory_pool().release_unused()


@dataclass(frozen=True, eq=False)
class _Part:
    file: str
    frame: pd.DataFrame
    issues: list[Issue]
    rejected: int
    lacks: str | None


@dataclass
class _Reader:
    kind: InputKind
    options: ReadingOptions
    sites: KnownSites
    context: Context
    folder: Path | None
    unseen: list[Path]
    only_file: bool
    proven: dict[tuple[str, ...], dict[str, str]] = field(default_factory=dict)
    """By header: the forms that files with that header have shown."""

    def name(self, path: Path) -> str:
        inside = self.folder is not None and path.is_relative_to(self.folder)
        return (path.relative_to(self.folder) if inside and self.folder else path).as_posix()

    def read(self, path: Path) -> _Part:
        try:
            return self._read(path, self.options)
        except ReadingError as error:
            if not error.ambiguous:
                raise
            header, doubt = tuple(self._open(path, self.options).layout.header), error
        tried: dict[str, str] = {}
        while True:
            forms = {
                name: form for name, form in self.proven.get(header, {}).items() if not getattr(self.options, name)
            }
            if forms != tried:
                tried = forms
                try:
                    return self._read(path, self.options.model_copy(update=forms))
                except ReadingError as error:
                    if not error.ambiguous:
                        raise
            if not self.unseen:
                raise doubt
            with suppress(ReadingError):
                self._read(self.unseen[0], self.options)

    def _open(self, path: Path, options: ReadingOptions) -> Table:
        file, headers = self.name(path), Headers(self.kind, options, self.context.products)
        grids = self._grids(path, file, headers)
        if self.kind == "delivered" and (sheets := plain_grids(grids)):
            grids = [filled_in(sheets)]
            headers = replace(headers, options=options.model_copy(update={"columns": {}}))
        table = extract(find_layout(grids, file, headers, self.sites), file, headers, self.sites, self.context)
        table.only_file = self.only_file
        pick_product(table)
        return table

    def _grids(self, path: Path, file: str, headers: Headers) -> list[Grid]:
        ids = self.sites.figures.index.tolist()
        if self.kind == "distances" and is_reply(path):
            return [read_reply(path, file, ids)]
        grids = read_grids(path, file, headers.options.encoding, headers.is_known)
        return [labelled(grids[0], file, ids)] if self.kind == "distances" and len(grids) == 1 else grids

    def _read(self, path: Path, options: ReadingOptions) -> _Part:
        with suppress(ValueError):
            self.unseen.remove(path)
        table = self._open(path, options)
        try:
            frame = RULES[self.kind].read(table)
        except ReadingError as error:
            raise ReadingError("\n".join([*table.problems, str(error)])) from None
        self.proven.setdefault(tuple(table.layout.header), {}).update(table.proven)
        if frame.empty and not table.issues and self.kind not in _OFTEN_EMPTY:
            table.note(f"has a header but no {self.kind}")
        issues = sorted(table.issues, key=lambda issue: issue.line or 0)
        bad, foreign = int((table.rejected & ~table.left_out).sum()), int(table.left_out.sum())
        total = int((table.active | (table.rejected & ~table.left_out)).sum())
        if bad > options.max_bad_share * total:
            table.refuse(
                f"{table.file} was refused: {bad:,} of its {total:,} {'cells' if table.layout.across else 'rows'} "
                f"({bad / total:.1%}) are bad, and [reading] max_bad_share is {options.max_bad_share:g}. "
                "Nothing was loaded."
            )
        if table.problems:
            refusal = _refusal("\n".join(table.problems), issues)
            refusal.ambiguous = table.ambiguous
            refusal.ids = table.cells["site_id"].texts.to_pylist() if self.kind == "sites" else []
            raise refusal
        if foreign and not total:
            stocked = " and a product that it stocks" if self.context.products else ""
            table.lacks = f"was refused: none of its rows is about a site of the sites file{stocked}"
        return _Part(table.file, frame, issues, bad + foreign, None if self.kind in _OFTEN_EMPTY else table.lacks)


def _combine(kind: InputKind, parts: list[_Part], files: str, context: Context) -> Loaded:
    rules, issues = RULES[kind], [issue for part in parts for issue in part.issues]
    frame = _concatenate([part.frame for part in parts])
    if len(parts) > 1:
        frame, overruled = without_repeats(frame, rules.key)
        start = 0
        for part in parts:
            if count := int(((overruled >= start) & (overruled < start + len(part.frame))).sum()):
                reason = f"a later file has other values for {count:,} of its rows, and those are used"
                issues.append(Issue(part.file, None, None, None, reason, "warning"))
            start += len(part.frame)
    try:
        frame = rules.finish(frame.reset_index(drop=True), files, context)
        frame = MODELS[kind].validate(frame, lazy=True, inplace=True)
    except ReadingError as error:
        raise _refusal(str(error), issues) from None
    except SchemaErrors as errors:
        case = errors.failure_cases.iloc[0]
        raise _refusal(f"{files}: {case['column']} {case['failure_case']} fails {case['check']}.", issues) from None
    return Loaded(frame, issue_frame(issues), sum(part.rejected for part in parts))


def _concatenate(frames: list[pd.DataFrame]) -> pd.DataFrame:
    columns = {}
    for name, kind in frames[0].dtypes.items():
        pieces = [frame[name] for frame in frames]
        if isinstance(kind, pd.CategoricalDtype):
            columns[name] = pd.Series(_used_categories(union_categoricals(pieces)), copy=False)
        else:
            columns[name] = pd.concat(pieces, ignore_index=True)
    return pd.DataFrame(columns, copy=False)


def _used_categories(values: pd.Categorical) -> pd.Categorical:
    used = np.bincount(values.codes[values.codes >= 0], minlength=len(values.categories)) > 0
    return values.set_categories(values.categories[used].sort_values())


def _refusal(message: str, issues: list[Issue]) -> ReadingError:
    """With the first bad rows, taking one of each sort before a second of any."""
    bad = [issue for issue in issues if issue.severity == "rejected"]
    sorts = {issue.reason: issue for issue in reversed(bad)}
    firsts = sorted(sorts.values(), key=lambda issue: issue.line or 0)
    shown = list(dict.fromkeys([*firsts[:_SHOWN_ISSUES], *bad[:_SHOWN_ISSUES]]))[:_SHOWN_ISSUES]
    lines = [f"  {issue}" for issue in sorted(shown, key=lambda issue: issue.line or 0)]
    return ReadingError("\n".join([message, *lines]), issues)
