"""Writing files so that neither a failure nor a power cut leaves half of one, or undoes a rename.

The order is always the same: write aside, sync what was written, rename it, and sync the folder that it is now in.
"""

import os
from contextlib import suppress
from pathlib import Path

from schemas.system import rename, sync, sync_folder


def write_file(path: Path, content: bytes) -> None:
    """Replace it in one step. A device or a pipe, which cannot be replaced, is written to."""
    if path.exists() and not path.is_file():
        path.write_bytes(content)
        return
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        write_draft(draft, content)
        move(draft, target)
    except BaseException as error:
        with suppress(OSError):
            draft.unlink()
        if isinstance(error, OSError):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise


def write_draft(path: Path, content: bytes) -> None:
    """Write over what is there, and sync it. The old content's space is not freed first, so a full disk will do."""
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags & ~os.O_TRUNC, 0o666)) as file:
        file.write(content)
        file.truncate()
        sync(file.fileno())


def move(draft: Path, target: Path) -> None:
    """The draft must be synced."""
    rename(draft, target)
    sync_folder(target.parent)


def make_folder(path: Path) -> None:
    """With its parents."""
    if not exists(path):
        make_folder(path.parent)
        path.mkdir(exist_ok=True)
        sync_folder(path.parent)


def exists(path: Path) -> bool:
    """Raises an I/O error, which `Path.exists` takes for absence from Python 3.14 on."""
    try:
        path.stat()
    except FileNotFoundError:
        return False
    return True


def names_in(folder: Path) -> list[str]:
    """Sorted; none if there is no such folder. Raises an I/O error, which `Path.glob` may take for an empty folder."""
    try:
        return sorted(os.listdir(folder))
    except FileNotFoundError:
        return []
