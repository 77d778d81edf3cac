import gc
import os

import pytest
from hypothesis import HealthCheck, settings

# OpenBLAS's idle threads spin by default, on the cores that the other test processes need.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
gc.set_threshold(10_000)  # with Numba, Pyomo and pandas loaded, a full collection is slow

settings.register_profile(
    "quick",
    max_examples=20,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=1000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    """Spare processes would not see a test's patches, so slowness alone starts none."""
    monkeypatch.setattr("wcmdp_model.studies.sharing._PATIENCE", 3600)


@pytest.fixture(autouse=True)
def brief(monkeypatch, request):
    """Training, long runs and reports take seconds, so only tests about them get full ones."""
    if not request.node.get_closest_marker("thorough"):
        monkeypatch.setattr("wcmdp_policies.tuned.search._MOST_ARMS", 0)
        monkeypatch.setattr("wcmdp_policies.tuned.policy._FEWEST_TO_STALL", 10**9)
        monkeypatch.setattr("wcmdp_model.studies.precision._MOST_SECONDS", 0)
        monkeypatch.setattr("wcmdp_model.report.page.runs_to_make", lambda *_: 4)


@pytest.fixture
def wcmdp(capsys, monkeypatch, tmp_path):
    """Runs the command in a scratch folder, and gives (exit code, stdout, stderr)."""
    from wcmdp_model.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["wcmdp", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code or 0, *capsys.readouterr()

    return run
