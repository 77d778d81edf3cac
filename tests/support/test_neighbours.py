"""A model's file imports the modules beside it, whatever was imported before."""

import importlib
import sys

import pytest

import wcmdp_model as wm

MODEL = """
from site_sizes.pumps import COUNT
import wcmdp_model as wm
model = wm.Model([wm.Arm("pump", ["up"], [wm.Action("wait", "up")], COUNT)])
"""


@pytest.fixture
def site(tmp_path):
    def write(name, count):
        (package := tmp_path / name / "site_sizes").mkdir(parents=True, exist_ok=True)
        (package / "__init__.py").touch()
        (package / "pumps.py").write_text(f"COUNT = {count}")
        (path := tmp_path / name / "model.py").write_text(MODEL)
        return path

    yield write
    for name in "site_sizes", "site_sizes.pumps":
        sys.modules.pop(name, None)


def test_each_model_gets_its_own_neighbours(site):
    north, south = site("north", 20), site("south", 1010)
    assert [wm.load(path).n_arms for path in (north, south, north)] == [20, 1010, 20]


def test_a_neighbour_that_was_edited_is_read_again(site):
    assert [wm.load(site("north", count)).n_arms for count in (2, 300)] == [2, 300]


def test_the_callers_module_of_that_name_makes_way_and_comes_back(site, monkeypatch):
    monkeypatch.syspath_prepend(site("caller", 7).parent)
    callers = importlib.import_module("site_sizes.pumps")
    assert wm.load(site("north", 20)).n_arms == 20
    assert importlib.import_module("site_sizes.pumps") is callers
