import errno
import os
import socket
import sys

import pytest
from helpers.command import process

from learners.experiments import folders
from learners.experiments.locks import sole_writer
from lmmg_envs import InputError

fcntl = pytest.importorskip("fcntl")

OWNER = """
import errno, fcntl, pathlib, sys
from learners.experiments.locks import sole_writer
def flock(*_): raise OSError(errno.ENOSYS, "no flock")
fcntl.flock = flock
with sole_writer(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


def without_flock(monkeypatch, code=errno.ENOSYS):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


def refusal(folder):
    with pytest.raises(InputError, match="is in use") as caught, sole_writer(folder):
        pass
    return str(caught.value)


@pytest.mark.parametrize("code", [None, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_one_writer_at_a_time(tmp_path, monkeypatch, code):
    if code:
        without_flock(monkeypatch, code)
    for _ in range(2):
        with sole_writer(tmp_path):
            refusal(tmp_path)
            refusal(tmp_path)  # the first refusal left the lock alone
            assert folders.contents(tmp_path) == []


def test_without_flock_a_killed_owners_lock_ends(tmp_path, monkeypatch):
    without_flock(monkeypatch)
    with process(sys.executable, "-c", OWNER, tmp_path, stdin=-1) as owner:
        assert owner.stdout.readline() == "held\n"
        assert f"by process {owner.pid} on" in refusal(tmp_path)
    with sole_writer(tmp_path):
        pass
    assert os.listdir(tmp_path) == [".lock"]


def test_without_flock_another_machines_lock_is_named(tmp_path, monkeypatch):
    without_flock(monkeypatch)
    claim = tmp_path / f".lock-999999999@not-{socket.gethostname()}"
    claim.touch()
    assert refusal(tmp_path).endswith(f"delete {claim}")
    claim.unlink()
    with sole_writer(tmp_path):
        pass
