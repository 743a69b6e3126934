import shlex
import subprocess
import sys

import pytest
from helpers.command import posix_only

from lmmg_envs.support.shell import command_line


@posix_only
def test_a_posix_shell_gets_the_words_back():
    words = ["a b", "it's", "$HOME", "`id`", 'say "x"', "a\\b", ".[fast]", "n>=1", "", "~", "é;*"]
    line = command_line("printf", "%s\\n", *words)
    assert subprocess.check_output(["sh", "-c", line], text=True).splitlines() == words
    assert shlex.split(line)[2:] == words


@pytest.mark.parametrize(
    ("word", "written"),
    [(r"runs\a-1", r"runs\a-1"), (r"C:\My runs\a", r'"C:\My runs\a"'), ("a&b", '"a&b"')],
)
def test_windows_gets_no_single_quotes(monkeypatch, word, written):
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line("lmmg", word) == f"lmmg {written}"
