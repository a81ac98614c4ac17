"""docs/tour.ipynb, in a real Jupyter kernel."""

from html.parser import HTMLParser

import nbformat
import pytest
from nbclient import NotebookClient

from support.cli import ROOT
from support.problems import reference_values

pytestmark = pytest.mark.long

NAME = "<img src=x>$a$ & *b*"
WITH_THAT_NAME = f"""
name = {NAME!r}
odd = weaksde.make_study(
    name=name, state="x", drift="-x", diffusion=1, x0=1, T=1, schemes=name, steps=0.3,
    observables="x<x^2", samples=500, reference={{"exact": 0}},
    own_schemes={{name: {{"base": "EM"}}}},
)
display(odd, weaksde.plan(odd, seconds=0.01), weaksde.run(odd, "s"), weaksde.status("s"))
display(weaksde.theory(odd), weaksde.theory(odd)[0])
"""


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """What each cell of code shows."""
    notebook = nbformat.read(ROOT / "docs" / "tour.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(WITH_THAT_NAME))
    folder = tmp_path_factory.mktemp("notebook")
    NotebookClient(notebook, timeout=240, resources={"metadata": {"path": folder}}).execute()
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    return [[output.data for output in cell.outputs if "data" in output] for cell in cells]


def parsed(output):
    """The tags, and the pieces of text."""
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed(output["text/html"])
    return tags, [text for text in texts if text.strip()]


def test_records_show_as_tables(outputs):
    study, plan, results, figure, status, theory, solved = (cell[-1] for cell in outputs[:7])
    error = reference_values("case-1")["TS2", "cos(x)", 1 / 8][0]
    for output, cells in [
        (study, ["1/8, 1/16, 1/32, 1/64", "50,000", "TS2 at h = 1/1024"]),
        (plan, ["core-hours", "samples for ±1%", "1/64"]),
        (results, ["± 95%", "1/64", "guaranteed"]),
        (status, ["complete", "50,000 of 50,000"]),
        (theory, ["order at least", "0.803"]),
        (solved, ["± uncertainty", f"{error:.3e}"]),
    ]:
        tags, texts = parsed(output)
        assert "table" in dict(tags)
        assert set(cells) <= set(texts)
        assert all(cell in output["text/plain"] for cell in cells)
    assert "image/png" in figure


def test_names_and_formulas_stay_text(outputs):
    assert len(outputs[-1]) == 6
    for output in outputs[-1]:
        tags, texts = parsed(output)
        assert set(dict(tags)) <= {"div", "p", "br", "table", "thead", "tbody", "tr", "th", "td"}
        assert "mathjax_ignore" in tags[0][1]["class"]
        assert any(NAME in text for text in texts)
    assert any(text.startswith("- h = 0.3 does not divide") for text in parsed(outputs[-1][2])[1])
