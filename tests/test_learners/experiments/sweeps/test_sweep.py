import contextlib
import dataclasses
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers.command import LMMG, lmmg, posix_only, process, wait_for
from helpers.dense import ROOT
from helpers.notes import prints_notes
from helpers.run_helpers import TURNS, results, sample, snapshot

from learners.experiments import resume, train
from learners.experiments.locks import sole_writer
from learners.experiments.runs import metrics, training
from learners.experiments.sweeps import driver
from learners.experiments.sweeps.study import read_study
from lmmg_envs import registry

EXAMPLES = ROOT / "scripts" / "studies"
WANDERER = "helpers.run_helpers:Wanderer"
BASE = f'game = "turns.json"\nlearner = "{WANDERER}"\n'


@pytest.fixture(autouse=True)
def _beside_a_game_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(training, "_plot", lambda *_: None)
    shutil.copy(TURNS, "turns.json")


def study(text):
    Path("study.toml").write_text(text, encoding="utf-8")
    return "study.toml"


def sweep(capsys, *flags):
    said = lmmg(capsys, "sweep", "study.toml", "--out", "out", "--json", *flags)
    assert said.status in (0, 1), said.err
    outcome = json.loads(said.out)
    assert said.status == bool(outcome["failed"])
    return outcome


def assert_like_train(runs):
    """Each run equals `train`, which shares neither the jobs nor the workers."""
    planned = read_study("study.toml").runs
    assert len(planned) == runs
    for run in planned:
        config = run.config
        options = {key: getattr(config, key) for key in ("params", "learner", "settings", "seed")}
        alone = train(run.file or config.game, config.episodes, **options)["folder"]
        assert results(Path("out/runs", run.name)) == results(alone)


