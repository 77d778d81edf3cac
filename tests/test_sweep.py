"""Features that work alone must work together, or be refused with the reason.

The draws are seeded sets of two or three features, which between them hold every pair.
"""

import inspect
import itertools
import os
import re

import attrs
import numpy as np
import pytest

import wcmdp_model as wm
from features import FEATURES, shop_with
from plain_lp import plain_bound
from wcmdp_model.acting.policy import POLICIES, refusal_of, shown_to
from wcmdp_model.acting.recipe import Recipe

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")

REFUSALS = {  # the features that cannot meet, and what the error must say
    ("carry_over", "overtime"): "both overtime and carry_over",
    ("carry_over", "windows"): "both every and carry_over",
    ("overtime", "windows"): "both every and overtime",
    ("storm_damage", "hidden_states"): "a hidden arm cannot vary",
    ("rewards_by_step", "hidden_states"): "a hidden arm cannot vary",
    ("target_on_states", "hidden_states"): "last seen",
}


def draws(seed):
    """Each takes a pair that is still missing, and the third feature that adds most new pairs."""
    rng, names = np.random.default_rng(seed), [feature.__name__ for feature in FEATURES]
    missing = [set(pair) for pair in itertools.combinations(names, 2)]
    found = [list(pair) for pair in REFUSALS]
    missing = [missing[at] for at in rng.permutation(len(missing)) if not is_refused(missing[at])]
    while missing:
        options = [missing[0] | {name} for name in rng.permutation(names).tolist()]
        allowed = [option for option in options if not is_refused(option)]
        best = max(allowed, key=lambda option: sum(pair <= option for pair in missing))
        found.append(sorted(best, key=names.index))
        missing = [pair for pair in missing if not pair <= best]
    return found


def is_refused(names):
    return any(set(pair) <= set(names) for pair in REFUSALS)


def reported(drawn):
    """A report takes seconds. By default, it is made for enough draws to show every feature."""
    if os.environ.get("HYPOTHESIS_PROFILE") == "long":
        return drawn
    unseen, chosen = {feature.__name__ for feature in FEATURES}, []
    while unseen:
        chosen.append(max(drawn, key=lambda names: len(unseen & set(names))))
        unseen -= set(chosen[-1])
    return chosen


DRAWS = draws(int(os.environ.get("SWEEP_SEED", "0")))
WORKING = [names for names in DRAWS if not is_refused(names)]


def model_with(names):
    features = [feature for feature in FEATURES if feature.__name__ in names]
    return shop_with(features, seed=sum(map(len, names))).model()


def quick_policies(solution):
    for name in POLICIES.names():
        policy = wm.policy_class(name)
        if refusal_of(policy, solution):
            with pytest.raises(wm.PolicyError, match=r"cannot take this model: \w"):
                wm.simulate(solution, name)
        elif name != "exact" or policy.setup_effort(shown_to(policy, solution)) < 0.05:
            yield {"lagrangian": "lagrangian:busy_days=false"}.get(name, name)


def labels_of(model, step):
    by_arm = zip(model.flat.arm_types, step.states, strict=True)
    return [model.flat.labels.states[kind][state] for kind, state in by_arm]


def check_the_rules(model, step):
    """Only overtime, or jobs that were running when a storm came, may pass a limit."""
    labels, actions = labels_of(model, step), model.decode_actions(step.actions)
    running = [" left)" in label for label in labels]
    promised = [promise for promise in model.commitments if promise.step == step.t]
    for budget, used, limit in zip(model.budgets, step.usage, step.limits, strict=True):
        if used > limit + 1e-9 and budget.overtime is None:
            assert step.signal == "storm"
            assert not budget.carry_over
            assert actions.count("fix") <= sum(running) + len(promised)
    for promise in promised:
        arm = model.flat.arm_names().index(promise.arm)
        assert not running[arm]
        assert "rest" not in labels[arm]
        assert actions[arm] == "fix" or labels[arm].startswith("good") or "ago" in labels[arm]


@pytest.mark.parametrize("names", WORKING, ids="+".join)
def test_features_work_together(names, tmp_path):
    model = model_with(names)
    if (right := plain_bound(model)) is None:
        with pytest.raises(wm.ModelError, match=r"'\w+' cannot be met"):
            model.solve()
        return
    solution = model.solve()
    assert solution.bound == pytest.approx(right, rel=2e-6)

    steps = model.horizon or 8
    for policy in quick_policies(solution):
        for step in wm.iterate(solution, policy, steps=steps, seed=len(policy)):
            check_the_rules(model, step)

    model.save(tmp_path / "model")
    assert wm.load(tmp_path / "model") == model
    plan = wm.Plan(solution, Recipe.of("priority"))
    plan.save(tmp_path / "plan")
    for step in itertools.islice(wm.iterate(solution, "priority", steps=steps), 1, 3):
        today = dict(zip(model.flat.arm_names(), labels_of(model, step), strict=True))
        when = {"step": step.t, "signal": step.signal, "limits": step.limits}
        work = wm.decide(tmp_path / "plan", today, **when, why=True).set_index("arm")
        assert work["action"][list(today)].tolist() == model.decode_actions(step.actions)
        if not model.criterion.long_run and not model.shares:
            again = wm.decide(plan, today, **when, replan=True)
            assert again["crew"].sum() <= max(step.limits[0], step.usage[0]) or model.fines[0] < 1


@pytest.mark.parametrize("names", reported(WORKING), ids="+".join)
def test_features_reach_the_report(names, tmp_path):
    model = model_with(names)
    length = {} if not model.criterion.long_run else {"steps": 30}
    wm.write_report(model, tmp_path / "report.html", replications=3, workers=1, **length)
    page = re.sub(r"base64,[^\"]*", "", (tmp_path / "report.html").read_text("utf-8"))
    assert all(part.name in page for part in (*model.budgets, *model.shares))
    assert not re.search(r"\bnan\b", page)


@pytest.mark.parametrize("names", REFUSALS, ids="+".join)
def test_features_that_cannot_meet_are_refused_with_the_reason(names):
    with pytest.raises(wm.ModelError, match=REFUSALS[names]):
        model_with(names)


def test_every_feature_has_joined_the_sweep():
    source = inspect.getsource(inspect.getmodule(shop_with))
    covered_elsewhere = {"name", "states", "actions", "count", "evidence"}
    for kind in wm.Model, wm.Budget, wm.Target, wm.Arm:
        for field in attrs.fields(kind):
            if field.init and not field.kw_only and field.name not in covered_elsewhere:
                assert re.search(rf"\b{field.name}\b", source), field.name
    for name in wm.__all__:
        if inspect.isfunction(function := getattr(wm, name)):
            first = next(iter(inspect.signature(function).parameters))
            assert first != "arm" or f"wm.{name}(" in source, name
