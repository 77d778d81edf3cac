"""What a solver plug-in adds to the LP, or leaves out of its answer, is never passed over."""

import pyomo.environ as pyo
import pytest

import wcmdp_model as wm
from wcmdp_solvers.highs import Highs

pytestmark = pytest.mark.filterwarnings("error::wcmdp_model.WcmdpWarning")
BOUND = 0.75  # 15% of the pumps are fixed in a step, and each fix gives 5 steps up


def pumps(**time):
    wait = wm.Action("wait", [[0.8, 0.2], [0, 1]], reward=[1, 0])
    fix = wm.Action("fix", "up", cost={"crew": 1}, only_in="down")
    arm = wm.Arm("pump", ["up", "down"], [wait, fix], 100)
    return wm.Model([arm], [wm.Budget("crew", 15)], **time)


def changing(change):
    class Changing(Highs):
        def run(self, lp, options):
            change(lp, [variable for key, variable in lp.frequency.items() if "fix" in key])
            return super().run(lp, options)

    return Changing()


def capped(most):
    return lambda lp, fixes: lp.add_component("few", pyo.Constraint(expr=sum(fixes) <= most))


@pytest.mark.parametrize("time", [{}, {"horizon": 6}, {"discount": 0.5}])
@pytest.mark.parametrize(
    ("change", "name"),
    [
        (capped(0.01), "few"),
        (lambda _, fixes: [fix.setub(0.01) for fix in fixes], "frequency"),
        (lambda _, fixes: [fix.fix(0) for fix in fixes], "frequency"),
        (lambda lp, fixes: lp.reward.set_value(-sum(fixes)), "reward"),
    ],
)
def test_a_change_that_moves_the_optimum_is_refused(change, name, time):
    with pytest.raises(wm.SolverError, match=f"changed '{name}' in the LP.*Budget or a Target"):
        pumps(**time).solve(changing(change))


def test_a_change_that_leaves_the_optimum_is_named():
    with pytest.warns(wm.WcmdpWarning, match="changed 'few'.*policies do not follow"):
        assert pumps().solve(changing(capped(0.5))).bound == pytest.approx(BOUND)


def test_a_plug_in_that_changes_nothing_hears_nothing():
    assert pumps().solve(changing(lambda *_: None)).bound == pytest.approx(BOUND)


def test_an_answer_that_is_replaced_says_so():
    class Thrifty(Highs):
        def solve(self, model):
            return super().solve(model.with_limits({"crew": 5}))

    with pytest.warns(wm.WcmdpWarning, match="wrong answer.*replaced by .* 'decomposition'"):
        solution = pumps().solve(Thrifty())
    assert (solution.bound, solution.polished) == (pytest.approx(BOUND), True)


def test_missing_duals_are_not_read_as_prices_of_0():
    class NoDuals(Highs):
        def run(self, lp, options):
            results = super().run(lp, options)
            lp.dual.clear()
            return results

    with pytest.raises(wm.SolverError, match=r"gave no duals.*'highs' solves this model"):
        pumps().solve(NoDuals())
