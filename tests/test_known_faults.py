"""The reference samples of faults, run as they stand. Each ends in an assertion of its right value.

The other tests hold the same kinds of fault, and need no reference data.
"""

import faulthandler
import runpy
import subprocess
import sys

import pytest

from helpers import SHARED, shared

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")]

FOLDERS = "meetings", "fitting", "libraries"
SAMPLES = sorted(
    f"{folder}/{path.name}" for folder in FOLDERS for path in SHARED.glob(f"faults/{folder}/*.py")
)


@pytest.mark.parametrize("sample", SAMPLES or ["absent"])
def test_the_sample_passes(sample, monkeypatch):
    path = shared("faults") / sample
    if "__main__" in path.read_text("utf-8"):  # It starts processes of its own.
        subprocess.run([sys.executable, path], check=True, timeout=300)
    else:
        monkeypatch.setattr(faulthandler, "dump_traceback_later", lambda *_, **__: None)
        runpy.run_path(path)
