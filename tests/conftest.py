import gc
import os

import pytest
from hypothesis import HealthCheck, settings

# OpenBLAS's threads spin while they wait, on the cores that the other test processes need.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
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

# The real defaults spend seconds on each call. These settings cut that work short.
SHORTCUTS = {
    # `tuned` does not train, and looks for no stall.
    "wcmdp_policies.tuned.training._MOST_ARMS": 0,
    "wcmdp_policies.tuned.training._FEWEST_TO_STALL": 10**9,
    # A long run is not lengthened for precision.
    "wcmdp_model.studies.simulate._MOST_SECONDS": 0,
    # The check for a weak policy, and a report's forecast, make their fewest runs.
    "wcmdp_model.studies.ranking._USUAL_SECONDS": 0,
    "wcmdp_model.report.page._usual_runs": lambda *_: 4,
    # Slowness alone starts no spare process, which would not see a test's patches.
    "wcmdp_model.studies.dispatch._PATIENCE": 3600,
}


@pytest.fixture(autouse=True)
def shortcuts(monkeypatch, request):
    """A test that is marked `thorough` takes none of them, and so meets the real defaults."""
    if not request.node.get_closest_marker("thorough"):
        for name, value in SHORTCUTS.items():
            monkeypatch.setattr(name, value)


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
