"""What a notebook shows, in a real kernel that has never used pyplot or ipywidgets."""

import nbformat
import pytest
from nbclient import NotebookClient

CELLS = {
    "model": """
import sys
sys.modules["ipywidgets"] = None
import wcmdp_model as wm
wear = wm.Action("run", [[0.8, 0.2], [0, 1]], [1, 0])
fix = wm.Action("fix", "up", cost={"$5k to $10k": 1})
model = wm.Model([wm.Arm("m", ["up", "down"], [wear, fix], 10)], [wm.Budget("$5k to $10k", 2)])
solution = model.solve()
solution
""",
    "plot": "wm.compare(solution, ['priority'], steps=200, progress=False).plot()",
    "forecast": "wm.plot_forecast(wm.forecast(solution, 'priority', steps=5, replications=4))",
    "progress": "result = wm.simulate(solution, 'priority', steps=200, progress=True)",
}


@pytest.fixture(scope="module")
def shown():
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS.values())))
    NotebookClient(notebook, timeout=600, kernel_name="python3").execute()
    return {name: cell.outputs for name, cell in zip(CELLS, notebook.cells, strict=True)}


def test_a_notebook_shows_pictures_and_progress_and_keeps_dollars_as_text(shown):
    for name in "plot", "forecast":
        assert "image/png" in shown[name][-1]["data"]
    assert [output.output_type for output in shown["progress"]] == ["display_data"]
    page = shown["model"][-1]["data"]["text/html"]
    assert "<span>$</span>5k to <span>$</span>10k" in page
