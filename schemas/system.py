"""All that differs between Linux, macOS and Windows: locks, files, signals, processes and terminals."""

import ctypes
import errno
import io
import mimetypes
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from psutil import STATUS_ZOMBIE, AccessDenied, NoSuchProcess, Process

if sys.platform == "win32":
    STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
    APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    HELD_OPEN = ("Cannot open file", "already open", "handle conflict")
else:
    import fcntl

    STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
    """Ctrl-C, and what a service manager sends."""
    APART: dict[str, Any] = {"start_new_session": True}
    """Options of `Popen` for a process that the terminal's keys do not reach."""
    HELD_OPEN = ("Could not set lock", "already open", "handle conflict")
    """DuckDB's words for a database that is in use. It has no class or code for that."""

_RENAME_SECONDS = 3.0 if sys.platform == "win32" else 0.0
"""Windows renames nothing that is open, and a virus scanner opens each new file for a moment."""
_CANNOT_SYNC_FOLDERS = (errno.EACCES, errno.EBADF, errno.EINVAL, errno.ENOTSUP)
"""What Windows and some network drives answer."""
_SET_PARENT_DEATH_SIGNAL = 1


@contextmanager
def locked(path: Path, seconds: float = -1, refusal: Exception | None = None, nested: bool = False) -> Iterator[None]:
    """A lock that the system drops if the process dies. If `nested`, a thread that holds it may take it again.

    It waits for ever, or for `seconds`, and then raises the `refusal` or a TimeoutError.
    """
    # Every command imports this module, and filelock is slow to load.
    from filelock import FileLock, Timeout

    lock = FileLock(path, is_singleton=nested)
    try:
        lock.acquire(timeout=seconds)
    except Timeout as timeout:
        raise refusal or timeout from None
    try:
        yield
    finally:
        try:
            lock.release()
        except OSError:
            # Until a release has worked, this process could not take the lock again.
            lock.release()


def rename(source: Path, target: Path) -> None:
    """In one step, even over a file."""
    deadline = time.monotonic() + _RENAME_SECONDS
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(0.05)
    try:
        return os.replace(source, target)
    except PermissionError:
        raise PermissionError(errno.EACCES, "It is read-only, or open in another program", str(target)) from None


def link(source: Path, draft: Path) -> None:
    """A second name for a file that is synced, or a copy where the drive has no hard links."""
    try:
        os.link(source, draft)
    except FileExistsError:
        raise
    except OSError:
        shutil.copy2(source, draft)
        sync_file(draft)


def sync(descriptor: int) -> None:
    """Returns once what was written would outlast a power cut."""
    os.fsync(descriptor)
    if sys.platform == "darwin":
        # There, fsync leaves it in the drive's own cache. A network drive refuses to do more.
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def sync_file(path: Path) -> None:
    with path.open("rb+") as file:
        sync(file.fileno())


def sync_folder(path: Path) -> None:
    try:
        folder = os.open(path, os.O_RDONLY)
        try:
            sync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC_FOLDERS:
            raise


def keep_from_others(path: Path) -> None:
    """Let no other account of the machine read this file, or what is in this folder."""
    if sys.platform == "win32":
        icacls = Path(os.environ["SYSTEMROOT"], "System32", "icacls.exe")
        rights = f"{Process().username()}:{'(OI)(CI)' if path.is_dir() else ''}F"
        # This fails on a drive that knows no accounts.
        subprocess.run([icacls, path, "/inheritance:r", "/grant:r", rights], capture_output=True, check=False)
    else:
        path.chmod(0o700 if path.is_dir() else 0o600)


def cores() -> int:
    """Those that this process may use."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def on_stop(action: Callable[[], object]) -> Iterator[None]:
    """Meanwhile, Ctrl-C or a service manager's signal calls `action`, and does not end the process."""
    previous = {number: signal.signal(number, lambda *_: action()) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def interrupt() -> None:
    """For `on_stop`: do as Ctrl-C does."""
    raise KeyboardInterrupt


def leave_stopping_to_parent() -> None:
    """A terminal or a service manager signals every process at once, but a parent needs its children to the end."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def pipes_to_parent() -> tuple[IO[bytes], IO[bytes]]:
    """Take standard input and output for this process's own use. The first closes however the parent ends.

    Libraries may print, and on Windows none can be loaded while a thread waits for standard input.
    """
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    return pipes


def die_with_parent() -> None:
    """Compiled code that hangs may hold the interpreter, and only Linux can end it then.

    It does so with the very thread that started this process.
    """
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)


def descendants() -> set[Process]:
    """On Windows even a single child is two, since a virtual environment's Python starts the real one."""
    return set(Process().children(recursive=True))


def has_ended(process: Process) -> bool:
    try:
        return not process.is_running() or process.status() == STATUS_ZOMBIE
    except NoSuchProcess:
        return True


def kill(processes: Iterable[Process]) -> None:
    for process in processes:
        with suppress(NoSuchProcess, AccessDenied):
            process.kill()


def print_any_letter() -> None:
    """A site's name may have letters that the terminal lacks, or the code page in which Windows writes to a file."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8" if sys.platform == "win32" else None, errors="backslashreplace")


def quoted(argument: str) -> str:
    """As it is typed in a command."""
    return subprocess.list2cmdline([argument]) if sys.platform == "win32" else shlex.quote(argument)


def know_web_files() -> None:
    """Windows asks its registry, where other programs may have listed scripts as plain text. No browser runs those."""
    for suffix, kind in {".css": "text/css", ".html": "text/html", ".js": "text/javascript"}.items():
        mimetypes.add_type(kind, suffix)
