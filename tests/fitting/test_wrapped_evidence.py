"""The evidence of a fit follows its arms through `hidden`, `resting`, `lasting` and `product`."""

import numpy as np
import pytest

import misread
import wcmdp_model as wm

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp_model.WcmdpWarning")


@pytest.fixture(scope="module")
def found():
    return wm.fit(misread.log(0, 100, 2, effect=0.5, calls="random"), idle="wait")


def arm_of(found, count=20_000, shift=0.0):
    moves = found.transitions.pivot_table("probability", ["action", "state"], "next_state")
    actions = [
        wm.Action(
            name, moves.loc[name].fillna(0).to_numpy() * (1 - shift) + shift / 2, [3, 1], cost
        )
        for name, cost in (("wait", {}), ("call", {"calls": 1}))
    ]
    return wm.Arm("patient", ["0", "1"], actions, count=count)


def forecast(found, arm, policy="id", runs=4):
    model = wm.Model([arm], [wm.Budget("calls", 2)], evidence=found.evidence)
    return wm.forecast(model.solve(), policy, steps=4, replications=runs, workers=1)


def hidden(arm):
    return wm.hidden(arm, "call", memory=6)


def test_a_hidden_arm_has_the_band_of_the_same_arm_in_plain_sight(found):
    """So few are called that hiding the arms changes nothing, and so many that luck is slight."""
    plain, unseen = (
        forecast(found, wrap(arm_of(found)), runs=40) for wrap in (lambda a: a, hidden)
    )
    assert (plain["high reward"] - plain["low reward"])[1] > 0.1
    for end in "low reward", "high reward":
        assert unseen[end][:4].tolist() == pytest.approx(plain[end][:4].tolist(), abs=0.02)


def test_a_look_finds_what_the_drawn_truth_implies(found):
    from wcmdp_model.simulation.truth import doubt_of

    arm, budgets = arm_of(found, 5), [wm.Budget("calls", 2)]
    models = [wm.Model([each], budgets, evidence=found.evidence) for each in (arm, hidden(arm))]
    plain, unseen = (doubt_of(m.flat, m.evidence).draw(1, 1).on_average(m.flat) for m in models)
    moves = plain.transitions(plain.block(0, 1)).toarray().reshape(2, 2, 2)  # [state, action, next]
    state = list(unseen.labels.states[0]).index("1 (call 3 ago)")
    row = unseen.first_row[state] + 1
    chances = unseen.probabilities[unseen.first_entry[row] : unseen.first_entry[row + 1]]
    assert chances == pytest.approx(moves[1, 1] @ np.linalg.matrix_power(moves[:, 0], 2))


@pytest.mark.parametrize(
    "wrap",
    [
        hidden,
        lambda arm: wm.resting(arm, 2),
        lambda arm: wm.lasting(arm, {"call": 3}),
        lambda arm: wm.resting(wm.lasting(arm, {"call": 2}), 2),
        lambda arm: wm.resting(hidden(arm), 2),
    ],
)
def test_derived_rows_are_traced_and_edited_ones_are_not(found, wrap):
    assert " rows " not in forecast(found, wrap(arm_of(found, 9))).attrs["bands"]
    assert " rows " in forecast(found, wrap(arm_of(found, 9, shift=0.1))).attrs["bands"]


def test_combined_arms_say_what_their_bands_leave_out(found):
    bands = forecast(found, wm.product([arm_of(found, 1)], count=9)).attrs["bands"]
    assert "leave out sampling error" in bands
    assert "Edited" not in bands
