"""A workspace: a folder with settings, a warehouse and published tables."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from schemas.files import make_folder
from schemas.settings.file import read_settings
from schemas.settings.sections import Settings


@dataclass(frozen=True)
class Workspace:
    root: Path
    settings: Settings

    @classmethod
    def open(cls, folder: str | Path) -> Self:
        root = Path(folder).expanduser().resolve()
        return cls(root, read_settings(root / "sirp.toml"))

    @property
    def database(self) -> Path:
        return self.root / "warehouse.duckdb"

    @property
    def published(self) -> Path:
        return self.root / "published"

    @property
    def reports(self) -> Path:
        return self.published / "reports"

    @property
    def private(self) -> Path:
        """Locks, runs in progress and Prefect's own files."""
        folder = self.root / ".sirp"
        make_folder(folder)
        return folder
