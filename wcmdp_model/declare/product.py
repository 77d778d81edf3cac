"""`product`: one arm made of several parts, which change independently of each other."""

import functools
import itertools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..errors import ModelError
from ..support.arrays import Floats
from ..support.memory import require_memory
from ..support.presentation.text import first_repeat, quoted
from ..support.settings import whole_number
from .dsl import Action, Arm
from .from_arms import compile_arms
from .short_forms import Reader, SlipError, number_from
from .varying import When
from .wrapping import following, terminal_of


def product(
    parts: Iterable[Arm],
    name: Hashable = "machine",
    *,
    reward: Any = 0,
    at_once: int = 1,
    count: int = 1,
    start: Hashable | Mapping[Any, int] = None,
    group: Hashable = None,
) -> Arm:
    """An arm whose state is a tuple, with the state of each of `parts`.

    A part's first action is what it does when it is left alone, and the arm's first action leaves
    them all alone. Each other action works on up to `at_once` parts, and has a name such as
    'mend pump' or 'mend pump + oil motor'. The parts' rewards, costs and terminal values add up.
    `reward` is added too. It is written like an action's, most often as a function of the tuple.

    `count`, `start` and `group` are those of `Arm`. By default each part begins in its own start.
    """
    listed, where = _checked(parts, name), f"Arm {quoted(name)}"
    at_once = whole_number(at_once, f"{where}: at_once", 1, ModelError)
    choices = list(_choices(listed, at_once))
    entries = math.prod(len(part.states) for part in listed) * len(choices) * 2 ** len(listed)
    require_memory(30.0 * entries, f"{where}, with its {len(listed)} parts,", "Use fewer states.")
    states = list(itertools.product(*(part.states for part in listed)))
    try:
        shared = Reader(states).values(reward, "reward", "Add it.")
        extra = np.array([number_from(shared(state), "the reward") for state in states])
    except SlipError as slip:
        raise ModelError(f"{where}: {slip}") from None
    names = [_name_of(listed, choice) for choice in choices]

    def built(when: When) -> list[Action]:
        laws = [_laws(part._at(when)) for part in listed]
        taken = ([own[action] for own, action in zip(laws, c, strict=True)] for c in choices)
        return [_joint(label, own, extra) for label, own in zip(names, taken, strict=True)]

    actions = following([own for part in listed for own in part._varying], names, built)
    if start is None:
        start = tuple(part.states[part._starts[0][0]] for part in listed)
    terminal = _summed([np.array(terminal_of(part)) for part in listed])
    return Arm(name, states, actions, count, start, terminal, group)


def _checked(parts: Iterable[Arm], name: Hashable) -> list[Arm]:
    listed, where = list(parts) if isinstance(parts, Iterable) else [], f"Arm {quoted(name)}"
    if not listed or not all(isinstance(part, Arm) for part in listed):
        raise ModelError(
            f"{where}: parts must be a list of Arm objects, not {quoted(parts)[:100]}."
        )
    if (repeat := first_repeat(str(part.name) for part in listed)) is not None:
        raise ModelError(f"{where}: two parts are called {quoted(repeat)}. Rename one.")
    for part in (part for part in listed if part.count != 1):
        raise ModelError(
            f"{where}: the part {quoted(part.name)} has a count of {part.count:,}. List each part "
            "once, and give the number of whole arms to product."
        )
    return listed


def _choices(parts: Sequence[Arm], at_once: int) -> Iterable[tuple[int, ...]]:
    """An action for each part."""
    for size in range(min(at_once, len(parts)) + 1):
        for worked in itertools.combinations(range(len(parts)), size):
            own = (range(1, len(p.actions)) if k in worked else [0] for k, p in enumerate(parts))
            yield from itertools.product(*own)


def _name_of(parts: Sequence[Arm], choice: Sequence[int]) -> Hashable:
    work = [f"{p.actions[a].name} {p.name}" for p, a in zip(parts, choice, strict=True) if a]
    return " + ".join(work) or parts[0].actions[0].name


class _Law(NamedTuple):
    """One action of one part, by state."""

    moves: Any
    rewards: Floats  # -inf where it is not allowed
    costs: dict[str, Floats]


def _laws(part: Arm) -> list[_Law]:
    budgets = tuple(dict.fromkeys(name for row in part._rows for name, _ in row.costs))
    flat, laws = compile_arms([part], budgets, overtime=True), []
    moves, states = flat.transitions(flat.block(0, 1)), np.array([row.state for row in part._rows])
    for action in range(len(part.actions)):
        rows = np.flatnonzero(flat.actions == action)
        shape = len(part.states), len(states)
        taken = scipy.sparse.csr_array((np.ones(len(rows)), (states[rows], rows)), shape)
        costs = dict(zip(budgets, (taken @ flat.costs).T, strict=True))
        laws.append(
            _Law(
                taken @ moves, np.where(taken.sum(axis=1) > 0, taken @ flat.rewards, -np.inf), costs
            )
        )
    return laws


def _joint(name: Hashable, laws: Sequence[_Law], extra: Floats) -> Action:
    moves = functools.reduce(
        lambda a, b: scipy.sparse.kron(a, b, "csr"), (law.moves for law in laws)
    )
    budgets = dict.fromkeys(budget for law in laws for budget in law.costs)
    costs = {
        b: _summed([law.costs.get(b, np.zeros(len(law.rewards))) for law in laws]) for b in budgets
    }
    rewards = _summed([law.rewards for law in laws]) + extra
    return Action(name, moves, rewards, costs)


def _summed(by_part: Sequence[Floats]) -> Floats:
    """For each joint state, the sum of its parts' figures."""
    return np.ravel(functools.reduce(np.add.outer, by_part))
