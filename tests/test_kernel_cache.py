import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from wcmdp_model import WcmdpWarning
from wcmdp_model.support import jit, kernel_cache

ROOT = Path(__file__).parent.parent
FOLDERS = {"wcmdp_model": "wcmdp_model", "wcmdp_policies": "policies", "wcmdp_solvers": "solvers"}
PLUGIN = """
from wcmdp_model.kernels import STRIDE, kernel

@kernel
def answer():
    return STRIDE + 1
"""


@pytest.fixture
def site(tmp_path):
    """A copy of the library, as pip would install it."""
    for package, folder in FOLDERS.items():
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / folder, tmp_path / package, ignore=ignored)
    return tmp_path


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """Loads a module with one kernel afresh. Gives its answer, and whether it came from disk."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(source=PLUGIN):
        (tmp_path / "plugin.py").write_text(source)
        spec = importlib.util.spec_from_file_location("plugin", tmp_path / "plugin.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "plugin", module)
        spec.loader.exec_module(module)
        return module.answer(), bool(module.answer.stats.cache_hits)

    return load


def run(site, code):
    environment = os.environ | {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(command, cwd=site, env=environment, text=True).strip()


def cached(folder):
    return set(folder.glob("__pycache__/*.nb?"))


def test_an_upgrade_reaches_a_kernel_whose_own_file_is_unchanged(site):
    (site / "plugin.py").write_text(PLUGIN)
    assert run(site, "import plugin; print(plugin.answer())") == "129"
    before = cached(site)
    kernels = site / "wcmdp_model" / "kernels.py"
    kernels.write_text(kernels.read_text().replace("STRIDE = 128", "STRIDE = 256"))
    assert run(site, "import plugin; print(plugin.answer())") == "257"
    assert len(before) == len(cached(site)) == 2


def test_the_fingerprint_follows_the_contents_of_every_package(site):
    code = "import runpy; print(runpy.run_path('wcmdp_model/support/digest.py')['fingerprint']())"
    seen = {run(site, code)}
    for package in FOLDERS:
        (site / package / "__init__.py").touch()
        assert run(site, code) in seen
        with (site / package / "__init__.py").open("a") as file:
            file.write("\n")
        seen.add(run(site, code))
    assert len(seen) == 4


def test_a_kernel_is_loaded_until_its_file_changes(plugin, tmp_path):
    assert plugin() == (129, False)
    assert plugin() == (129, True)
    assert plugin("\n\n" + PLUGIN.replace("+ 1", "+ 2")) == (130, False)
    assert len(cached(tmp_path)) == 2


def test_stale_files_go_and_those_of_others_stay(plugin, tmp_path, monkeypatch):
    plugin(PLUGIN.replace("def answer", "def renamed") + "answer = renamed")
    stranger = tmp_path / "__pycache__" / "plugin.other-9.py311.nbi"
    stranger.touch()
    (tmp_path / "__pycache__" / "plugin.answer-4.py311.nbi").touch()  # as `cache=True` names it
    before = cached(tmp_path)
    monkeypatch.setattr(kernel_cache, "fingerprint", lambda: "upgraded")
    plugin()
    assert cached(tmp_path) & before == {stranger}


def test_kernels_run_where_nothing_is_writable(plugin, tmp_path, monkeypatch):
    obstacle = tmp_path / "__pycache__"
    obstacle.touch()  # a file in a folder's place stops even root
    monkeypatch.setenv("HOME", str(obstacle))
    monkeypatch.setenv("XDG_CACHE_HOME", str(obstacle))
    assert plugin() == plugin() == (129, False)


def test_kernels_run_on_a_full_disk(plugin, monkeypatch):
    def fail(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", fail)
    assert plugin() == plugin() == (129, False)


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_truncated_file_is_replaced(plugin, tmp_path, suffix):
    plugin()
    (file,) = (file for file in cached(tmp_path) if file.suffix == suffix)
    file.write_bytes(file.read_bytes()[:40])
    assert plugin() == (129, False)
    assert plugin() == (129, True)


def test_small_work_compiles_only_a_strangers_kernels(plugin, tmp_path, monkeypatch):
    with jit.small_work():
        with monkeypatch.context() as patch:
            patch.setattr(jit, "PACKAGES", ["plugin"])
            assert plugin() == (129, False)
            assert not cached(tmp_path)
        assert plugin() == (129, False)
        assert cached(tmp_path)


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_announced_once_in_a_terminal(plugin, capsys, monkeypatch, terminal):
    kernel_cache._announce.cache_clear()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    plugin()
    plugin(PLUGIN + "\n")
    assert capsys.readouterr().err.count("Compiling") == terminal


def test_a_kernel_still_runs_on_a_numba_that_has_changed_within(plugin, monkeypatch):
    monkeypatch.delattr(IndexDataCacheFile, "_save_index")
    jit._warn_once.cache_clear()
    with pytest.warns(WcmdpWarning, match="compiles it again"):
        assert plugin() == plugin() == (129, False)