def test_grids_expand_as_worked_by_hand():
    text = """
        episodes = 7
        seeds = 2
        settings = { delta = 0.1 }
        game = [{ name = "nim", params = { piles = [[1, 2]], seed = "run" }, episodes = 9 }]
        [[grid]]
        settings = { confidence = ["tight", "paper"] }
        [[grid]]
        game = "soccer"
        seeds = [5]
        params = { seed = 3 }
        learner = [{ name = "nash-vi", settings = { delta = 0.2 } }]
        [[grid]]
        settings = { confidence = "tight" }
    """
    found = [
        (c.game, c.params, c.learner, c.settings, c.seed, c.episodes)
        for c in (run.config for run in read_study(study(text)).runs)
    ]
    nim = [
        ("nim", {"piles": [1, 2], "seed": s}, "nash-ucrl", {"delta": 0.1, "confidence": c}, s, 9)
        for c in ("tight", "paper")
        for s in (0, 1)
    ]
    assert found == [*nim, ("soccer", {"seed": 3}, "nash-vi", {"delta": 0.2}, 5, 7)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows_reads_like_a_clean_one(encoding):
    text = 'title = "Étude"\ngame = "soccer"\nseeds = 2\n'
    Path("clean.toml").write_text(text, encoding="utf-8")
    text = text.replace(" =", "\N{NO-BREAK SPACE}=")
    Path("OTHER.TOML").write_text(text, encoding=encoding, newline="\r\n")
    clean, other = read_study("clean.toml"), read_study("OTHER.TOML")
    assert (other.title, other.runs) == ("Étude", clean.runs)


@pytest.mark.parametrize("name", ["quick.toml", "states.toml"])
def test_the_example_studies_are_valid(name):
    path = EXAMPLES / name
    if "compiled" in path.read_text():
        pytest.importorskip("numba")
    example = read_study(path)
    assert len(example.runs) > 1
    driver.validate(example)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("", "the key 'game' is missing"),
        ("game = soccer", "(at line 1, column 8): 'game = soccer'"),
        ("game = “soccer”", "Quotes must be straight"),
        ('game = "games\\mine.json"', "Write the slashes"),
        ('format = "1"', "without quotes"),
        ("format = 2\n" + BASE, "format is 2"),
        (BASE + "episode = 5", "Did you mean 'episodes'"),
        (BASE + "[[grid]]\n[[grid]]\nseed = 5", "grid 2: unknown key 'seed'"),
        (BASE + "[[grid]]\nepisodes = 0", "grid 1: episodes must be"),
        (BASE + "[[grid]]\n[[grid]]\nepisodes = 5", "grid 2: episodes differs"),
        (BASE + "label = 3", "label must be text"),
        (BASE + 'label = " "', "label must be text that is not empty"),
        (BASE + '[[grid]]\nlabel = "a"\n[[grid]]\nlabel = "b"\nseeds = [4]', "has two labels"),
        (BASE + "seeds = []", "seeds is an empty list"),
        (BASE + "seeds = [1.5]", "each of seeds must be a whole number"),
        (BASE + "settings = 3", "settings must be a table"),
        (BASE + "settings.at = 2020-01-01", "at must be"),
        (BASE + "seeds = 99999\nsettings.at = [1, 2]", "too many runs"),
        (BASE + "target_gap = 1", "has a certificate"),
        (BASE + "[[grid]]\n[[grid]]\nsettings.trubble = 1", "Did you mean 'trouble'"),
        ('game = ["turns.json", "socer"]', "Did you mean 'soccer'"),
        ('game = ["turns.json", "gone.json"]', "cannot read gone.json"),
        ("game = [{ params = {} }]", "game: the key 'name' is missing"),
        ("game = 4", "game must be a name"),
        ('game = "nim"\nparams.seed = "Run"', "params.seed must be"),
        ('game = "nim"\nparams.noise = [0.5, 7]', "game nim noise=7: noise must be"),
        ('game = "nim"\nsettings.delta = [0.5, 7]', "delta=7 on nim: delta must be"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(capsys, text, phrase):
    said = lmmg(capsys, "sweep", study(text), "--out", "out")
    assert (said.status, said.out) == (2, "")
    assert said.err.startswith("Error: study.toml: ")
    assert phrase in said.err
    assert not os.path.exists("out")


@pytest.mark.slow
def test_jobs_and_workers_change_nothing_and_only_what_is_missing_is_done(capsys, monkeypatch):
    monkeypatch.setattr(driver, "JOB_SECONDS", 0)
    text = f"""
        game = ["turns.json", {{ name = "random_turn_based", params = {{ seed = "run" }} }}]
        learner = [{{ name = "nash-ucrl", settings.confidence = "tight" }}, "{WANDERER}"]
    """
    study(text + "episodes = 103\nseeds = 2")
    assert sweep(capsys, "--workers", 2)["finished"] == 8
    assert_like_train(8)
    before = snapshot("out")
    assert sweep(capsys)["already_finished"] == 8
    assert snapshot("out") == before

    study(text + "episodes = 103\nseeds = 3")
    assert sweep(capsys, "--workers", 1)["already_finished"] == 8
    assert {path for path, _ in before.items() - snapshot("out").items()} == {
        Path("out/sweep.json")
    }

    study(text + "episodes = 115\nseeds = 3")
    assert sweep(capsys, "--workers", 1)["already_finished"] == 0
    assert_like_train(12)


@pytest.mark.filterwarnings("ignore:the run began under")
def test_the_kept_sweep_of_format_1_opens_and_extends(capsys):
    kept = sample("sweep-format-1", ".")  # its study names ../turns.json
    shutil.copytree(kept / "out", "out")
    (kept / "longer.toml").write_text((kept / "study.toml").read_text().replace("25", "40"))
    said = lmmg(capsys, "sweep", kept / "study.toml", "--out", "out", "--json")
    assert json.loads(said.out)["already_finished"] == 1
    assert lmmg(capsys, "sweep", kept / "longer.toml", "--out", "out").status == 0
    (folder,) = Path("out/runs").iterdir()
    resume(folder, 45)  # a sweep's run is a run like any other
    before, after = (metrics.read(top / folder / "metrics.csv") for top in (kept, Path()))
    assert after[:, 0].tolist() == [10, 20, 30, 40, 45]
    assert np.array_equal(after[:2], before[:2])


@prints_notes
def test_a_sweep_folder_with_a_files_name_is_made_with_a_note(capsys):
    study(BASE + "episodes = 1")
    said = lmmg(capsys, "sweep", "study.toml", "--out", "results.csv")
    assert (said.status, "names a folder" in said.err) == (0, True)
    assert Path("results.csv/runs").is_dir()


def test_what_would_mix_or_lose_results_is_refused(capsys):
    def refusal(*flags, out="out"):
        before = snapshot(".")
        said = lmmg(capsys, "sweep", "study.toml", "--out", out, *flags)
        assert (said.status, snapshot(".")) == (2, before)
        return said.err

    study(BASE + "episodes = 5")
    sweep(capsys)
    assert "holds no sweep" in refusal(out=".")
    assert "workers must be" in refusal("--workers", 0)
    with sole_writer(Path("out")):
        assert "out is in use" in refusal()
    study(BASE + "episodes = 4")
    assert "already played 5" in refusal()
    study(BASE + "episodes = 5")
    Path("turns.json").write_text(json.dumps(json.loads(TURNS.read_text()) | {"horizon": 2}))
    assert "turns.json has changed" in refusal()


@pytest.mark.slow
def test_failing_runs_spare_the_others_and_are_retried(capsys):
    settings = 'settings = { trouble = ["raise", "die"], at = [0, 4], unless = "mended" }'
    unsaved = 'learner = "helpers.run_helpers:Unsaved"'
    study(f"{BASE}episodes = 8\n[[grid]]\n{settings}\n[[grid]]\n{unsaved}")
    outcome = sweep(capsys, "--workers", 1)
    assert outcome["finished"] == 3
    raised, died = sorted(outcome["failed"], key=lambda failure: failure["error"])
    assert raised["error"] == "ZeroDivisionError: on purpose"
    assert "_make_trouble" in Path(raised["folder"], "error.txt").read_text()
    assert "its process died" in died["error"]
    assert json.loads(lmmg(capsys, "report", "out", "--json").out)["failed"] == 2

    Path("mended").touch()
    assert sweep(capsys, "--workers", 1)["already_finished"] == 3
    assert not any(Path("out").rglob("error.txt"))
    with pytest.warns(match="cannot be resumed"):
        assert_like_train(5)


def waiting_study(seeds):
    unless = json.dumps(str(Path("go").absolute()))
    stuck = f'settings = {{ trouble = "wait", at = 9, unless = {unless} }}'
    study(f"{BASE}episodes = 20\n[[grid]]\nseeds = {seeds}\n[[grid]]\nseeds = [1]\n{stuck}")


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_a_stopped_sweep_leaves_no_worker_and_goes_on(capsys, number, status):
    waiting_study(3)
    command = [*LMMG, "sweep", "study.toml", "--out", "out", "--workers", 1]
    with process(*command, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)) as child:
        wait_for(Path("go.pid").exists, child)
        child.send_signal(number)
        _, err = child.communicate(timeout=300)  # the pipes close only once the worker has gone
    assert child.returncode == status
    assert "Traceback" not in err
    Path("go").touch()
    assert 1 <= sweep(capsys, "--workers", 1)["already_finished"] < 4
    assert_like_train(4)


@pytest.fixture
def cluster(tmp_path):
    """A scheduler on loopback, and a function that starts a worker in the folder `far`."""
    pytest.importorskip("distributed")
    (tmp_path / "far").mkdir()  # the study's relative paths mean nothing in there
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    dask, card = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    with contextlib.ExitStack() as stack:
        scheduler = stack.enter_context(
            process(*dask, "scheduler", *local, "--port", 0, "--scheduler-file", card, **quiet)
        )
        wait_for(lambda: card.exists() and card.read_text().endswith("}"), scheduler)
        address = json.loads(card.read_text())["address"]

        def start_worker(*flags):
            command = [*dask, "worker", address, *local, "--local-directory", ".", *flags]
            return stack.enter_context(process(*command, cwd="far", **quiet))

        yield address, start_worker


@prints_notes
@pytest.mark.slow
@posix_only
def test_a_dask_cluster_survives_a_killed_worker_and_shares_no_files(cluster):
    address, start_worker = cluster
    waiting_study(6)
    started = [start_worker("--nthreads", 1, "--no-nanny") for _ in range(2)]
    workers = {child.pid: child for child in started}
    with process(*LMMG, "sweep", "study.toml", "--out", "out", "--scheduler", address) as driver:
        wait_for(Path("go.pid").exists, driver)
        victim = workers[int(Path("go.pid").read_text())]
        victim.kill()
        victim.wait()
        Path("go").touch()
        _, err = driver.communicate(timeout=300)
    assert driver.returncode == 0, err
    assert_like_train(7)


@prints_notes
@pytest.mark.slow
@posix_only
def test_a_job_that_kills_its_dask_worker_fails_alone(capsys, cluster):
    address, start_worker = cluster
    start_worker("--nthreads", 3)  # its nanny restarts it
    killer = 'settings = { trouble = "die", at = 1 }'
    study(f"{BASE}episodes = 300\n[[grid]]\n{killer}\n[[grid]]\nseeds = 3")
    outcome = sweep(capsys, "--scheduler", address)
    (failure,) = outcome["failed"]
    assert Path(failure["folder"]).name == read_study("study.toml").runs[0].name
    assert "its process died 3 times" in failure["error"]
    assert outcome["finished"] == 3


@prints_notes
@pytest.mark.slow
@posix_only
def test_a_game_file_goes_to_a_worker_once_and_other_code_is_refused(capsys, monkeypatch, cluster):
    from distributed import Client

    address, start_worker = cluster
    start_worker("--nthreads", 1, "--no-nanny")
    sent = []

    def spy(method):
        def call(client, *args, **options):
            sent.append(TURNS.read_bytes() in pickle.dumps(args))
            return method(client, *args, **options)

        return call

    monkeypatch.setattr(driver, "JOB_SECONDS", 0)
    monkeypatch.setattr(Client, "submit", spy(Client.submit))
    monkeypatch.setattr(Client, "scatter", spy(Client.scatter))
    study(BASE + "episodes = 4\nseeds = 2")
    assert sweep(capsys, "--scheduler", address)["finished"] == 2
    assert len(sent) >= 5  # the file, and at least two jobs of each run
    assert sum(sent) == 1

    shutil.copytree(ROOT / "lmmg_envs", "far/lmmg_envs")
    Path("far/lmmg_envs/version.py").write_text('__version__ = "0.0.1"')
    start_worker("--nthreads", 1, "--no-nanny")
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=300)
    said = lmmg(capsys, "sweep", "study.toml", "--out", "other", "--scheduler", address)
    assert said.status == 2
    assert "but the worker tcp://127.0.0.1" in said.err
    assert not os.path.exists("other")


