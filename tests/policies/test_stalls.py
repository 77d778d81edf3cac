"""Synthetic models on which a policy could settle for nothing."""

import pytest

import wcmdp_model as wm


@pytest.mark.parametrize("policy", ["lagrangian", "tuned"])
def test_work_is_started_though_its_first_step_only_ties_with_idling(policy):
    skip, serve = wm.Action("skip", "cold"), wm.Action("serve", "warm", [0, 1], {"crew": 1})
    units = wm.Arm("unit", ["cold", "warm"], [skip, serve], count=100)
    solution = wm.Model([units], [wm.Budget("crew", 50)]).solve()
    assert wm.simulate(solution, policy, steps=50, warmup=20, replications=1).mean == 0.5


def test_lp_update_plans_further_where_it_would_stall():
    """Twelve stages, each with one right action. The numbers are those of Hong and others."""

    def action(name, works):
        right = [(stage in {0, 2, 4, 5, 6, 7, 8}) == works for stage in range(12)]
        onward = {9: {10: 0.5, 5: 0.5}, 11: 9}
        moves = {s: onward.get(s, s + 1) if right[s] else 0 for s in range(12)}
        return wm.Action(name, moves, [s >= 5 and right[s] for s in range(12)], {"crew": works})

    job = wm.Arm("job", range(12), [action("wait", 0), action("work", 1)], count=1000)
    solution = wm.Model([job], [wm.Budget("crew", 500)]).solve()
    length = {"steps": 50, "warmup": 100, "replications": 1}
    assert wm.simulate(solution, "lp-update", **length).mean > 0.95
    assert wm.simulate(solution, "lp-update:horizon=5", **length).mean < 0.05
