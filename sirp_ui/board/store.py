"""Drafts on the disk: a folder for each, with its list of steps and the sketch that each step left."""

import datetime as dt
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from schemas.errors import InputError
from schemas.files import make_folder, names_in, write_file
from schemas.system import locked
from sirp_core.planning.sketches.sketch import Sketch

PREFIX = "draft-"
CHANGED_ELSEWHERE = "This draft was changed in another window meanwhile. Look at it again."
_KEPT_FOR = dt.timedelta(days=30)
_SKETCH = TypeAdapter(Sketch)


class ConflictError(InputError):
    """What was asked for no longer fits the draft or the plan in force."""


class Done(BaseModel):
    region: str
    what: str
    version: int


class BoardDraft(BaseModel):
    key: str
    """Its name. A run that nobody has changed is a draft too, by the run's id, and is not stored."""
    run_id: str
    seen: str | None
    """The plan in force, as the planner last saw it."""
    steps: list[Done] = []
    undone: list[Done] = []
    version: int = 0
    changed_at: dt.datetime = Field(default_factory=lambda: dt.datetime.now(dt.UTC))
    committed_as: str | None = None


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        make_folder(folder)

    def all(self) -> list[BoardDraft]:
        """The newest first. One that nobody has touched for a month is removed."""
        drafts = []
        for key in (name for name in names_in(self.folder) if name.startswith(PREFIX)):
            with suppress(InputError):
                draft = self.read(key)
                if draft.changed_at < dt.datetime.now(dt.UTC) - _KEPT_FOR:
                    self.remove(key)
                else:
                    drafts.append(draft)
        return sorted(drafts, key=lambda draft: draft.changed_at, reverse=True)

    def read(self, key: str) -> BoardDraft:
        try:
            return BoardDraft.model_validate_json((self.folder / key / "draft.json").read_bytes())
        except (FileNotFoundError, ValidationError):
            raise InputError(f"There is no draft {key}. It may have been discarded.") from None

    def remove(self, key: str) -> None:
        folder = self.folder / self.read(key).key
        # This first, so that no draft is left without its steps.
        (folder / "draft.json").unlink()
        shutil.rmtree(folder, ignore_errors=True)

    def sketches(self, draft: BoardDraft) -> dict[str, Sketch]:
        """Of the regions that it has changed."""
        newest = {step.region: step.version for step in draft.steps}
        return {region: _read(self.folder / draft.key / f"{version}.json") for region, version in newest.items()}

    @contextmanager
    def changing(self, seen: BoardDraft) -> Iterator[BoardDraft]:
        """Gives a copy to change, with a name of its own if it had none. Refuses one that has changed since."""
        with locked(self.folder / "lock"):
            draft = seen.model_copy(deep=True)
            if not draft.key.startswith(PREFIX):
                draft.key = PREFIX + secrets.token_hex(4)
                make_folder(self.folder / draft.key)
            elif self.read(draft.key).version != seen.version:
                raise ConflictError(CHANGED_ELSEWHERE)
            draft.version += 1
            draft.changed_at = dt.datetime.now(dt.UTC)
            yield draft
            write_file(self.folder / draft.key / "draft.json", draft.model_dump_json().encode())

    def named(self, seen: BoardDraft) -> BoardDraft:
        """As a stored draft, of a new version."""
        with self.changing(seen) as draft:
            return draft

    def add(self, seen: BoardDraft, region: str, sketch: Sketch, what: str) -> BoardDraft:
        with self.changing(seen) as draft:
            write_file(self.folder / draft.key / f"{draft.version}.json", _SKETCH.dump_json(sketch))
            draft.steps.append(Done(region=region, what=what, version=draft.version))
            draft.undone = []
        return draft


@lru_cache(maxsize=16)
def _read(path: Path) -> Sketch:
    """Such a file never changes once a draft lists it."""
    return _SKETCH.validate_json(path.read_bytes())
