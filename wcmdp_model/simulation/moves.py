"""Move the arms, by Walker's alias method: one table cell and one random word for each arm.

A row with n entries has n cells. The high half of the word picks a cell, and the low half picks
one of the cell's two states, so probabilities are resolved to about 2⁻³².
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiled.flat import FlatModel
from ..kernels import STRIDE, Floats, Ints, gather, kernel, random_bits

Cells = NDArray[Any]
Moves = tuple[Ints, int, Cells]  # the rows' offsets, their common width or else 0, and the cells


def move_tables(flat: FlatModel) -> Moves:
    state = flat.next_states.dtype
    cells = np.empty(
        len(flat.next_states), [("below", np.uint32), ("own", state), ("other", state)]
    )
    widest = max(int(np.diff(block.first_entry).max()) for block in flat.blocks())
    scratch = np.empty(widest), np.empty(widest, np.int64)
    _fill_cells(flat.first_entry, flat.next_states, flat.probabilities, cells, *scratch)
    return flat.first_entry, widest if widest * len(flat.rewards) == len(cells) else 0, cells


@kernel
def _fill_cells(
    first_entry: Ints,
    next_states: Ints,
    probabilities: Floats,
    cells: Cells,
    mass: Floats,
    stack: Ints,
) -> None:
    """Vose's construction. `stack` holds the light cells at its front and the heavy at its back."""
    for row in range(len(first_entry) - 1):
        start = first_entry[row]
        n = first_entry[row + 1] - start
        light, heavy = 0, n
        for i in range(n):
            cell = cells[start + i]
            cell["below"], cell["own"], cell["other"] = (
                0,
                next_states[start + i],
                next_states[start + i],
            )
            mass[i] = probabilities[start + i] * n
            stack[light] = stack[heavy - 1] = i
            light += mass[i] < 1
            heavy -= mass[i] >= 1
        while light > 0 and heavy < n:
            taker, giver = stack[light - 1], stack[heavy]
            cell = cells[start + taker]
            cell["below"], cell["other"] = int(mass[taker] * 2.0**32), next_states[start + giver]
            mass[giver] -= 1 - mass[taker]
            stack[light - 1] = giver
            light -= mass[giver] >= 1
            heavy += mass[giver] < 1


@kernel
def move(tables: Moves, rows: Ints, key: int, t: int) -> Ints:
    """The states that `rows` lead to, from the stream keyed by (`key`, `t`, arm)."""
    first_entry, width, cells = tables
    states, step_key = np.empty(len(rows), np.int64), random_bits(key, t)
    pool, coins = np.empty((2, STRIDE), np.int64), np.empty(STRIDE, np.uint32)
    drawn = np.empty(STRIDE, cells.dtype)
    for first in range(0, len(rows), STRIDE):
        some = rows[first : first + STRIDE]
        picks, stops = pool[0, : len(some)], pool[1, : len(some)]
        if width:  # which saves a cache miss for each arm
            for i in range(len(some)):
                picks[i], stops[i] = some[i] * width, (some[i] + 1) * width
        else:
            gather(first_entry, some, picks)
            gather(first_entry[1:], some, stops)
        for i in range(len(some)):
            bits = random_bits(step_key, first + i)  # type: ignore[arg-type]
            picks[i] += np.int64(bits >> np.uint64(32)) * (stops[i] - picks[i]) >> 32
            coins[i] = bits
        gather(cells, picks, drawn)
        for i in range(len(some)):
            own, other = np.int64(drawn[i]["own"]), np.int64(drawn[i]["other"])
            states[first + i] = other + (own - other) * (coins[i] < drawn[i]["below"])
    return states
