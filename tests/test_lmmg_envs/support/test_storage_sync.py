import errno
import os
import stat

import pytest
from helpers.command import posix_only

from lmmg_envs import InputError
from lmmg_envs.support.storage import make_folder, write_npz

pytestmark = posix_only


def test_new_names_are_synced_once_they_are_there(tmp_path, monkeypatch):
    seen = []

    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            seen.extend(os.listdir(descriptor))

    monkeypatch.setattr(os, "fsync", fsync)
    make_folder(tmp_path / "a" / "b")
    write_npz(tmp_path / "a" / "b" / "c.npz", {"x": 1})
    assert sorted(seen) == ["a", "b", "c.npz"]


def test_a_disk_that_cannot_sync_folders_is_usable_and_a_failing_one_is_not(tmp_path, monkeypatch):
    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)
    code = errno.EINVAL
    write_npz(tmp_path / "a.npz", {"x": 1})
    assert os.listdir(tmp_path) == ["a.npz"]
    code = errno.EIO
    with pytest.raises(InputError, match="cannot write"):
        write_npz(tmp_path / "a.npz", {"x": 1})
