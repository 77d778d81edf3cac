import attrs
import pytest

import wcmdp_model as wm
from seasons import machine


class Cheat(wm.Policy):
    def choose(self, states, limits):
        states.setflags(write=True)
        states[:] = 0
        states.setflags(write=False)
        return 0 * states


def solved():
    return wm.Model([machine()], [wm.Budget("crew", 2)], horizon=30).solve()


def test_a_policy_that_beats_the_bound_is_an_error_and_never_the_winner():
    with pytest.raises(wm.PolicyError, match=r"'Cheat' earns 30, which beats the bound"):
        wm.compare(solved(), ["priority", Cheat], replications=5, workers=1)


def test_a_bound_that_is_slightly_too_low_is_noticed():
    solution = solved()
    wrong = solution._certified._replace(bound=0.97 * solution.bound)
    with pytest.raises(wm.PolicyError, match="beats the bound"):
        wm.simulate(attrs.evolve(solution, certified=wrong), "priority", replications=30, workers=1)


def test_a_disaster_too_rare_to_be_seen_is_no_cheat():
    run = wm.Action("run", [[1 - 1e-7, 1e-7], [1, 0]], [1, -1e6])
    solution = wm.Model([wm.Arm("dam", ["sound", "burst"], [run], 10)], horizon=5).solve()
    assert wm.simulate(solution, "idle", replications=20, workers=1).mean > solution.bound + 0.3
