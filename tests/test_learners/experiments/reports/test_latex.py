"""Names in the LaTeX table stay text, and compile whatever they hold."""

import random
import sys
from pathlib import Path

import pytest
from helpers.report_files import ODD, compile_latex
from helpers.run_helpers import TURNS

from learners.experiments import GapRecorder
from learners.experiments.reports import plots, writer
from learners.experiments.reports.latex import latex_text
from lmmg_envs import Policy


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        (r"\input{a_b}", r"\textbackslash{}input\{a\_b\}"),
        ("50% & $1 #2", r"50\% \& \$1 \#2"),
        ("ε-greedy, TD(λ), γ≤1", r"$\epsilon$-greedy, TD($\lambda$), $\gamma$$\leq$1"),
        ("Γ≈Φ√Α", r"$\Gamma$$\approx$$\Phi$$\surd$A"),
        ("e\u0301 é í θ\u0302", r"\'{e} \'{e} \'{\i} $\hat{\theta}$"),
        ("x²₁ ％", r"x\textsuperscript{2}\textsubscript{1} \%"),
        ("漢", r"{\ifdefined\Umathcode\symbol{28450}\else[U+6F22]\fi}"),
        ("[1]*", "{}[1]*"),
        ("^^5c~", r"\textasciicircum{}\textasciicircum{}5c\textasciitilde{}"),
        ("a--b\n\nc", "a-{}-b  c"),
        ("nash-ucrl, !`", "nash-ucrl, !{}`"),
    ],
)
def test_names_stay_text_in_latex(text, latex):
    assert latex_text(text) == latex


@pytest.mark.slow
def test_every_character_compiles_alone_and_in_company(tmp_path):
    every = [letter for letter in map(chr, range(sys.maxunicode + 1)) if letter.isprintable()]
    assert latex_text(" ".join(every)).isascii()
    # All that is given as a code point takes one form, so a few stand for the rest.
    letters = [letter for letter in every if "U+" not in latex_text(letter)] + [*"漢я😀ą\0\ud800"]
    assert {*"ΓΦ≈√é²"} < {*letters}
    draw, marks = random.Random(0), list(map(chr, range(0x300, 0x330)))
    names = letters + [base + mark for base in "aiJΓ≈ß%[ " for mark in marks]
    names += ["".join(draw.choices(letters[:200] + marks, k=6)) for _ in range(500)]
    table = r"\begin{tabular}{l}x\\NAME\\\textbf{NAME}\end{tabular}" + "\n\n"
    path = tmp_path / "names.tex"
    path.write_text("".join(table.replace("NAME", latex_text(name)) for name in names))
    compile_latex(path)


def test_the_reports_table_compiles(tmp_path, monkeypatch):
    monkeypatch.setattr(plots, "draw_shares", lambda *_: [b"", b""])
    for name in ("Γ-Φ ≈ √n", ODD, "[*] Wałęsa’s “Ω” — 5 °C ± 1 €", "Обучение 学习 🎲" * 100):
        recorder = GapRecorder(tmp_path, TURNS, name, given=name, seed=0)
        recorder.finish(1, Policy.uniform(recorder.game.model))
    compile_latex(Path(writer.report(tmp_path)["final_latex"]))
