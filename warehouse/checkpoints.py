"""Undoing a checkpoint that was cut short.

When DuckDB closes a file that has changed, it writes new data to free blocks and its headers last, but it rewrites
the blocks of metadata in place. If that write is torn, by a power cut, a kill or a failing disk, the block's checksum
is wrong and the file never opens again. So those blocks are copied aside first. For as long as the headers are the
same, the copies are what the file should hold, and DuckDB's own log has the changes since.
"""

import io
from pathlib import Path
from zipfile import ZipFile, ZipInfo

from schemas.files import exists, move, write_draft
from schemas.system import sync
from warehouse.sql import Connection, value
from warehouse.workspace import Workspace

_HEADER_BYTES = 3 * 4096
"""The blocks follow."""


def endangered_parts(connection: Connection) -> dict[int, int]:
    """The place and size of the headers, and of each block of metadata."""
    size = value(connection, "SELECT block_size FROM pragma_database_size() WHERE database_name = current_database()")
    blocks = connection.execute("SELECT block_id FROM pragma_metadata_info() ORDER BY 1").fetchall()
    return {0: _HEADER_BYTES} | {_HEADER_BYTES + block * size: size for (block,) in blocks}


def copy_aside(space: Workspace, parts: dict[int, int]) -> None:
    """Like `put_back`, only while the warehouse is detached: closing a file drops all the process's locks on it."""
    packed = io.BytesIO()
    with space.database.open("rb") as file, ZipFile(packed, "w") as archive:
        for place, size in parts.items():
            file.seek(place)
            archive.writestr(ZipInfo(str(place)), file.read(size))
    draft = _copies(space).with_suffix(".draft")
    write_draft(draft, packed.getvalue())
    move(draft, _copies(space))


def put_back(space: Workspace) -> None:
    """Restore the copies, unless a checkpoint has been completed since, and drop them."""
    if not exists(_copies(space)):
        return
    with space.database.open("rb+") as file, ZipFile(io.BytesIO(_copies(space).read_bytes())) as archive:
        if file.read(_HEADER_BYTES) == archive.read("0"):
            for name in archive.namelist():
                file.seek(int(name))
                if file.read(len(copy := archive.read(name))) != copy:
                    file.seek(int(name))
                    file.write(copy)
        file.flush()
        sync(file.fileno())
    drop_copies(space)


def drop_copies(space: Workspace) -> None:
    _copies(space).unlink()


def _copies(space: Workspace) -> Path:
    return space.private / "before-checkpoint.zip"
