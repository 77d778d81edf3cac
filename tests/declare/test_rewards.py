import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import wcmdp_model as wm

pytestmark = pytest.mark.filterwarnings("error::wcmdp_model.WcmdpWarning")

MOVES = np.array([[0.75, 0.25], [0, 1]])
EARNED = [[4, -8], [np.nan, 2]]  # the move from 1 to 0 cannot happen
RESIDUE = 1 - 0.7 - 0.3


def declared(to, reward):
    return wm.Model([wm.Arm(0, range(len(to)), [wm.Action(0, to, reward)])])


def from_arrays(to, reward):
    return wm.Model.from_arrays(
        np.array(to)[None, :, None], np.array(reward)[None, :, None], None, []
    )


def from_tables(to, reward):
    tables = declared(np.eye(len(to)), reward).to_tables()
    rows = [(0, s, 0, t, chance) for (s, t), chance in np.ndenumerate(to)]
    tables["transitions"] = pd.DataFrame(rows, columns=tables["transitions"].columns)
    return wm.Model.from_tables(**tables)


every_way = pytest.mark.parametrize("make", [declared, from_arrays, from_tables])


@pytest.mark.parametrize(
    "reward",
    [
        EARNED,
        sparse.csr_array(EARNED),
        pd.DataFrame(EARNED).iloc[::-1, ::-1],
        {0: {0: 4, 1: -8}, 1: 2},
        lambda state, target, scale=1: scale * EARNED[state][target],
        lambda state, step=1: 1 + state * step,
    ],
)
def test_a_reward_by_next_state_is_its_expectation(reward):
    assert declared(MOVES, reward).flat.rewards.tolist() == [1, 2]


@given(st.integers(0, 1000))
def test_arrays_by_next_state(seed):
    random = np.random.default_rng(seed)
    moves, rewards = random.dirichlet(np.ones(3), (2, 3, 2)), random.normal(size=(2, 3, 2, 3))
    flat = wm.Model.from_arrays(0.999 * moves, rewards, None, []).flat
    assert flat.rewards == pytest.approx(np.einsum("tsan,tsan->tsa", moves, rewards).ravel())


@pytest.mark.parametrize(
    ("reward", "message"),
    [
        ({0: {0: 1}, 1: 0}, "state 0: no reward is given for the move to 1"),
        ([[1, 2, 3]] * 2, r"reward has shape \(2, 3\)"),
        ([0, -np.inf], "state 1: no action is allowed"),
        ([[0, -np.inf], [0, 0]], "state 0: no action is allowed"),
    ],
)
def test_slips_in_rewards(reward, message):
    with pytest.raises(wm.ModelError, match=message):
        declared(MOVES, reward)


def test_minus_infinity_forbids_the_action(tmp_path):
    def model(**fix):
        return wm.Model([wm.Arm(0, [0, 1], [wm.Action(0, MOVES), wm.Action(1, **fix)])])

    expected = model(to=0, reward=3, only_in=[1])
    assert model(to={1: 0}, reward=[-np.inf, 3]) == expected
    assert model(to={1: 0}, reward=[[-np.inf] * 2, [3, -np.inf]]) == expected
    moves, rewards = np.stack([MOVES, [[0, 0], [1, 0]]], axis=1), np.array([[0, -np.inf], [0, 3]])
    for shaped in rewards, np.dstack([rewards] * 2):
        assert wm.Model.from_arrays(moves[None], shaped[None], None, []) == expected
    model(to=0, reward=[7, 3]).save(tmp_path)
    table = tmp_path / "actions.csv"
    table.write_text(table.read_text().replace("7.0", "-Inf"))
    assert wm.load(tmp_path) == expected


def test_orders_that_overfill_the_shelf_are_forbidden():
    def order(units):
        def left(stock):
            chances = stats.poisson.pmf(np.arange(stock + units, 0, -1) - 1, 3)
            return {0: 1 - chances.sum(), **dict(enumerate(chances, 1))}

        def reward(stock, kept):
            return 8 * (stock + units - kept) - 2 * units - 4 * (units > 0) - 0.5 * kept

        def earned(stock):
            return {k: reward(stock, k) for k in range(11)} if stock + units <= 10 else -np.inf

        return wm.Action(units, left, earned, {"truck": units})

    item = wm.Arm("item", range(11), list(map(order, range(21))), count=10)
    solution = wm.Model([item], [wm.Budget("truck", 25)]).solve()
    assert (solution.bound, solution.prices["truck"]) == pytest.approx((12.472023, 4.560148))


@every_way
@pytest.mark.parametrize("usual", [0, 10])
def test_a_rare_chance_of_a_huge_penalty_is_kept(make, usual):
    assert 1e-16 in make([[1, 1e-16], [1, 0]], [usual, -1e18]).flat.probabilities


@pytest.mark.parametrize("make", [declared, from_arrays])
def test_a_rare_move_counts_in_the_expected_reward(make):
    model = make([[1, 1e-16], [1, 0]], [[10, -1e18], [0, 0]])
    assert model.flat.rewards[0] == pytest.approx(-90)
    assert make([[1, RESIDUE], [1, 0]], [[10, -np.inf], [0, 0]]).flat.rewards[0] == 10


@every_way
@pytest.mark.parametrize("residue", [RESIDUE, -RESIDUE, 1 - 0.999 - 0.001, 0.2 * RESIDUE])
def test_a_residue_makes_no_leak(make, residue):
    assert make([[0.5, 0.5], [residue, 1]], [1e5, 1]).flat.next_states.tolist() == [0, 1, 1]


@every_way
@pytest.mark.parametrize(
    ("chance", "penalty", "message"),
    [(2.0**-60, -1e18, "looks like rounding"), (1e-16, 0, "no other way")],
)
def test_a_doubtful_drop_is_never_silent(make, chance, penalty, message):
    with pytest.warns(wm.WcmdpWarning, match=f"state '?0'?: .*{message}"):
        make([[1, chance], [0, 1]], [1, penalty])


def test_a_poisson_tail_is_kept_only_where_it_matters():
    moves = np.tile(stats.poisson.pmf(np.arange(40), 3), (40, 1))
    assert declared(moves, np.arange(40)).flat.probabilities.min() > 1e-15
    assert declared(moves, [1] * 39 + [-1e28]).flat.next_states.max() == 39
