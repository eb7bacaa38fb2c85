"""Files appear whole or not at all."""

import errno
import os
import signal
import stat

import pytest

import sysid2ctrl as sc
from sysid2ctrl.exchange.files import write_files

EARLIER = {"a": b"old a", "b": b"old b", "notes": b"the user's own"}
NEW = {"a": b"new a", "b": None, "c": b"new c", "d": b"new d"}


def content(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def fail_at(monkeypatch, function, call, error):
    real, calls = getattr(os, function), []

    def failing(*arguments):
        real(*arguments)
        calls.append(arguments)
        if len(calls) == call:
            raise error

    monkeypatch.setattr(os, function, failing)


def test_it_replaces_removes_and_leaves_the_rest(tmp_path):
    write_files(tmp_path, EARLIER)
    assert write_files(tmp_path, NEW) == tuple(tmp_path / name for name in "acd")
    assert content(tmp_path) == {"a": b"new a", "c": b"new c", "d": b"new d", "notes": EARLIER["notes"]}


@pytest.mark.parametrize("function", ["fsync", "replace"])
@pytest.mark.parametrize("call", [1, 2, 3])
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failure_at_any_step_leaves_the_earlier_result(tmp_path, monkeypatch, function, call, error):
    write_files(tmp_path, EARLIER)
    fail_at(monkeypatch, function, call, error)
    with pytest.raises(sc.OptionError if isinstance(error, OSError) else KeyboardInterrupt):
        write_files(tmp_path, NEW)
    assert content(tmp_path) == EARLIER


@pytest.mark.parametrize(("function", "kept"), [("fsync", "old"), ("replace", "new"), ("unlink", "new")])
def test_ctrl_c_pressed_again_and_again_leaves_one_whole_result(tmp_path, monkeypatch, function, kept):
    write_files(tmp_path / "new", EARLIER), write_files(tmp_path / "new", NEW)
    write_files(tmp_path / "old", EARLIER), write_files(tmp_path / "tried", EARLIER)

    def pressing(real):
        return lambda *arguments, **options: (signal.raise_signal(signal.SIGINT), real(*arguments, **options))

    for name in {function, "unlink"}:
        monkeypatch.setattr(os, name, pressing(getattr(os, name)))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path / "tried", NEW)
    signal.signal(signal.SIGINT, before)
    assert content(tmp_path / "tried") == content(tmp_path / kept)


def test_a_failure_leaves_no_new_folder(tmp_path, monkeypatch):
    fail_at(monkeypatch, "replace", 2, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path / "new" / "deeper", NEW)
    assert content(tmp_path) == {}


def test_permissions_are_ordinary_or_those_of_the_earlier_file(tmp_path):
    (tmp_path / "ordinary").touch()
    (tmp_path / "a").touch(0o600)
    write_files(tmp_path, NEW)
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()}
    assert (modes["a"], modes["c"]) == (0o600, modes["ordinary"])


def test_paths_that_cannot_be_written(tmp_path):
    write_files(tmp_path, EARLIER)
    (tmp_path / "c").mkdir()
    for folder, files, message in (
        (tmp_path, NEW, "is a folder"),
        (tmp_path / "a", NEW, "a file is in its way"),
        (tmp_path / "a" / "below", NEW, "a file is in its way"),
        (tmp_path, {"../a": b""}, "not the name of a file"),
        (None, NEW, "must be a path"),
    ):
        with pytest.raises(sc.OptionError, match=message):
            write_files(folder, files)
    assert (tmp_path / "a").read_bytes() == EARLIER["a"]
