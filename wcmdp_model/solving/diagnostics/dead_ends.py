"""Arm types whose choices matter only for a while, so that a long-run average cannot see them.

A type is *short-lived* in either of two cases.

- The LP leaves it wholly in dead ends, and it starts outside them. A *dead end* is a class of
  states that no action leaves, and where no choice matters: an absorbing state is the simplest.
- It has rewards that can be earned only a finite number of times, and nothing that can be repeated
  for ever pays more than idling does anywhere. Jobs that wait until they are done are like this.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiled.flat import Block, FlatModel
from ...support.arrays import Bools, Floats, Ints, owners, spread
from ..structure import communicating_classes, lasting_rows, reachable, sparse_blocks, state_graph

_SAME_CHANCE = 1e-12  # relative, between two chances that are meant to be equal


def short_lived_types(flat: FlatModel, frequencies: Floats) -> Bools:
    """Whether the long run is blind to the choices of each type."""
    found = np.zeros(flat.n_types, bool)
    for block, used, starts in sparse_blocks(flat, frequencies):
        found[block.types] = _short_lived(flat, block, used, starts)
    return found


def _short_lived(flat: FlatModel, block: Block, used: Bools, starts: Bools) -> Bools:
    def in_type(states: Bools) -> Bools:
        return np.logical_or.reduceat(states, block.first_state[:-1])

    moves = flat.transitions(block)
    graph = state_graph(moves, block, np.ones(moves.shape[0], bool))
    classes, leaving = communicating_classes(graph, moves, block)
    if not leaving.any():
        return np.zeros(len(block.first_state) - 1, bool)
    reached = reachable(graph, starts)
    dead = reached & _dead_ends(flat, block, moves, classes, leaving)
    has_choice = in_type(reached & (np.diff(block.first_row) > 1))
    ends = has_choice & in_type(starts & ~dead) & ~in_type(used & ~dead)
    open_rows = spread(reached & spread(has_choice & ~ends, block.first_state), block.first_row)
    lasting = lasting_rows(moves, block, open_rows & ~leaving)
    return ends | _only_one_off_gains(flat, block, lasting, open_rows & ~lasting)


def _dead_ends(flat: FlatModel, block: Block, moves: Any, classes: Ints, leaving: Bools) -> Bools:
    """The states of closed classes where no action gains on idling, now or by where it leads."""
    row_classes = spread(classes, block.first_row)
    closed = np.bincount(row_classes, leaving) == 0
    rewards, idles = flat.rewards[block.rows], flat.row_idles[block.rows] - block.rows.start
    rows = np.flatnonzero(closed[row_classes] & (idles != np.arange(len(idles))))
    acting, idling = moves[rows], moves[idles[rows]]
    steers = (abs(acting - idling) > _SAME_CHANCE * idling).sum(axis=1) > 0
    poorest = np.full(len(closed), np.inf)
    np.minimum.at(poorest, row_classes, rewards[idles])
    uneven = np.bincount(row_classes, rewards > poorest[row_classes]) > 0
    matters = (rewards[rows] > rewards[idles[rows]]) | (steers & uneven[row_classes[rows]])
    closed[row_classes[rows[matters]]] = False
    dead: Bools = closed[classes]
    return dead


def _only_one_off_gains(flat: FlatModel, block: Block, lasting: Bools, passing: Bools) -> Bools:
    """The types where a `passing` row pays more than the poorest idling, and no `lasting` one."""
    rewards, firsts = flat.rewards[block.rows], block.first_row[block.first_state]
    idling = np.where(lasting & ~flat.costly[block.rows], rewards, np.inf)
    gains = rewards > np.minimum.reduceat(idling, firsts[:-1])[owners(firsts)]
    once, again = (np.logical_or.reduceat(gains & rows, firsts[:-1]) for rows in (passing, lasting))
    found: Bools = once & ~again
    return found
