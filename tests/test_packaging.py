"""The wheel, and a stranger's plug-in package, installed outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from helpers import ROOT, workshop
from serving import Served

PLUGIN_PROJECT = """
[project]
name = "stranger"
version = "1"
[project.entry-points."wcmdp.solvers"]
theirs = "stranger:TheirSolver"
broken = "no_such_module:Solver"
[project.entry-points."wcmdp.policies"]
lazy = "stranger:Lazy"
"""
PLUGIN_CODE = """
import wcmdp_model as wm

class TheirSolver(wm.Solver):
    def solve(self, model):
        return wm.PyomoSolver("highs").solve(model)

class Lazy(wm.Policy):
    def choose(self, states, limits):
        return states * 0
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packaging")
    ignored = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "tests")
    shutil.copytree(ROOT, folder / "ours", ignore=ignored)
    (folder / "theirs").mkdir()
    (folder / "theirs/pyproject.toml").write_text(PLUGIN_PROJECT)
    (folder / "theirs/stranger.py").write_text(PLUGIN_CODE)
    install = (
        "pip install -q --no-deps --no-index --no-build-isolation --target site ./ours ./theirs"
    )
    subprocess.run([sys.executable, "-m", *install.split()], cwd=folder, check=True)
    return folder / "site"


def test_the_wheel_holds_every_file_under_its_own_names(site):
    folders = {"wcmdp_model": "wcmdp_model"}
    folders |= {f"wcmdp_{name}": name for name in ("solvers", "policies", "examples", "app")}

    def files(folder):
        paths = (path.relative_to(folder) for path in folder.rglob("*.*"))
        return {path for path in paths if "__pycache__" not in path.parts}

    for package, source in folders.items():
        assert files(site / package) == files(ROOT / source)
    assert not (site / "solvers").exists()
    assert not (site / "policies").exists()


def test_a_strangers_plugins_work_with_no_change_here(site, tmp_path):
    def wcmdp(line):
        command = [sys.executable, site / "bin/wcmdp", *line.split()]
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    wcmdp("example machines")
    found = json.loads(wcmdp("compare machines.py --solver theirs --policy lazy --steps 9 --json"))
    assert (found["solver"], found["best"]) == ("theirs", "lazy")
    assert found["bound"] == pytest.approx(1.405115)
    assert "no_such_module" in wcmdp("list")
    assert "Bound" in wcmdp("solve machines.py")


def test_the_app_starts_from_the_wheel(site, tmp_path):
    workshop().save(tmp_path / "shop")
    command, environment = (
        [sys.executable, site / "bin/wcmdp"],
        os.environ | {"PYTHONPATH": str(site)},
    )
    with Served("shop", command, cwd=tmp_path, env=environment) as served:
        assert served.call("GET", f"/?token={served.token}") == (
            200,
            (site / "wcmdp_app/index.html").read_bytes(),
        )
        assert served.call("GET", "/api/model")[1]["size"] == 10
        assert served.call("GET", "/plotly.js")[0] == 200
