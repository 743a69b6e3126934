import io
import json
import shutil
import sys

import pytest
from helpers.run_helpers import TURNS

from learners.experiments.cli import COMMANDS, main
from learners.experiments.console import suggested, tolerate_any_text


@pytest.fixture
def redirect(monkeypatch):
    def to(encoding):
        streams = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
        monkeypatch.setattr(sys, "stdout", streams[0])
        monkeypatch.setattr(sys, "stderr", streams[1])
        return lambda: "".join(stream.buffer.getvalue().decode(encoding) for stream in streams)

    return to


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [("cp1252", "theta <= Lambda ± é \\u68cb"), ("utf-8", "θ ≤ Λ ± é 棋")],
)
def test_only_what_the_encoding_lacks_is_spelled_out(redirect, encoding, expected):
    written = redirect(encoding)
    tolerate_any_text()
    print("θ ≤ Λ ± é 棋", end="")
    assert written() == expected


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp932"])
def test_every_command_survives_a_code_page(redirect, tmp_path, monkeypatch, encoding):
    monkeypatch.chdir(tmp_path)
    shutil.copy(TURNS, "ŝ.json")

    def run(*args):
        written = redirect(encoding)
        with pytest.raises(SystemExit) as stop:
            main(list(args))
        return stop.value.code, written()

    for args in [["list"], ["--help"], *([name, "--help"] for name in COMMANDS)]:
        assert run(*args)[0] == 0
    assert run("play", "soccer", "--max", "uniform", "--min", "uniform")[0] == 0
    assert run("export", "ŝ.json", "ĝ.json") == (0, "Wrote \\u011d.json\n")
    assert json.loads(run("export", "ŝ.json", "ĥ.json", "--json")[1])["file"] == "ĥ.json"
    status, text = run("solve", "ĵ.json")
    assert status == 2
    assert "cannot read \\u0135.json" in text


def test_a_suggestion_calls_lmmg_as_the_user_can(tmp_path, monkeypatch):
    script = tmp_path / "venv" / "lmmg"
    script.parent.mkdir()
    script.touch(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    assert suggested("report", "my runs") == f'{script.relative_to(tmp_path)} report "my runs"'
    monkeypatch.setenv("PATH", str(script.parent))
    assert suggested("report", "runs") == "lmmg report runs"
