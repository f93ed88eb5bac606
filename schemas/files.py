"""Writing files so that neither a failure nor a power cut leaves half of one, or undoes a rename.

The order is always the same: write aside, sync what was written, rename it, and sync the folder that it is now in.
"""

import errno
import os
import shutil
from contextlib import suppress
from pathlib import Path

_CANNOT_SYNC_FOLDERS = (errno.EACCES, errno.EBADF, errno.EINVAL, errno.ENOTSUP)
"""What Windows and some network drives answer."""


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
        os.fsync(file.fileno())


def link(source: Path, draft: Path) -> None:
    """A second name for a file that is synced, or a copy where the drive has no hard links."""
    try:
        os.link(source, draft)
    except FileExistsError:
        raise
    except OSError:
        shutil.copy2(source, draft)
        sync_file(draft)


def move(draft: Path, target: Path) -> None:
    """The draft must be synced."""
    draft.replace(target)
    sync_folder(target.parent)


def make_folder(path: Path) -> None:
    """With its parents."""
    if not exists(path):
        make_folder(path.parent)
        path.mkdir(exist_ok=True)
        sync_folder(path.parent)


def sync_file(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    try:
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC_FOLDERS:
            raise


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
