"""The code and the commands of the manual run, page by page, and print what the page shows."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from helpers import ROOT, shared

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
FENCE = re.compile(r"(?:^In `(\S+)`:\n\n)?^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)")
generate = runpy.run_path(DOCS / "generate.py")


def runs(page):
    """The notebook runs the code of its own guide."""
    has_code = re.search(r"^```(python$|sh\nwcmdp)", page.read_text("utf-8"), re.MULTILINE)
    return has_code and not page.with_suffix(".ipynb").exists()


@pytest.mark.parametrize(
    "page", list(filter(runs, PAGES)), ids=lambda page: str(page.relative_to(ROOT))
)
def test_the_code_runs(page, wcmdp, capsys):
    namespace, printed, text = {"__name__": "__main__"}, "", page.read_text("utf-8")
    if "Save it as `bridge_conditions.csv`" in text:
        shutil.copy(shared("ontario-bridges/bridge_conditions.csv"), ".")
    for file, language, body in FENCE.findall(text):
        if language == "python":
            exec(compile(body, page.name, "exec"), namespace)
            printed = capsys.readouterr().out
        elif language == "output":
            assert body.strip() in printed
        elif file:
            Path(file).write_text(body)
        elif language == "sh":
            for line in re.findall(r"^wcmdp (.*)", body.replace("\\\n", ""), re.MULTILINE):
                code, printed, error = wcmdp(*shlex.split(line, comments=True))
                assert code == 0, error


def test_the_researchers_notebook_runs_and_matches_its_guide():
    notebook = nbformat.read(DOCS / "guides/research.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600, kernel_name="python3").execute()
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    printed = "".join(out.get("text", "") for cell in cells for out in cell.outputs)
    blocks = FENCE.findall((DOCS / "guides/research.md").read_text("utf-8"))
    assert [cell.source for cell in cells] == [
        b.strip() for _, kind, b in blocks if kind == "python"
    ]
    assert all(body.strip() in printed for _, kind, body in blocks if kind == "output")


def test_the_generated_reference_names_all_that_there_is():
    """`make docs` brings it up to date. The layout of `--help` differs between Typer's releases."""
    assert (DOCS / "reference/interface.md").read_text("utf-8") == generate["interface"]()
    stored, now = (DOCS / "reference/commands.md").read_text("utf-8"), generate["commands"]()
    assert set(re.findall(r"--[a-z-]+\b", stored)) == set(re.findall(r"--[a-z-]+\b", now))


def test_a_public_name_with_no_group_stops_the_reference(monkeypatch):
    monkeypatch.setattr("wcmdp_model.__all__", ["Arm", "Novelty"])
    with pytest.raises(LookupError, match="Add Novelty to one of the TASKS"):
        generate["interface"]()


def test_every_public_name_states_its_arguments():
    for label, thing in generate["public"]():
        assert thing.__doc__, label
        for argument in generate["arguments"](label, thing) or ():
            assert re.search(rf"\b{argument.name}\b", thing.__doc__), (label, argument.name)


def test_the_readmes_links_lead_somewhere():
    """MkDocs checks those of the other pages."""
    for target, anchor in LINK.findall(FENCE.sub("", PAGES[0].read_text("utf-8"))):
        assert (ROOT / target).exists()
        assert not anchor or f"## {anchor.title()}\n" in (ROOT / target).read_text("utf-8")
