import contextlib
import sys

import psutil
import pytest

import wcmdp_model as wm
from helpers import workshop
from wcmdp_model.support.parallel.threads import thread_count

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the limits are Linux's")


@contextlib.contextmanager
def ulimit(flag, spare):
    """Leave this process `spare` bytes more than it has now."""
    import resource

    kind, use = {"-v": (resource.RLIMIT_AS, "vms"), "-d": (resource.RLIMIT_DATA, "data")}[flag]
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (getattr(psutil.Process().memory_info(), use) + int(spare), before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_a_ulimit_bounds_models_and_threads(flag):
    with ulimit(flag, 1e9):
        assert workshop(10**6).n_arms == 10**6
        assert thread_count(10**9) == 3
        with pytest.raises(wm.ModelError, match=f"100,000,000 arms.* free under `ulimit {flag}`"):
            workshop(10**8)


@pytest.mark.parametrize("count", [1e30, 10**400], ids=["float", "beyond floats"])
def test_an_absurd_count_is_refused_in_a_short_message(count):
    with pytest.raises(wm.ModelError, match=r"A model of 1e\+\d+ arms.* over a million GB"):
        workshop(count)


def test_a_model_that_fits_may_be_too_large_to_simulate():
    solution = workshop(10**7).solve()
    with ulimit("-v", 3e8), pytest.raises(wm.ModelError, match="Simulating 10,000,000 arms"):
        wm.simulate(solution, "id")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"steps": 1e30}, r"steps=1e\+30, .* at most 1,000,000,000,000"),
        ({"steps": 10**400}, r"steps=1e\+400"),
        ({"warmup": 1e30}, r"warmup=1e\+30"),
        ({"replications": 1e9}, "replications=1,000,000,000"),
        ({"replications": 1e9, "steps": 1}, "Use fewer replications"),
        ({"batch": 1e30}, r"batch must be at most steps \(2,000\), not 1e\+30"),
        ({"steps": 1e8, "batch": 1}, "Use a larger batch"),
        ({"steps": 1e8, "trace": True}, "Leave out the trace"),
    ],
)
@pytest.mark.parametrize("run", [wm.simulate, wm.compare])
def test_a_study_too_large_is_refused_before_it_starts(run, settings, message):
    solution = workshop().solve()
    with ulimit("-v", 3e9), pytest.raises(wm.WcmdpError, match=message):
        run(solution, "id", **settings)


def test_huge_settings_that_cost_nothing_are_taken():
    solution = workshop().solve()
    assert next(wm.iterate(solution, "id", steps=1e30)).t == 0
    many, one = (wm.simulate(solution, "id", steps=20, workers=n).mean for n in (1e30, 1))
    assert many == one
