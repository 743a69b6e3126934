"""scripts/measure lists, imports and runs what makes the manual's tables."""

import re
import subprocess
import sys

import numpy as np
import pytest
from helpers.measure import SCRIPTS, measurement

import lmmg_envs
from learners import Learner, NashUCRL

NAMES = list(measurement("__main__").MEASUREMENTS)


def measure(*arguments):
    command = [sys.executable, SCRIPTS / "measure", *arguments]
    return subprocess.run(command, capture_output=True, encoding="utf-8")


def test_it_lists_every_module_and_refuses_another_name():
    modules = {path.stem for path in (SCRIPTS / "measure").iterdir() if path.name[0] not in "_."}
    listed = re.findall(r"^  ([a-z][a-z-]+)  ", measure().stdout, re.MULTILINE)
    assert {name.replace("-", "_") for name in listed} == modules - {"shared", "studies"}
    refused = measure("nothing")
    assert (refused.returncode, "'nothing'" in refused.stderr) == (2, True)


@pytest.mark.parametrize("name", NAMES)
def test_each_refuses_an_unknown_flag_before_it_measures(name, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, "--unknown"])
    with pytest.raises(SystemExit, match="2"):
        measurement(name).main()
    assert "--unknown" in capsys.readouterr().err


def test_flags_reach_the_measurement():
    done = measure("log-coverage", "--logs", "x")
    assert "measure log-coverage: error: argument --logs: invalid int value" in done.stderr


def test_the_test_of_fit_is_measured_on_the_faults_that_the_manual_describes():
    fit, game = measurement("fit"), lmmg_envs.load("random_mixture", states=5, horizon=3)
    pilot = fit.run(game, NashUCRL(game.model, "likelihood"), 40).learner
    change = fit.transition_table(fit.shifted(game, pilot, 0.1)[0]) - fit.transition_table(game)
    assert abs(change).sum(axis=(1, 2)) == pytest.approx([0.2] * 3)
    with pytest.warns(lmmg_envs.InputNote, match="Was the log sorted"):
        assert [fit.refutes(game, np.zeros(1000), 0, by) for by in (None, "return")] == [0, 1]


def test_every_benchmark_exists():
    for path in measurement("benchmark").BENCHMARKS.values():
        module, function = path.split(".")
        assert callable(getattr(measurement(f"benchmark.{module}"), function))


def test_the_studies_name_learners_that_can_be_imported():
    studies = " ".join(path.read_text("utf-8") for path in measurement("results").STUDIES.iterdir())
    named = set(re.findall(r'"measure\.([\w.]+):(\w+)"', studies))
    assert len(named) == len(measurement("results.outcomes").NAMES)
    for module, name in named:
        assert issubclass(getattr(measurement(module), name), Learner)


def test_the_manual_names_only_measurements_that_exist():
    pages = " ".join(page.read_text("utf-8") for page in (SCRIPTS.parent / "docs").glob("*.md"))
    assert set(re.findall(r"scripts/measure ([a-z-]+)", pages)) <= set(NAMES)


def test_only_a_whole_table_replaces_the_one_in_the_page(tmp_path, capsys):
    write, page = measurement("shared").write_table, tmp_path / "page.md"
    before = "<!-- table: a -->\n| Old |\n|---|\n| 1 |\n\n<!-- table: b -->\n| Kept |\n"
    page.write_text(before, encoding="utf-8")
    write("a", ["New"], iter([[2]]), whole=False, page=page)
    assert page.read_text("utf-8") == before
    assert "| New |\n| --- |\n| 2 |\n" in capsys.readouterr().out
    write("a", ["New"], iter([[2]]), page=page)
    assert page.read_text("utf-8") == before.replace("Old |\n|---|\n| 1", "New |\n| --- |\n| 2")


def test_each_table_that_a_script_writes_has_its_place_in_the_manual():
    pages = " ".join(page.read_text("utf-8") for page in (SCRIPTS.parent / "docs").glob("*.md"))
    code = " ".join(file.read_text("utf-8") for file in (SCRIPTS / "measure").rglob("*.py"))
    keys = re.findall(r'write_table\(\s*"([\w-]+)"', code)
    assert {pages.count(f"<!-- table: {key} -->\n|") for key in keys} == {1}
