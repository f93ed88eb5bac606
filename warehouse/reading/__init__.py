"""Users' files, as they save them, into typed frames, data issues and an account of their volume.

A file becomes a grid of text (`formats`), in which the table is found and its columns are typed (`tables`, by way of
`values`). They are then held to the rules of that input (`inputs`). `read_input` runs those steps.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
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

__all__ = ["Context", "Loaded", "ReadingError", "detect_kind", "find_files", "read_input"]

_SHOWN_ISSUES = 5
_OFTEN_EMPTY = ("delivered", "orders", "events")
"""Inputs that may well have nothing to say today."""
_CODE_PAGES = ("cp1252", "cp1250", "cp1251")

_NO_ROWS = Kind("no_rows", "warning", "has a header but no {input}")
_UNDECODABLE = Kind(
    "undecodable", "warning", "has letters that are not {encoding}. Name its encoding in sirp.toml: {remedy}"
)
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
    context, every = context or Context(), list(dict.fromkeys([*siblings, *paths]))
    reader = _Reader(kind, options.of(kind), KnownSites.of(sites), context, folder, every, len(every) == 1)
    names = [short_name(path, folder) for path in paths]
    files = shorten(", ".join(names), 200)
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
            raise _refusal(ReadingError(f"{names[0]} {parts[0].lacks}."), parts[0].notices)
        return _combine(kind, dict(zip(names, parts, strict=True)), files, context)
    except MemoryError:
        raise ReadingError(f"{files}: too large for the memory at hand. Split it, or leave out old history.") from None
    finally:
        pa.default_memory_pool().release_unused()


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

    def read(self, path: Path) -> Loaded:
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
        file, headers = short_name(path, self.folder), Headers(self.kind, options, self.context.products)
        grids = self._grids(path, file, headers)
        if self.kind == "delivered" and (sheets := plain_grids(grids)):
            grids = [filled_in(sheets)]
            headers = replace(headers, options=options.model_copy(update={"columns": {}}))
        try:
            layout = find_layout(grids, file, headers, self.sites)
        except ReadingError as error:
            raise self._explained([error], file, grids) from None
        table = extract(layout, file, headers, self.sites, self.context)
        table.only_file = self.only_file
        pick_product(table)
        return table

    def _undecodable(self, file: str) -> Notice:
        remedy = Remedy(f"reading.{self.kind}", "encoding", _CODE_PAGES)
        return _UNDECODABLE(file=file, encoding=self.options.encoding, remedy=remedy)

    def _explained(self, causes: list[ReadingError], file: str, grids: Sequence[Grid]) -> ReadingError:
        """Letters that could not be decoded are the likeliest cause of whatever else is wrong."""
        named = any(remedy.key == "encoding" for cause in causes for remedy in cause.remedies)
        if any(grid.undecodable for grid in grids) and not named:
            notice = self._undecodable(file)
            causes = [ReadingError(f"{file} {notice}.", notice.values["remedy"]), *causes]
        return ReadingError.of_all(causes)

    def _grids(self, path: Path, file: str, headers: Headers) -> list[Grid]:
        ids = self.sites.figures.index.tolist()
        if self.kind == "distances" and is_reply(path):
            return [read_reply(path, file, ids)]
        grids = read_grids(path, file, headers.options.encoding, headers.is_known, f"reading.{self.kind}")
        return [labelled(grids[0], file, ids)] if self.kind == "distances" and len(grids) == 1 else grids

    def _read(self, path: Path, options: ReadingOptions) -> Loaded:
        with suppress(ValueError):
            self.unseen.remove(path)
        table = self._open(path, options)
        try:
            frame = RULES[self.kind].read(table)
        except ReadingError as error:
            raise self._explained([*table.refusals, error], table.file, [table.layout.grid]) from None
        self.proven.setdefault(tuple(table.layout.header), {}).update(table.proven)
        if frame.empty and not table.notices and self.kind not in _OFTEN_EMPTY:
            table.note(_NO_ROWS(input=self.kind))
        if table.layout.grid.undecodable:
            table.note(self._undecodable(table.file))
        notices = sorted(table.notices, key=lambda notice: notice.subject.line or 0)
        bad, foreign = int((table.rejected & ~table.left_out).sum()), int(table.left_out.sum())
        total = int((table.active | (table.rejected & ~table.left_out)).sum())
        if bad > options.max_bad_share * total:
            table.refuse(
                f"{table.file} was refused: {bad:,} of its {total:,} {'cells' if table.layout.across else 'rows'} "
                f"({bad / total:.1%}) are bad, and [reading] max_bad_share is {options.max_bad_share:g}. "
                "Nothing was loaded."
            )
        if table.refusals or (table.layout.grid.undecodable and _misses_letters(table)):
            refusal = _refusal(self._explained(table.refusals, table.file, [table.layout.grid]), notices)
            refusal.ids = table.cells["site_id"].distinct(table.active) if self.kind == "sites" else []
            raise refusal
        if foreign and not total:
            stocked = " and a product that it stocks" if self.context.products else ""
            table.lacks = f"was refused: none of its rows is about a site of the sites file{stocked}"
        lacks = None if self.kind in _OFTEN_EMPTY else table.lacks
        return Loaded(frame, notices, table.account(), bad + foreign, lacks)


def _misses_letters(table: Table) -> bool:
    """Whether what could not be decoded matters: it spoils a row, or a header or an id that other files rely on."""
    rows = table.rejected & ~table.left_out
    texts = [text for cells in table.cells.values() for text in cells.distinct(rows)]
    if table.kind in ("sites", "site_products"):
        ids = table.cells.keys() & {"site_id", "product", "region"}
        texts += chain(table.layout.header, *(table.cells[name].distinct(table.active) for name in ids))
    return any(UNDECODABLE in text for text in texts)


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
