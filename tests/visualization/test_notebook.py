from functools import partial
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import abm

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.ipynb"


def test_the_tutorial_is_stored_without_outputs_and_runs_to_its_end(tmp_path):
    notebook = nbformat.read(TUTORIAL, as_version=4)
    nbformat.validate(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in code)

    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    assert all(cell.outputs for cell in code)
    assert not any(output.get("name") == "stderr" for cell in code for output in cell.outputs)
    assert "params.share" in code[-1].source
    assert 'src="data:image/png' in code[-1].outputs[-1].data["text/html"]


@pytest.mark.parametrize("analysis", [lambda system: system, partial(abm.run, fail="B"), abm.rank_tables])
def test_a_value_shows_as_a_figure_and_tables_in_which_names_stay_text(analysis):
    banks = pd.DataFrame({"bank": ["<b>A</b>", "B"], "capital": [1, 2]})
    system = abm.load(banks, pd.DataFrame({"lender": ["<b>A</b>"], "borrower": ["B"], "amount": [3]}))
    page = analysis(system)._repr_html_()
    assert "<td>&lt;b&gt;A&lt;/b&gt;</td>" in page
    assert "<b>A" not in page
    assert 'src="data:image/png' in page
