"""Declaring signals, jobs, rests, rates and caps, and keeping them in every format."""

import math
import pickle

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcmdp_model as wm
from helpers import solve
from seasons import Drawn, districts, machine, overhauls, storm, summer_works

CREW = [wm.Budget("crew", 8)]
WEATHER = wm.Signal("weather", ["dry", "wet"], [[0.7, 0.3], [0.4, 0.6]])


def under(*budgets, arm=None, **more):
    return wm.Model([arm or machine()], budgets or CREW, **more)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (
            lambda: under(arm=machine(wm.by_signal({"dry": 1})), signal=WEATHER),
            "'fix'.*leaves out.*'wet'",
        ),
        (
            lambda: under(arm=machine(wm.by_signal({"dry": 1, "wte": 2})), signal=WEATHER),
            "'wte'.*'wet'",
        ),
        (lambda: under(arm=machine(wm.by_signal({"dry": 1}))), "give it signal="),
        (lambda: under(arm=machine(wm.by_step(lambda t: 1))), "needs a horizon"),
        (lambda: under(arm=machine(wm.by_step([1, -1])), horizon=3), "not negative.*at step 1"),
        (
            lambda: under(wm.Budget("crew", wm.by_signal({"dry": 1})), signal=WEATHER),
            "'crew'.*'wet'",
        ),
        (lambda: under(*CREW, wm.Budget("north", 1, within="crwe")), "unknown budget 'crwe'"),
        (lambda: under(*CREW, wm.Budget("n", 1, within="crew", arms="north")), "unknown.*'north'"),
        (lambda: under(arm=machine(run_in=["good"])), "'worn': no free action"),
        (lambda: wm.Budget("crew", 1, carry_over=True, overtime=1), "both overtime and carry_over"),
        (lambda: wm.Signal("s", [1, 2], [[0.5, 0.4], [1, 0]]), "value 1: probabilities sum to 0.9"),
        (lambda: under(signal=wm.Signal("s", [1, 2], [[0.5, 0.5], [0, 1]])), "cannot go both ways"),
        (
            lambda: under(signal=wm.Signal("s", [1, 2], [[1, 0], [0, 1]], memory=10**8), horizon=9),
            "less memory",
        ),
        (
            lambda: under(targets=[wm.Target("t", "worn", at_most=1, weights={"machine#1": 2})]),
            "#2' has no weight",
        ),
        (lambda: wm.lasting(machine(), {"fx": 2}), "unknown action 'fx'"),
        (lambda: wm.rates([[0.9, 0.1], [0, 1]]), "For chances, leave out rates"),
    ],
)
def test_bad_input_is_named(declare, message):
    with pytest.raises(wm.ModelError, match=message):
        declare()


def test_rates_have_the_closed_form():
    leaving = 0.3 / 0.8 * (1 - math.exp(-0.8 * 2))
    assert wm.rates({"up": {"down": 0.3}, "down": {"up": 0.5}}, 2)["up"]["down"] == pytest.approx(
        leaving
    )
    assert wm.rates([[-1, 1], [0, 0]]).tolist() == [
        pytest.approx([1 / math.e, 1 - 1 / math.e]),
        [0, 1],
    ]


def always(arm, steps):
    """Its actions, where each in turn is taken whenever it is allowed."""

    class Eager(wm.Policy):
        takes_variation = True

        def choose(self, states, limits):
            flat = self.model.flat
            return flat.actions[flat.first_row[flat.arm_offsets + states + 1] - 1]

    seasons = wm.Signal("season", range(4))
    model = wm.Model([arm], [wm.Budget("crew", 1)], horizon=steps, signal=seasons)
    return [int(step.usage[0]) for step in wm.iterate(solve(model), Eager)]


@pytest.mark.parametrize(
    "wrapped",
    [
        lambda arm: wm.lasting(wm.resting(arm, {"fix": 2}), {"fix": 3}),
        lambda arm: wm.resting(wm.lasting(arm, {"fix": 3}), {"fix": 2}),
    ],
)
def test_a_rest_follows_the_end_of_a_job(wrapped):
    assert always(wrapped(machine(count=1)), 7) == [1, 1, 1, 0, 0, 1, 1]


