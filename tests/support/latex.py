"""Compile tables and equations with a real LaTeX."""

import shutil
import subprocess

import pytest

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


def assert_fits_the_page(tables, folder):
    preamble = r"\documentclass{article}\usepackage{amsmath,booktabs}\begin{document}"
    (folder / "t.tex").write_text(f"{preamble}\n{tables}\n\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
    assert "too large" not in done.stdout
