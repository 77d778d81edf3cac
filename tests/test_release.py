"""The source distribution, and what says which release this is."""

import re
import shutil
import subprocess
import sys
import tarfile

import wcmdp_model as wm
from helpers import ROOT


def project_files():
    """Those that git tracks; or, in a source distribution, those that it lists."""
    if (ROOT / ".git").exists():
        listed = subprocess.check_output(["git", "ls-files"], cwd=ROOT, text=True)
    else:
        listed = (ROOT / "wcmdp_model.egg-info/SOURCES.txt").read_text("utf-8")
    return {name for name in listed.splitlines() if (ROOT / name).is_file()}


def test_the_source_distribution_holds_every_file(tmp_path):
    files = {name for name in project_files() if ".egg-info" not in name}
    for name in files:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(ROOT / name, tmp_path / name)
    build = "from setuptools import build_meta; build_meta.build_sdist('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)
    with tarfile.open(tmp_path / f"dist/wcmdp_model-{wm.__version__}.tar.gz") as archive:
        held = {name.partition("/")[2] for name in archive.getnames()}
    assert not files - held, "add these to MANIFEST.in"


def test_everything_names_the_same_release(wcmdp):
    assert wcmdp("--version")[1] == f"wcmdp-model {wm.__version__}\n"
    assert f"\nversion: {wm.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {wm.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def test_the_pages_that_the_code_names_exist():
    sources = (name for name in project_files() if name.endswith(".py"))
    texts = ((ROOT / name).read_text("utf-8") for name in sources)
    pages = {page for text in texts for page in re.findall(r"\bdocs/[\w/]+\.md", text)}
    assert pages
    assert not {page for page in pages if not (ROOT / page).is_file()}
