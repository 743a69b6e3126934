"""The one way in which tests run the `lmmg` command: in this process, or in a child."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import pytest

from learners.experiments.cli import main

LMMG = [sys.executable, "-c", "from learners.experiments.cli import main; main()"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")


class Said(NamedTuple):
    status: int
    out: str
    err: str


def lmmg(capture, *args):
    """The command, in this process."""
    with pytest.raises(SystemExit) as stop:
        main([str(arg) for arg in args])
    return Said(stop.value.code, *capture.readouterr())


@contextlib.contextmanager
def process(*args, **options):
    """A child that can import the tests' helpers, and does not outlive the block."""
    path = os.pathsep.join(filter(None, [str(Path(__file__).parents[1]), os.getenv("PYTHONPATH")]))
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    environment = os.environ | {"PYTHONPATH": path}
    with subprocess.Popen([*map(str, args)], text=True, env=environment, **options) as child:
        try:
            yield child
        finally:
            child.kill()


def wait_for(condition, child):
    deadline = time.monotonic() + 300  # only so that a broken test ends
    while not (found := condition()):
        assert child.poll() is None, child.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found
