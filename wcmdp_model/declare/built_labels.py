"""The states of `resting`, `lasting` and `hidden` as text, which survives tables and plans."""

import difflib
import re
from collections.abc import Collection, Hashable, Sequence

import numpy as np

from ..compiled.checks import RUNNING
from ..compiled.flat import FlatModel
from ..errors import ModelError
from ..support.arrays import Ints
from ..support.presentation.text import counted, quoted, unknown

_RESTING = re.compile(r"(.*) \(rest \d+\)", re.DOTALL)
_HIDDEN = re.compile(r"(.*) \((?:(.*) )?(\d+)\+? ago\)", re.DOTALL)
_SINCE = re.compile(r"(\d{1,18})\+?(?= ago\b)", re.IGNORECASE)
_LEFT = re.compile(r"(?<=\brest )(\d{1,18})", re.IGNORECASE)
_SAME_STEM = 0.8  # a likeness that a slip of the hand keeps, and the loss of the state does not


def resting_label(state: Hashable, left: int) -> Hashable:
    """Such as 'lapsed (rest 2)'. With no rest `left`, it is the state itself."""
    return f"{state!s} (rest {left})" if left else state


def running_label(state: Hashable, action: Hashable, left: int) -> str:
    """Such as 'worn (overhaul, 2 left)'. The steps that are `left` include this one."""
    return f"{state!s} ({action!s}, {left} left)"


def hidden_label(state: Hashable, action: Hashable | None, since: int, memory: int) -> str:
    """Such as 'lapsed (call 3 ago)'. What was known at the start has no action."""
    how = "" if action is None else f"{action!s} "
    return f"{state!s} ({how}{since}{'+' * (since == memory)} ago)"


def is_resting(label: Hashable) -> bool:
    return bool(_RESTING.fullmatch(str(label)))


def is_running(label: Hashable) -> bool:
    return bool(RUNNING.fullmatch(str(label)))


def is_built(label: Hashable) -> bool:
    """Whether it stands for another of the arm's states, while the arm rests or is worked on."""
    return is_resting(label) or is_running(label)


def is_hidden(label: Hashable) -> bool:
    return bool(_HIDDEN.fullmatch(_without_rest(str(label))))


def sighting_of(label: Hashable) -> tuple[str, str | None, int] | None:
    """The state, the action and the steps since, as `hidden_label` was given them; or None."""
    known = _HIDDEN.fullmatch(_without_rest(str(label)))
    return (known[1], known[2], int(known[3])) if known else None


def last_seen(state: Hashable) -> str:
    """What a target calls the hidden arms that were in `state` when last seen."""
    return f"last seen {state!s}"


def condition_of(label: Hashable) -> str:
    """The state that a resting arm, or one that is being worked on, is in."""
    return _without_rest(str(label))


def names_of(label: Hashable) -> set[str]:
    """Each name by which a target may ask for the state `label`."""
    names = {str(label), bare := _without_rest(str(label))}
    if known := _HIDDEN.fullmatch(bare):
        names.add(last_seen(_without_rest(known[1])))
    return names


def state_number(flat: FlatModel, arm: int, label: Hashable) -> int:
    """The position of `label` among the states of arm number `arm`."""
    states = flat.labels.states[int(flat.arm_types[arm])]
    if label not in states:
        where = f"Arm {quoted(flat.arm_name(arm))}"
        raise ModelError(f"{where}: {unknown_label('state', label, states)}")
    return states.index(label)


def state_numbers(flat: FlatModel, labels: Sequence[Hashable]) -> Ints:
    """`state_number`, for every arm."""
    if len(labels) != flat.n_arms:
        raise ModelError(f"Got {counted(len(labels), 'state')} for {flat.n_arms:,} arms.")
    return np.array([state_number(flat, *pair) for pair in enumerate(labels)])


def unknown_label(kind: str, label: object, known: Collection[object]) -> str:
    """`unknown`, but a count of steps is read as a number: '55 ago' is no slip for '5 ago'."""
    for count in _SINCE, _LEFT:
        if (typed := count.search(str(label))) and (runs := _runs(count, known)):
            stem = count.sub("#", str(label)).casefold()
            if near := difflib.get_close_matches(stem, runs, 1, _SAME_STEM):
                hint = _count_hint(int(typed[1]), runs[near[0]])
            else:
                fullest = runs[max(runs, key=len)]
                hint = f"Give the whole label, such as {quoted(fullest[max(fullest)])}."
            return f"unknown {kind} {quoted(label)}. {hint}"
    return unknown(kind, label, known)


def _runs(count: re.Pattern[str], known: Collection[object]) -> dict[str, dict[int, str]]:
    """The labels that have such a count, by the rest of their text and then by the count."""
    runs: dict[str, dict[int, str]] = {}
    for text in map(str, known):
        if found := count.search(text):
            runs.setdefault(count.sub("#", text).casefold(), {})[int(found[1])] = text
    return runs


def _count_hint(steps: int, run: dict[int, str]) -> str:
    least, most = min(run), max(run)
    if steps >= most and f"{most}+ ago" in run[most]:
        return f"Did you mean {quoted(run[most])}? It stands for {most:,} or more steps."
    if steps in run:
        return f"Did you mean {quoted(run[steps])}?"
    return f"Such labels run from {quoted(run[least])} to {quoted(run[most])}."


def _without_rest(text: str) -> str:
    while found := _RESTING.fullmatch(text) or RUNNING.fullmatch(text):
        text = found[1]
    return text
