"""Reading what `lmmg report` wrote."""

import csv
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest

ODD = "=1+1 <img src=x onerror=alert(1)> $\\frac$ 漢,'"
TITLE = "</title><script>alert(1)</script>"


class Page(HTMLParser):
    """The tags, the addresses, the text, and the cells of each table row."""

    def __init__(self, folder):
        super().__init__()
        self.tags, self.addresses, self.text, self.rows, self._cell = set(), [], "", [], None
        self.feed(Path(folder, "report/report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append(cell := [])
            self._cell = cell

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self._cell = None

    def handle_data(self, data):
        self.text += data
        if self._cell is not None:
            self._cell.append(data)

    def row(self, learner):
        (found,) = (row for row in self.rows if row[0] == [learner])
        return {head: cell for (head,), cell in zip(self.rows[0], found, strict=True)}


def table(folder, name="results.csv"):
    with open(Path(folder, "report", name), newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def compile_latex(path):
    """Put the file in a document that loads no package, and have pdflatex set every letter."""
    if shutil.which("pdflatex") is None:
        pytest.skip("pdflatex is not installed")
    document = rf"\documentclass{{article}}\begin{{document}}\input{{{path.name}}}\end{{document}}"
    command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "-jobname=page", document]
    done = subprocess.run(command, cwd=path.parent, capture_output=True)
    log = path.with_name("page.log").read_text(encoding="latin-1")
    assert done.returncode == 0, log[-2000:]
    assert "Missing character" not in log
    assert path.with_name("page.pdf").read_bytes().startswith(b"%PDF")
