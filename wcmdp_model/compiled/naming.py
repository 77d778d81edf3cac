"""What each arm is called, and how a message names a place in an arm.

Arms are declared in groups, and neighbouring groups of one name count as one. An arm that is alone
under its name has that name. The others are 'name#1', 'name#2', ...
"""

import itertools
import operator
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from ..support.arrays import Ints, offsets, spread
from ..support.presentation.text import quoted


def arm_names(groups: Sequence[Hashable], counts: Ints) -> list[str]:
    """A name for every arm, from the name and the size of each group."""
    labels = np.fromiter(groups, object, len(counts))
    firsts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    if len(firsts) == counts.sum():  # every arm is alone under its name
        return list(map(str, groups))
    starts = offsets(np.add.reduceat(counts, firsts))
    names = spread(np.fromiter(map(str, labels[firsts]), object), starts)
    sharing = spread(np.diff(starts) > 1, starts)
    numbers = np.arange(starts[-1]) - spread(starts[:-1], starts) + 1
    names[sharing] += np.fromiter(map("#{}".format, numbers[sharing].tolist()), object)
    return list(names.tolist())


def arm_name(groups: Sequence[Hashable], counts: Ints, arm: int) -> str:
    """One of `arm_names`, without making the rest."""
    name, arms = next(pair for pair in named_arms(groups, counts) if arm < pair[1].stop)
    return str(name) if len(arms) == 1 else f"{name}#{arm - arms.start + 1}"


def named_arms(groups: Sequence[Hashable], counts: Ints) -> Iterator[tuple[Hashable, range]]:
    """Each name, and the arms under it."""
    sized, start = zip(groups, counts.tolist(), strict=True), 0
    for name, members in itertools.groupby(sized, operator.itemgetter(0)):
        stop = start + sum(count for _, count in members)
        yield name, range(start, stop)
        start = stop


def place(arm: Hashable, action: Hashable, state: Hashable) -> str:
    """'Arm ..., action ..., state ...', to open a message."""
    return f"Arm {quoted(arm)}, action {quoted(action)}, state {quoted(state)}"
