"""A target for each arm."""

import numpy as np
import pytest

import wcmdp_model as wm


def patients(count, spread, calls, **aim):
    rng, arms = np.random.default_rng(1), []
    for k in range(count):
        lapse, back = np.array([0.5, 0.6]) + spread * rng.uniform(-1, 1, 2)
        wait = wm.Action("wait", [[1 - lapse, lapse], [0.1, 0.9]], [1, 0])
        call = wm.Action("call", [[1 - lapse, lapse], [back, 1 - back]], [1, 0], {"calls": 1})
        arms.append(wm.Arm(f"p{k}", ["on", "off"], [wait, call]))
    targets = [wm.Target(arm.name, arms=arm.name, **aim) for arm in arms]
    return wm.Model(arms, [wm.Budget("calls", calls)], targets=targets)


@pytest.mark.parametrize(
    "model",
    [
        patients(10, 0, 2, actions="call", at_most=0.2),
        patients(20, 0.3, 4, actions="call", at_most=0.22),
        patients(15, 0.3, 3, actions="call", at_least=0.12),
        patients(10, 0.2, 2, states="off", at_most=0.8),
    ],
    ids=["equal caps", "caps", "floors", "states"],
)
@pytest.mark.parametrize("policy", ["lagrangian", "tuned"])
def test_they_are_met_for_at_least_what_id_earns(model, policy):
    runs = {"steps": 500, "warmup": 20, "replications": 1, "workers": 1}
    ours, theirs = wm.compare(model.solve(), [policy, "id"], **runs).results.values()
    assert (ours.policy, ours.missed) == (policy, [])
    assert ours.mean > theirs.mean
