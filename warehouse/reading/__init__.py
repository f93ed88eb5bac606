"""Users' files, as they save them, into typed frames, data issues and an account of their volume.

A file becomes a grid of text (`formats`), in which the table is found and its columns are typed (`tables`, by way of
`values`). They are then held to the rules of that input (`inputs`). `read_input` runs those steps.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pandera.errors import SchemaErrors

from schemas.inputs import MODELS, InputKind
from schemas.limits import MAX_ROWS
from schemas.notices import Kind, Notice
from schemas.settings.reading import ReadingOptions
from warehouse.reading.context import Context, KnownSites
from warehouse.reading.exports import filled_in, plain_grids
from warehouse.reading.finding import detect_kind, find_files, short_name
from warehouse.reading.formats import Grid, read_grids
from warehouse.reading.formats.grid import UNDECODABLE
from warehouse.reading.formats.matrices import is_reply, labelled, read_reply
from warehouse.reading.inputs import RULES
from warehouse.reading.inputs.keys import without_repeats
from warehouse.reading.inputs.products import pick_product
from warehouse.reading.issues import Issue, ReadingError, Remedy, issue_frame, shorten
from warehouse.reading.tables.extraction import extract
from warehouse.reading.tables.headers import Headers
from warehouse.reading.tables.layouts import find_layout
from warehouse.reading.tables.table import FLOWS, REPEATED, REPLACED, Table, unloaded

__all__ = ["CODE_PAGES", "Context", "Loaded", "ReadingError", "detect_kind", "find_files", "read_input"]

_SHOWN_ISSUES = 5
_OFTEN_EMPTY = ("delivered", "orders", "events", "absences")
"""Inputs that may well have nothing to say today."""
CODE_PAGES = ("cp1252", "cp1250", "cp1251")
"""The likeliest first."""

_NO_ROWS = Kind("no_rows", "warning", "has a header but no {input}")
_OVERRULED = Kind(REPLACED, "warning", "a later file has other values for {rows:,} of its rows, and those are used")


@dataclass(frozen=True, eq=False)
class Loaded:
    frame: pd.DataFrame
    notices: Sequence[Notice]
    account: pd.DataFrame
    """What became of the files' rows, as `load_accounts` has it."""
    rows_rejected: int
    lacks: str | None = None
    """Why there is nothing to load, if the file is about other products or sites only."""

    @cached_property
    def issues(self) -> pd.DataFrame:
        return issue_frame(self.notices)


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
    context = context or Context()
    reader = _Reader(kind, KnownSites.of(sites), context, folder, list(dict.fromkeys([*siblings, *paths])))
    names = list(map(reader.name, paths))
    files = shorten(", ".join(names), 200)
    try:
        parts = []
        refusals = []
        rows = 0
        for path in paths:
            try:
                parts.append(reader.read(path, options.of(kind)))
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
            raise _refusal(ReadingError(f"{names[0]} {parts[0].lacks}."), parts[0].notices)
        return _combine(kind, dict(zip(names, parts, strict=True)), files, context)
    except MemoryError:
        raise ReadingError(f"{files}: too large for the memory at hand. Split it, or leave out old history.") from None
    finally:
        pa.default_memory_pool().release_unused()


@dataclass(frozen=True)
class _Reader:
    kind: InputKind
    sites: KnownSites
    context: Context
    folder: Path | None
    files: list[Path]
    """All those of the input."""

    def name(self, path: Path) -> str:
        return self.context.names.get(path) or short_name(path, self.folder)

    def read(self, path: Path, options: ReadingOptions) -> Loaded:
        """A form that the file leaves open is that of another file with the same header."""
        table, frame = self._read(path, options)
        for other in self.files:
            if not (doubts := ReadingError.of_all(table.refusals).ambiguous):
                break
            with suppress(ReadingError):
                sibling = table if other == path else self._read(other, options)[0]
                forms = {name: form for name, form in sibling.proven.items() if name in doubts}
                if forms and sibling.layout.header == table.layout.header:
                    options = options.model_copy(update=forms)
                    table, frame = self._read(path, options)
        return _accepted(table, frame)

    def _read(self, path: Path, options: ReadingOptions) -> tuple[Table, pd.DataFrame]:
        file = self.name(path)
        headers = Headers(self.kind, options, self.context.products)
        grids = self._grids(path, file, headers)
        if self.kind == "delivered" and (sheets := plain_grids(grids)):
            grids = [filled_in(sheets)]
            headers = replace(headers, options=options.model_copy(update={"columns": {}}))
        try:
            layout = find_layout(grids, file, headers, self.sites)
        except ReadingError as error:
            causes = [_undecodable(file, headers, "some letters")] if grids and grids[0].undecodable else []
            raise ReadingError.of_all([*causes, error]) from None
        table = extract(layout, file, headers, self.sites, self.context)
        table.only_file = len(self.files) == 1
        frame = pd.DataFrame()
        try:
            pick_product(table)
            frame = RULES[self.kind].read(table)
        except ReadingError as error:
            table.refusals.append(error)
        named = any(remedy.key == "encoding" for refusal in table.refusals for remedy in refusal.remedies)
        if layout.grid.undecodable and not named and (text := next(_garbled(table, headers), None)):
            table.refusals.insert(0, _undecodable(file, headers, f"letters in {shorten(text)!r}"))
        return table, frame

    def _grids(self, path: Path, file: str, headers: Headers) -> list[Grid]:
        ids = self.sites.figures.index.tolist()
        if self.kind == "distances" and is_reply(path):
            return [read_reply(path, file, ids)]
        grids = read_grids(path, file, headers.options.encoding, headers.is_known)
        return [labelled(grids[0], file, ids)] if self.kind == "distances" and len(grids) == 1 else grids


