import attrs
import pytest

import wcmdp_model as wm
from applied import queues
from helpers import patient, solve, workshop
from wcmdp_examples import buses
from wcmdp_model.acting.recipe import Recipe
from wcmdp_model.studies.ranking import Standing, ranked, standing


def mortal():
    return solve(wm.Model([patient()], [wm.Budget("crew", 2)]))


def test_compare_plan_and_report_say_that_the_long_run_cannot_rank(tmp_path):
    with pytest.warns(wm.WcmdpWarning, match="long run cannot rank"):
        plan = wm.plan(mortal(), steps=50, warmup=300)
    assert plan.policy == "lagrangian"
    assert plan.comparison.tied == list(plan.comparison.results)[1:]
    assert "cannot rank" in str(plan.comparison)
    assert "cannot rank" in str(wm.plan(mortal(), "idle"))
    with pytest.warns(wm.WcmdpWarning, match="cannot rank"):
        wm.write_report(mortal(), tmp_path / "page.html", steps=20)
    assert 'class="alert">The long run cannot rank' in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore:The long run cannot rank")
@pytest.mark.parametrize(
    ("lineup", "best"),
    [
        (["erc", "lagrangian"], "lagrangian"),
        ({"lagrangian": "idle", "zebra": "lagrangian"}, "zebra"),
        (["idle", "erc", "priority"], "priority"),
    ],
)
def test_a_tie_is_never_broken_by_name(lineup, best):
    assert wm.compare(mortal(), lineup, steps=20, warmup=300).best == best


def result(name, batch_means):
    """A run of one step to a batch, against a bound of 0.5."""
    solution = workshop().solve()
    run = wm.simulate(solution, name, steps=len(batch_means), replications=1, batch=1)
    run._tallies[0].rewards[:, 0] = batch_means
    run._tallies[0].regrets[:] = solution.bound - run._tallies[0].rewards[:, 0]
    return attrs.evolve(run)  # without the figures that it has cached


@pytest.mark.parametrize(
    ("lead", "noise", "best", "verdict"),
    [
        (0.0001, 0.001, "lagrangian", Standing.TIED),
        (0.0001, 0.1, "erc", Standing.UNDECIDED),
        (0.002, 0.001, "erc", Standing.APART),
    ],
)
def test_the_recommended_policy_takes_the_lead_only_in_a_tie(lead, noise, best, verdict):
    rival = result("erc", [0.4 + lead + noise, 0.4 + lead - noise] * 10)
    results = [rival, result("lagrangian", [0.4] * 20)]
    idle = result("idle", [0.0] * 20)
    first, second = ranked([Recipe.of(run.policy) for run in results], results, idle)
    assert first.policy == best
    assert standing(second, first, idle) is verdict


def test_a_noisy_run_is_not_called_a_tie():
    lineup = ["lagrangian", "priority", "id"]
    comparison = wm.compare(buses.model.solve(), lineup, steps=3000, warmup=1500, replications=2)
    assert (comparison.tied, comparison.undecided) == (["priority"], ["id"])
    assert "too noisy to judge it against 'id'" in " ".join(str(comparison).split())


def test_a_cost_model_shows_each_cost_above_the_bound(tmp_path):
    solution = queues(199).solve()
    comparison = wm.compare(solution, {"lagrangian": "lagrangian:busy_days=false"}, steps=4000)
    cost, least = -comparison.results["lagrangian"].mean, -solution.bound
    share = comparison.to_frame().loc["lagrangian", "cost_above_bound"]
    assert share == pytest.approx(cost / least - 1)
    assert comparison.captured("lagrangian") > 0.9
    assert share > 0.4
    assert f"{share:.1%}" in str(comparison)
    assert f"{share:.2%}" in str(comparison.results["lagrangian"])
    wm.write_report(queues(7), tmp_path / "page.html", steps=20)
    assert (tmp_path / "page.html").read_text("utf-8").count("ost above bound<") == 2


def test_a_reward_model_shows_no_cost():
    comparison = wm.compare(workshop().solve(), ["id"], steps=20)
    assert comparison.results["id"].cost_above_bound is None
    assert "above bound" not in str(comparison)
