"""scripts/setup, run and test, in a copy of the checkout, with a stand-in for Python and pip."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TOOLS = "cksum cp dirname flock grep ls mkdir paste rm sed touch tr"

# It logs installs, installs itself as lmmg, and fails where a variable of the environment says so.
FAKE_PYTHON = """#!/bin/sh
case $0 in */lmmg) read -r line; printf '%s\\n' "$PWD" "$line" "$@"; exit 3 ;; esac
case "$*" in
*version_info*) case $0 in */path/$TOO_OLD) exit 1 ;; esac ;;
*ensurepip*) exit "${NO_ENSUREPIP:-0}" ;;
*"-m venv"*) mkdir -p "$4/bin" && cp "$0" "$4/bin/python" && touch "$4/pyvenv.cfg" ;;
*"pip install"*)
    echo "$*" >>"$LOG"
    echo "pip talks"
    cp "$0" "${0%/*}/lmmg"
    exit "${PIP_STATUS:-0}" ;;
*"pip freeze"*) echo gymnasium==0 ;;
*"-m pytest"*) echo "$OPENBLAS_NUM_THREADS thread: $*" ;;
esac
"""

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the scripts need a POSIX shell")


class Machine:
    def __init__(self, folder):
        self.folder, self.checkout, self.path = folder, folder / "my clone", folder / "path"
        (self.checkout / "scripts").mkdir(parents=True)
        for name in ("scripts/setup", "scripts/run", "scripts/test", "pyproject.toml"):
            shutil.copy(ROOT / name, self.checkout / name)
        self.path.mkdir()
        for tool in filter(shutil.which, TOOLS.split()):
            (self.path / tool).symlink_to(shutil.which(tool))
        self.add_python("python3")

    def add_python(self, name):
        (self.path / name).write_text(FAKE_PYTHON)
        (self.path / name).chmod(0o755)

    def run(self, script, *arguments, **variables):
        return subprocess.run(
            [self.checkout / "scripts" / script, *arguments],
            cwd=self.folder,
            env={"PATH": str(self.path), "LOG": str(self.folder / "log"), **variables},
            input="typed\n",
            capture_output=True,
            text=True,
        )

    def installs(self):
        log = self.folder / "log"
        return log.read_text().splitlines() if log.exists() else []


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path.resolve())


def test_run_keeps_the_callers_folder_input_arguments_output_and_status(machine):
    first, second = (machine.run("run", "solve", "my game.json") for _ in range(2))
    for result in (first, second):
        assert result.stdout.splitlines() == [str(machine.folder), "typed", "solve", "my game.json"]
        assert result.returncode == 3
    assert "pip talks" in first.stderr
    assert second.stderr == ""


def test_set_up_is_redone_only_for_new_extras_or_a_changed_pyproject(machine):
    for script in ("run", "test", "run", "test"):
        machine.run(script)
    assert [line.split()[-1] for line in machine.installs()] == [
        ".",
        ".[test,fast,openspiel,cluster,jax]",
    ]
    with open(machine.checkout / "pyproject.toml", "a") as file:
        file.write("\n")
    for script in ("run", "test", "test"):
        machine.run(script)
    assert len(machine.installs()) == 4


def test_an_interrupted_set_up_is_done_again_in_full(machine):
    machine.run("run")
    assert machine.run("test", PIP_STATUS="137").returncode == 2
    assert machine.run("run").returncode == 3
    assert "--ignore-installed" in machine.installs()[2]


def test_a_failed_extra_leaves_the_command_working(machine):
    machine.run("run")
    assert "pip could not install" in machine.run("test", PIP_STATUS="1").stderr
    assert machine.run("run", PIP_STATUS="1").returncode == 3


def test_a_newer_python_is_found_beside_an_old_python3(machine):
    assert "Python 3.11 or later is needed" in machine.run("run", TOO_OLD="python3").stderr
    machine.add_python("python3.12")
    assert "python3-venv" in machine.run("run", TOO_OLD="python3", NO_ENSUREPIP="1").stderr
    assert machine.run("run", TOO_OLD="python3").returncode == 3


def test_the_tests_take_all_cores_and_only_quick_leaves_any_out(machine):
    whole = machine.run("test", "-x", OPENBLAS_NUM_THREADS="8").stdout
    assert whole.startswith("1 thread: -m pytest -n logical ")
    assert machine.run("test", "--quick", "-x").stdout == whole.replace(" -x", " -m not slow -x")


def test_oldest_pins_the_declared_lower_bounds(machine):
    assert machine.run("test", "--oldest", "-x").stdout.endswith(" -x\n")
    assert machine.installs()[0].endswith("gymnasium==1.2.2 pettingzoo==1.26.1")


def test_set_up_refuses_an_unknown_extra_and_a_folder_of_other_things(machine):
    assert "unknown extra 'fats'" in machine.run("setup", "venv", "test,fats").stderr
    assert "is not a virtual environment" in machine.run("setup", "path").stderr
    assert machine.installs() == []
