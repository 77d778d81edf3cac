import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from helpers import shared
from wcmdp_model.fitting.estimators.likelihood import likelihood, maximise, per_step, spans_of
from wcmdp_model.fitting.records.history import Pairs
from wcmdp_model.support.arrays import offsets


def spans(rows, exact=()):
    """Each row is a model, a start, an end, a gap, and a list of (time, action)."""
    model, start, end, gap, events = zip(*rows, strict=True)
    at, action = np.array([event for own in events for event in own]).reshape(-1, 2).T
    first = offsets([len(own) for own in events])
    ends = map(np.array, (model, start, end, np.array(gap, float), model, model))
    pairs = Pairs(*ends, first, at, action.astype(int))
    return spans_of(pairs, pairs.arm, 0, np.array(exact, int))


@st.composite
def whole_steps(draw):
    actions = draw(st.lists(st.sampled_from([0, 0, 0, 1, 2]), min_size=1, max_size=12))
    return draw(st.integers(0, 1)), draw(st.integers(0, 2)), draw(st.integers(0, 2)), actions


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(whole_steps(), min_size=1, max_size=8), st.integers(0, 99))
def test_the_likelihood_and_its_gradient_are_those_of_plain_products(rows, seed):
    """State 2 is exact: the step before a move to it was spent elsewhere."""

    def plain(chances):
        logs = np.zeros(2)
        for model, start, end, actions in rows * 2:
            where = np.eye(3)[start]
            for action in actions[:-1]:
                where = where @ chances[model, action]
            where[2] *= not (end == 2 != start)
            logs[model] += np.log(where @ chances[model, actions[-1], :, end])
        return logs

    rng = np.random.default_rng(seed)
    chances, nudge = rng.dirichlet([3] * 3, (2, 3, 3)), 1e-7 * rng.normal(size=(2, 3, 3, 3))
    events = [(*row[:3], len(row[3]), [e for e in enumerate(row[3]) if e[1]]) for row in rows]
    logs, gradient = likelihood(chances, spans(events * 2, exact=[2]))
    assert logs == pytest.approx(plain(chances))
    change = (plain(chances + nudge) - plain(chances - nudge)) / 2
    assert (gradient * nudge).sum((1, 2, 3)) == pytest.approx(change, rel=1e-4, abs=1e-12)


def test_off_the_grid_an_action_lasts_a_step_or_until_the_next_action_or_reading():
    idle, act = rates = np.array([[[-0.3, 0.3], [0.1, -0.1]], [[-0.05, 0.05], [2, -2]]])
    found = spans([(0, 1, 0, 4.3, [(0.4, 1), (0.9, 1), (3.7, 1)])])
    product = expm(0.4 * idle) @ expm(1.5 * act) @ expm(1.8 * idle) @ expm(0.6 * act)
    logs, _ = likelihood(np.eye(2) + rates[None] / found.ticks_per_step, found)
    assert logs[0] == pytest.approx(np.log(product[1, 0]), abs=1e-4)


def test_many_distinct_gaps_merge_into_few():
    gaps = np.random.default_rng(0).uniform(1, 4, 30_000)
    found = spans([(0, 0, 1, gap, []) for gap in gaps])
    assert len(found.weight) < 200
    assert found.weight @ found.leg_ticks / found.ticks_per_step == pytest.approx(gaps.sum(), 1e-4)


def test_restricted_as_msm_is_the_heart_transplants_have_its_likelihood():
    visits = pd.read_csv(shared("heart-transplants/cav.csv"))
    after = visits.groupby("PTNUM").shift(-1).dropna(subset="state")
    before = visits.loc[after.index]
    columns = before["state"] - 1, after["state"].astype(int) - 1, after["years"] - before["years"]
    found = spans([(0, *row, []) for row in zip(*columns, strict=True)], exact=[3])
    rates = 0.1 * np.array([[-2, 1, 0, 1], [1, -3, 1, 1], [0, 1, -2, 1], [0, 0, 0, 0]])
    best = maximise(np.eye(4) + rates[None, None] / found.ticks_per_step, found)
    assert -2 * best.log_likelihood[0] == pytest.approx(3968.798, abs=0.01)
    assert per_step(best.chances, found)[0, 0, 1] == pytest.approx(
        [0.156, 0.567, 0.206, 0.072], abs=1e-3
    )
