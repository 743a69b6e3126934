"""Text reads the same in every encoding that the manual lists."""

import pytest

from lmmg_envs.support.storage import as_text, read_text

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"]
WESTERN = ["a", "é", "€5", "“q”", "Ärger", "+AGE-", "~{x~}", "# coding: latin-2", "\xa0"]


@pytest.mark.parametrize("encoding", [*UNICODE, "cp1252"])
@pytest.mark.parametrize("rows", [0, 20_000])
def test_a_word_is_read_however_late_it_comes(tmp_path, encoding, rows):
    for word in WESTERN + ["棋盘" * 40, "θ ≤ 1", "😀"] * (encoding in UNICODE):
        text = "state,reward\n" + "10,0.123456789\n" * rows + f"{word},1\n"
        (tmp_path / "file").write_bytes(text.replace("\n", "\r\n").encode(encoding))
        assert read_text(tmp_path / "file") == text


def test_control_characters_and_half_a_last_character_spoil_nothing_else():
    assert as_text("\x1b[31mé\x1b[0m\n".encode()).read() == "\x1b[31mé\x1b[0m\n"
    assert as_text("café,thé".encode()[:-1]).read() == "café,th\ufffd"