def test_a_job_goes_on_when_it_could_not_begin():
    fix = wm.Action("fix", "on", 0, {"crew": 1}, wm.by_signal(lambda season: season == 1))
    arm = wm.lasting(wm.Arm("a", ["on"], [wm.Action("run", "on", 1), fix]), {"fix": 2})
    assert always(arm, 7) == [0, 1, 1, 0, 0, 1, 1]


def test_a_function_of_the_step_follows_a_longer_horizon():
    arm, budget = (
        machine(wm.by_step(lambda t: 1.05**t)),
        wm.Budget("crew", wm.by_step(lambda t: 8 + t)),
    )
    short = under(budget, arm=arm, horizon=3).with_limits({})
    assert short.with_time(9) == under(budget, arm=arm, horizon=9)


@settings(max_examples=12)
@given(seed=st.integers(0, 10_000))
def test_every_format_keeps_every_feature(seed, tmp_path_factory):
    model, folder = Drawn(seed).model(), tmp_path_factory.mktemp("formats")
    model.save(folder / "tables")
    made = wm.plan(solve(model), "idle")
    made.save(folder / "plan")
    opened = wm.load_plan(folder / "plan").solution
    assert pickle.loads(pickle.dumps(model)) == model == opened.model
    assert solve(wm.load(folder / "tables")).bound == pytest.approx(opened.bound, rel=1e-7)
    assert opened.at(0).row_values == pytest.approx(made.solution.at(0).row_values)


@pytest.mark.parametrize("model", [summer_works(), storm(4), overhauls(), districts(2, True)])
def test_a_workbook_holds_the_same_model(model, tmp_path):
    model.save(tmp_path / "model.xlsx")
    assert wm.load(tmp_path / "model.xlsx") == model


def table(text):
    header, *rows = (line.split(",") for line in text.split())
    return pd.DataFrame(rows, columns=header)


def test_tables_as_a_user_would_type_them():
    typed = wm.Model.from_tables(
        table("""type,state,action,signal,next_state,probability
            m,up,run,,up,0.9 m,up,run,,down,0.1 m,up,run,wet,up,0.5 m,up,run,wet,down,0.5
            m,down,run,,down,1 m,down,fix,dry,up,1"""),
        table(
            """state,action,step,reward,crew,lasts,rest up,run,,1,,, down,run,,0,,,
            ,fix,,-1,1,2,1 ,fix,0,-3,1,,"""
        ),
        table("arm,type,count,group,area a,m,4,north,3 b,m,6,south,1"),
        table(
            "budget,signal,limit,overtime,within,group crew,,2,5,, crew,wet,1,,, n,,1,,crew,north"
        ),
        settings=table("setting,value horizon,5"),
        targets=table("target,state,at_most,weight down,down,0.83,area"),
        signal=table("signal,value season,dry season,wet"),
    )
    runs = wm.by_signal({"dry": [[0.9, 0.1], [0, 1]], "wet": [[0.5, 0.5], [0, 1]]})
    when = wm.by_signal({"dry": ["down"], "wet": []})
    actions = [
        wm.Action("run", runs, [1, 0]),
        wm.Action("fix", "up", wm.by_step([-3, -1]), {"crew": 1}, when),
    ]
    arms = [
        wm.Arm(name, ["up", "down"], actions, n, group=g)
        for name, n, g in (("a", 4, "north"), ("b", 6, "south"))
    ]
    declared = wm.Model(
        [wm.lasting(wm.resting(arm, {"fix": 1}), {"fix": 2}) for arm in arms],
        [
            wm.Budget("crew", wm.by_signal({"dry": 2, "wet": 1}), overtime=5),
            wm.Budget("n", 1, within="crew", arms="north"),
        ],
        5,
        targets=[wm.Target("down", "down", at_most=0.83, weights={"a": 3, "b": 1})],
        signal=wm.Signal("season", ["dry", "wet"]),
    )
    assert solve(typed).bound == pytest.approx(solve(declared).bound, rel=1e-7)