@pytest.mark.slow
@pytest.mark.parametrize("instance", ["0", '"run"'])
def test_a_worker_that_builds_another_game_plays_none_of_it(capsys, monkeypatch, instance):
    here = registry.entry("random_turn_based")

    def shorter(seed=0):  # the worker is a new process, and has the game as released
        return here.builder(seed=seed).with_horizon(2)

    monkeypatch.setitem(registry._entries, here.name, dataclasses.replace(here, builder=shorter))
    study(f'game = "{here.name}"\nparams.seed = {instance}\nlearner = "uniform"\nseeds = 2')
    outcome = sweep(capsys, "--workers", 1)
    assert ["another version of the game" in run["error"] for run in outcome["failed"]] == [
        True
    ] * 2
    assert not any(Path("out").rglob("run.json"))


@pytest.mark.slow
def test_the_systems_clutter_is_no_obstacle(capsys):
    def litter():
        for folder in [Path("out"), *filter(Path.is_dir, Path("out").rglob("*"))]:
            for name in (".DS_Store", "Thumbs.db", "Desktop.ini", "._run.json", "._report.html"):
                (folder / name).write_bytes(b"\0\5\x16\7")

    os.mkdir("out")
    litter()
    study(BASE + "episodes = 3")
    assert sweep(capsys, "--workers", 1)["finished"] == 1
    Path("out/report").mkdir()
    litter()
    assert sweep(capsys)["already_finished"] == 1
    assert json.loads(lmmg(capsys, "report", "out", "--json").out)["finished"] == 1
    assert Path("out/report/._report.html").exists()
