"""The beliefs of hidden arms that were built from a fit, as other chances would make them.

The state 'lapsed (call 3 ago)' stands for the belief e_s P_call P_idle^2. So it can be worked out
again from its label and any chances, and with it what a look finds and what the arm earns.
"""

from typing import NamedTuple

import numpy as np

from ..compiled.evidence import Evidence
from ..compiled.flat import FlatModel
from ..declare.built_labels import sighting_of
from ..support.arrays import Bools, Floats, Ints, owners

_SAME = 1e-4  # chance, or share of the largest reward, after many steps of rounded chances


class Sightings(NamedTuple):
    """For each state of a model, what was last seen, as positions in the evidence."""

    kind: Ints  # the type, or -1 if the state is not a hidden one of the fit
    seen: Ints
    by: Ints  # the action, or -1 for what was known at the start
    waited: Ints  # idle steps since
    idle: Ints  # the action

    def beliefs(self, evidence: Evidence, odds: Floats) -> Floats:
        """[state, true state], where `odds[type, cell]` are proportional to the chances."""
        n, known = len(evidence.states), np.flatnonzero(self.kind >= 0)
        moves = np.zeros((len(odds), len(evidence.actions) + 1, n, n))
        action, state, end = evidence.cells.T
        moves[:, action, state, end] = odds
        moves[:, -1] = np.eye(n)
        moves /= moves.sum(-1, keepdims=True).clip(1e-300)
        idle = np.zeros(len(odds), np.int64)
        idle[self.kind[known]] = self.idle[known]
        waiting, beliefs = moves[np.arange(len(odds)), idle, None], np.zeros((len(self.kind), n))
        for steps in range(self.waited.max() + 1):
            now = known[self.waited[known] == steps]
            beliefs[now] = moves[self.kind[now], self.by[now], self.seen[now]]
            moves = moves @ waiting
        return beliefs


class Hidden(NamedTuple):
    """How the chances and rewards of a model's hidden types follow from their beliefs."""

    sightings: Sightings
    row_states: Ints
    traced: Bools  # [row]: whether its chances are those that the fit implies
    looks: Ints  # the entries at which a traced row finds a state
    look_states: Ints  # [look]: the state that it starts from
    found: Ints  # [look]: the true state that it finds
    payoffs: Floats  # [row, true state]: its reward, or 0 if no belief explains that
    fitted: Floats  # the beliefs

    def under(self, evidence: Evidence, factors: Floats) -> tuple[Floats, Floats]:
        """The chance of each look, and the change in each row's reward, with these `factors`."""
        beliefs = self.sightings.beliefs(evidence, evidence.fitted * factors)
        changes = ((beliefs - self.fitted)[self.row_states] * self.payoffs).sum(1)
        return beliefs[self.look_states, self.found], changes


def hidden_in(flat: FlatModel, evidence: Evidence, types: Ints) -> Hidden | None:
    """None if no type is a hidden form of a fitted one. `types` are places in the evidence."""
    sightings = _sightings(flat, evidence, types)
    if (sightings.kind < 0).all():
        return None
    fitted = sightings.beliefs(evidence, evidence.fitted)
    row_states, state_types = owners(flat.first_row), owners(flat.first_state)
    entry_rows = owners(flat.first_entry)
    starts = row_states[entry_rows]
    ends = flat.first_state[state_types[starts]] + flat.next_states
    looks = (np.diff(flat.first_entry)[entry_rows] > 1) & (sightings.kind[starts] >= 0)
    differs = looks & (np.abs(fitted[starts, sightings.seen[ends]] - flat.probabilities) > _SAME)
    edited = np.isin(state_types, state_types[starts[differs]])
    traced = ((sightings.kind >= 0) & ~edited)[row_states]
    entries = np.flatnonzero(looks & traced[entry_rows])
    payoffs = np.zeros((len(row_states), len(evidence.states)))
    choices = state_types[row_states] * (int(flat.actions.max()) + 1) + flat.actions
    order = np.flatnonzero(traced)[np.argsort(choices[traced], kind="stable")]
    for rows in np.split(order, np.flatnonzero(np.diff(choices[order])) + 1):
        payoffs[rows] = _payoff(fitted[row_states[rows]], flat.rewards[rows])
    found = sightings.seen[ends[entries]]
    return Hidden(sightings, row_states, traced, entries, starts[entries], found, payoffs, fitted)


def _payoff(beliefs: Floats, rewards: Floats) -> Floats:
    """One action's reward in each true state, from its means under the `beliefs`; or else 0."""
    payoff = np.linalg.lstsq(beliefs, rewards, rcond=1e-6)[0]
    explained = np.abs(beliefs @ payoff - rewards) <= _SAME * np.abs(rewards).max(initial=0)
    return np.asarray(payoff * explained.all())


def _sightings(flat: FlatModel, evidence: Evidence, types: Ints) -> Sightings:
    states = {label: at for at, label in enumerate(evidence.states)}
    actions = {None: -1} | {label: at for at, label in enumerate(evidence.actions)}
    columns = np.zeros((len(Sightings._fields), flat.first_state[-1]), np.int64)
    columns[0] = -1
    for place, kind in enumerate(types.tolist()):
        labels = flat.labels.states[place]
        if kind < 0 or str(labels[0]) in states or not sighting_of(labels[0]):
            continue
        parts = [sighting_of(label) or ("", "", 0) for label in labels]
        unseen = set(map(str, flat.labels.actions[place])) - {by for _, by, _ in parts}
        idle = [actions[name] for name in sorted(unseen) if name in actions]
        if len(idle) == 1 and all(seen in states and by in actions for seen, by, _ in parts):
            rows = [
                (kind, states[seen], actions[by], since - (by is not None), idle[0])
                for seen, by, since in parts
            ]
            columns[:, flat.first_state[place] : flat.first_state[place + 1]] = np.transpose(rows)
    return Sightings(*columns)