def _garbled(table: Table, headers: Headers) -> Iterator[str]:
    """The cells and headers that sirp would use, and in which some bytes could not be decoded."""
    yield from filter(headers.may_hide_a_column, (table.layout.header[index] for index in table.spare_columns))
    for name, cells in table.cells.items():
        if name != "product" or table.context.products or table.options.product or table.kind == "site_products":
            yield from (text for text in cells.distinct(table.active | table.left_out) if UNDECODABLE in text)


def _undecodable(file: str, headers: Headers, what: str) -> ReadingError:
    remedy = Remedy(f"reading.{headers.kind}", "encoding", CODE_PAGES)
    return ReadingError(
        f"{file} has {what} that are not {headers.options.encoding}. Name its encoding in sirp.toml: {remedy}.", remedy
    )


def _accepted(table: Table, frame: pd.DataFrame) -> Loaded:
    if frame.empty and not table.notices and table.kind not in _OFTEN_EMPTY:
        table.note(_NO_ROWS(input=table.kind))
    notices = sorted(table.notices, key=lambda notice: notice.subject.line or 0)
    bad = int((table.rejected & ~table.left_out).sum())
    foreign = int(table.left_out.sum())
    total = int((table.active | (table.rejected & ~table.left_out)).sum())
    if bad > table.options.max_bad_share * total:
        table.refuse(
            f"{table.file} was refused: {bad:,} of its {total:,} {'cells' if table.layout.across else 'rows'} "
            f"({bad / total:.1%}) are bad, and [reading] max_bad_share is {table.options.max_bad_share:g}. "
            "Nothing was loaded."
        )
    if table.refusals:
        refusal = _refusal(ReadingError.of_all(table.refusals), notices)
        refusal.ids = table.cells["site_id"].distinct(table.active) if table.kind == "sites" else []
        raise refusal
    if foreign and not total:
        stocked = " and a product that it stocks" if table.context.products else ""
        table.lacks = f"was refused: none of its rows is about a site of the sites file{stocked}"
    return Loaded(frame, notices, table.account(), bad + foreign, None if table.kind in _OFTEN_EMPTY else table.lacks)


def _combine(kind: InputKind, parts: dict[str, Loaded], files: str, context: Context) -> Loaded:
    rules = RULES[kind]
    notices = [notice for part in parts.values() for notice in part.notices]
    account = pd.concat([part.account for part in parts.values()], ignore_index=True)
    frame, *later = (part.frame for part in parts.values())
    if later:
        labels = dict.fromkeys(frame.select_dtypes("category"), "category")
        frame = pd.concat([frame, *later], join="inner", ignore_index=True)
        frame = frame.astype({name: kind for name, kind in labels.items() if name in frame})
        file = np.repeat(np.array(list(parts), object), [len(part.frame) for part in parts.values()])
        kept, overruled = without_repeats(frame, rules.key)
        notices += [_OVERRULED(file=name, rows=rows) for name, rows in Counter(file[overruled]).items()]
        if kind in FLOWS:
            fate = np.where(frame.index.isin(overruled), REPLACED, REPEATED)
            gone = frame.filter(["product", "quantity"]).assign(file=file, fate=fate).drop(kept.index)
            account = pd.concat([account, unloaded(gone)], ignore_index=True)
        frame = kept
    try:
        frame = rules.finish(frame.reset_index(drop=True), files, context)
        frame = MODELS[kind].validate(frame, lazy=True, inplace=True)
    except ReadingError as error:
        raise _refusal(error, notices) from None
    except SchemaErrors as errors:
        case = errors.failure_cases.iloc[0]
        fault = ReadingError(f"{files}: {case['column']} {case['failure_case']} fails {case['check']}.")
        raise _refusal(fault, notices) from None
    return Loaded(frame, notices, account, sum(part.rows_rejected for part in parts.values()))


def _refusal(error: ReadingError, notices: Sequence[Notice]) -> ReadingError:
    """With the first bad rows, taking one of each sort before a second of any."""
    bad = [notice for notice in notices if notice.kind.severity == "rejected"]
    firsts = {(notice.kind, notice.subject.column): notice for notice in reversed(bad)}
    shown = list(dict.fromkeys([*reversed(firsts.values()), *bad[:_SHOWN_ISSUES]]))[:_SHOWN_ISSUES]
    lines = [f"  {Issue.of(notice)}" for notice in sorted(shown, key=lambda notice: notice.subject.line or 0)]
    return ReadingError("\n".join([str(error), *lines]), *error.remedies, notices=notices)
