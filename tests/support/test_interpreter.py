"""Kernels as plain Python give what they give when compiled, to the last bit."""

import contextlib
import functools
import sys

import numpy as np
import pytest
from hypothesis import given, settings

import wcmdp_model as wm
from helpers import any_arrays, random_states
from wcmdp_model.pricing import PricedArms
from wcmdp_model.support import jit
from wcmdp_model.support.digest import PACKAGES


@contextlib.contextmanager
def every_kernel_interpreted():
    modules = [m for name, m in sys.modules.items() if name.partition(".")[0] in PACKAGES]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jit, "_spent", jit._spent.copy())
        for module in modules:
            for name, value in vars(module).items():
                if function := getattr(value, "py_func", None):
                    patch.setattr(module, name, functools.partial(jit.interpret, function))
        yield
    jit._plain.cache_clear()


@pytest.fixture(autouse=True)
def otherwise_compiled(monkeypatch):
    monkeypatch.setattr(jit, "_ALLOWANCE", 0)


@given(any_arrays())
def test_priced_arms_are_the_same(arrays):
    def priced():
        arms = PricedArms(model.flat)
        arms.solve(np.full(len(model.limits), 0.3))
        found = arms.policies, arms.mass, arms.gain, arms.bias, arms.yields, arms.margins
        return [array.tobytes() for array in found]

    model = wm.Model.from_arrays(**arrays)
    compiled = priced()
    with every_kernel_interpreted():
        assert priced() == compiled


@pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")
@settings(max_examples=12)
@given(any_arrays())
def test_each_policys_step_is_the_same(arrays):
    def actions():
        solution = model.solve()
        able = [policy for policy in policies if not policy.refusal(solution)]
        return [
            policy(solution, seed=1, **plain.get(policy, {})).act(random_states(model)).tolist()
            for policy in able
        ]

    model = wm.Model.from_arrays(**arrays | {"counts": 9 * arrays["counts"]})
    names = [
        "erc",
        "ftva",
        "id",
        "lagrangian",
        "lp-update",
        "myopic",
        "priority",
        "random",
        "whittle",
    ]
    policies = [wm.policy_class(name) for name in names]
    plain = {policies[3]: {"busy_days": False}, policies[4]: {"horizon": 5}}  # with no trials
    compiled = actions()
    with every_kernel_interpreted():
        assert actions() == compiled
