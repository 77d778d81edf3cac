"""`hidden`: an arm whose state is seen only when certain actions are taken.

An action a that finds the state s leaves, k steps later, the belief b = e_s P_a P_idle^(k-1).
So (s, a, k) is all that is known, and serves as the state. There an action earns b·r, and one that
looks leads to (s', a', 1) with chance b(s'). With two states and one such action, this is the
collapsing bandit of Mate, Killian, Xu, Perrault and Tambe (2020), arXiv:2007.04432.
"""

import warnings
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from ..errors import ModelError, WcmdpWarning
from ..support.arrays import Bools, Floats
from ..support.memory import require_memory
from ..support.presentation.text import listing, quoted
from ..support.settings import whole_number
from .built_labels import hidden_label, is_hidden, is_running
from .dsl import Arm
from .wrapping import Outcome, action_numbers, checked, rebuilt

_MOST_DRIFT = 0.05  # in total variation, from a belief at the end of memory to where it would go
_FAR_AHEAD = 4096  # steps


class _Law(NamedTuple):
    """The wrapped arm. Each array is by [action, state]; `moves` has the next state too."""

    moves: Floats
    rewards: Floats
    allowed: Bools

    @classmethod
    def of(cls, arm: Arm) -> "_Law":
        shape = len(arm.actions), len(arm.states)
        law = cls(np.zeros((*shape, shape[1])), np.zeros(shape), np.zeros(shape, bool))
        for row in arm._rows:
            here = row.action, row.state
            law.moves[here][list(row.next_states)] = row.probabilities
            law.rewards[here], law.allowed[here] = row.reward, True
        return law

    def surely_allowed(self, belief: Floats) -> Bools:
        return np.asarray(self.allowed[:, belief > 0].all(axis=1))


def hidden(arm: Arm, seen_by: Iterable[Hashable] | Hashable, memory: int = 30) -> Arm:
    """An arm whose state is seen only by those actions. Its one other action is the idle one.

    The state 'lapsed (call 3 ago)' says that a call 3 steps ago found the arm lapsed, before the
    call had any effect. After `memory` steps the belief stops changing: 'lapsed (call 30+ ago)'.
    Start states are known: 'lapsed (0 ago)'. A target may ask for 'last seen lapsed'.

    Rewards and terminal values are expected ones. An action is allowed only where every state that
    the arm may be in allows it.

    Args:
        seen_by: The names of the actions that show the state.
    """
    arm = checked(arm, "hidden", overtime=False)
    where, n = f"Arm {quoted(arm.name)}", len(arm.states)
    if arm._varying:
        raise ModelError(
            f"{where}: a hidden arm cannot vary by signal or by step, since its beliefs would then "
            "depend on the whole past. Give it its usual data."
        )
    memory = whole_number(memory, f"{where}: memory", 1, ModelError)
    if any(map(is_hidden, arm.states)):
        raise ModelError(f"{where} is already hidden. Call hidden once, with all of seen_by.")
    if any(map(is_running, arm.states)):
        raise ModelError(
            f"{where} has jobs that last, and those are always seen. Write "
            "lasting(hidden(arm, ...), ...) instead."
        )
    looks = action_numbers(arm, seen_by, "seen_by")
    require_memory(
        n * len(arm.actions) * (8 * n + 200 * len(arm._rows) * memory),
        f"{where}, hidden with a memory of {memory:,},",
        "Use a shorter memory, or fewer states.",
    )
    law, costs = _Law.of(arm), _costs(arm)
    idle = _idle_action(arm, looks, law)

    def label(state: int, action: int | None, since: int) -> str:
        name = None if action is None else arm.actions[action].name
        return hidden_label(arm.states[state], name, min(since, memory), memory)

    sightings: list[tuple[int, int | None]] = [(state, None) for state, _ in arm._starts]
    sightings += [(row.state, row.action) for row in arm._rows if row.action in looks]
    beliefs: dict[str, Floats] = {}
    outcomes: list[dict[Hashable, Outcome]] = [{} for _ in arm.actions]
    for seen, by in sightings:
        belief = 1.0 * (np.arange(n) == seen) if by is None else law.moves[by, seen]
        for since in range(0 if by is None else 1, memory + 1):
            beliefs[known := label(seen, by, since)] = belief
            for action in np.flatnonzero(law.surely_allowed(belief)).tolist():
                to: dict[Hashable, float] = (
                    {label(seen, by, since + 1): 1.0}
                    if action == idle
                    else {label(s, action, 1): p for s, p in enumerate(belief.tolist()) if p}
                )
                reward = float(belief @ law.rewards[action])
                outcomes[action][known] = Outcome(to, reward, costs[action])
            belief = belief @ law.moves[idle]

    start: dict[Hashable, int] = {label(state, None, 0): count for state, count in arm._starts}
    oldest = [label(*sighting, memory) for sighting in sightings]
    _check_memory(arm, law, idle, {known: beliefs[known] for known in oldest})
    _warn_of_unusable(arm, law, [not own.keys() <= start.keys() for own in outcomes])
    terminal = [float(belief @ arm.terminal) for belief in beliefs.values()]
    return rebuilt(arm, list(beliefs), lambda *_: outcomes, start, terminal)


