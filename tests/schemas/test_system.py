import os
import signal
import threading

import pytest

from schemas import system
from schemas.files import write_file


def test_a_lock_keeps_others_out_until_it_is_left(tmp_path):
    with system.locked(tmp_path / "lock"):
        with pytest.raises(TimeoutError), system.locked(tmp_path / "lock", 0):
            pass
        with pytest.raises(LookupError), system.locked(tmp_path / "lock", 0, LookupError()):
            pass
    with system.locked(tmp_path / "lock", 0, nested=True), system.locked(tmp_path / "lock", 0, nested=True):
        pass


@pytest.fixture
def open_elsewhere(monkeypatch):
    """As Windows answers while another program has a file open. Gives the event that closes it."""
    closed = threading.Event()
    replace = os.replace

    def refuse(source, target):
        if not closed.is_set():
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse)
    return closed


def test_a_file_that_is_open_for_a_moment_is_waited_for(tmp_path, monkeypatch, open_elsewhere):
    monkeypatch.setattr(system, "_RENAME_SECONDS", 60)
    threading.Timer(0.1, open_elsewhere.set).start()
    write_file(tmp_path / "drivers.xlsx", b"new")
    assert (tmp_path / "drivers.xlsx").read_bytes() == b"new"


@pytest.mark.usefixtures("open_elsewhere")
def test_a_file_that_stays_open_is_named_and_left_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(system, "_RENAME_SECONDS", 0.1)
    (tmp_path / "drivers.xlsx").write_bytes(b"old")
    with pytest.raises(PermissionError, match=r"open in another program.*drivers\.xlsx"):
        write_file(tmp_path / "drivers.xlsx", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("number", system.STOP_SIGNALS)
def test_a_signal_to_stop_is_answered_only_meanwhile(number):
    before = signal.getsignal(number)
    stop = threading.Event()
    with system.on_stop(stop.set):
        signal.raise_signal(number)
        assert stop.wait(10)
    assert signal.getsignal(number) == before