def _costs(arm: Arm) -> list[dict[str, float]]:
    """By action. An expected cost would let the real one break a budget."""
    costs: list[dict[str, float]] = [{} for _ in arm.actions]
    for row in arm._rows:
        for budget, cost in row.costs:
            if costs[row.action].setdefault(budget, cost) != cost:
                raise ModelError(
                    f"Arm {quoted(arm.name)}, action {quoted(arm.actions[row.action].name)}: its "
                    f"cost in {quoted(budget)} depends on the hidden state, so no plan could be "
                    "sure to keep the budget. Give it one cost, such as the largest."
                )
    return costs


def _idle_action(arm: Arm, looks: list[int], law: _Law) -> int:
    where = f"Arm {quoted(arm.name)}, seen_by"
    others = [action for action in range(len(arm.actions)) if action not in looks]
    if not others:
        raise ModelError(f"{where}: every action sees the state. Leave out the idle one.")
    if len(others) > 1:
        raise ModelError(
            f"{where}: only the idle action may leave the state unseen, but "
            f"{listing([arm.actions[action].name for action in others])} do. Add the rest to "
            "seen_by, or take them out of the arm."
        )
    action = arm.actions[others[0]]
    if action.cost or not law.allowed[others[0]].all():
        raise ModelError(
            f"{where}: {quoted(action.name)} is left as the idle action, so it must be free and "
            "allowed in every state. Make it so, or add an action that is and list this one."
        )
    return others[0]


def _warn_of_unusable(arm: Arm, law: _Law, usable: list[bool]) -> None:
    """`usable` says of each action whether it is ever surely allowed after the start."""
    for action, allowed, used in zip(arm.actions, law.allowed, usable, strict=True):
        if allowed.any() and not used:
            message = (
                f"Arm {quoted(arm.name)}, action {quoted(action.name)}: it is forbidden in some "
                "states, and the hidden arm is never sure to be in another, so it goes unused. "
                "Allow it in every state, with no effect where it is of no use."
            )
            warnings.warn(message, WcmdpWarning, stacklevel=3)


def _check_memory(arm: Arm, law: _Law, idle: int, oldest: dict[str, Floats]) -> None:
    """The `oldest` beliefs stand for all later ones, so they must be like them."""
    far = np.linalg.matrix_power(law.moves[idle], _FAR_AHEAD)
    drifts = {}
    for known, belief in oldest.items():
        allowed, possible = law.surely_allowed(belief), belief
        for _ in range(0 if law.allowed.all() else len(arm.states)):
            possible = np.sign(possible @ law.moves[idle])
            if (changed := law.surely_allowed(possible) != allowed).any():
                raise ModelError(
                    f"Arm {quoted(arm.name)}, state {quoted(known)}: whether "
                    f"{quoted(arm.actions[changed.argmax()].name)} is allowed still changes after "
                    "that many steps. Make memory longer, or allow the action in every state."
                )
        drifts[known] = np.abs(belief @ far - belief).sum() / 2
    if drifts[worst := max(drifts, key=drifts.__getitem__)] > _MOST_DRIFT:
        message = (
            f"Arm {quoted(arm.name)}: the belief stops at {quoted(worst)}, though its chances "
            f"would still move by {drifts[worst]:.2f}. Arms left alone for longer are misjudged. "
            "Make memory longer, unless it already covers the model's horizon."
        )
        warnings.warn(message, WcmdpWarning, stacklevel=3)
