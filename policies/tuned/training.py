"""What `tuned` enters for the race, by the kind of model.

Every model gets single-arm values at other prices than the LP's, and with less patience. A `shop`
that can be copied runs so fast that it tries more of them, and coupled values too. A large one is
also searched for a `stall`.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Floats

from ..common.prices import all_moves, is_steady
from ..lagrangian import LagrangianPolicy
from ..lagrangian.race import (
    SEED,
    Candidate,
    Entry,
    Track,
    Trial,
    entry,
    race,
    run_length,
    simulated,
)
from ..lagrangian.values import changes_for
from .shop import Shop, can_be_copied
from .stall import best_pull
from .valuation import Valuation

_MOST_ARMS, _MOST_CELLS = 1_000, 1_000_000  # nodes × rows, and pooled nodes × transitions
_FEWEST_TO_STALL = 20  # arms; with fewer, noise hides any stall
_NEGLIGIBLE = 0.01  # of what is at stake
_FINAL_SECONDS = 1.5  # by `Policy.effort`
# Each is a price factor and a patience.
_FINE_GRID = list(itertools.product((0, 0.5, 1, 2, 4), (0.6, 0.85, 0.95, 0.99)))
_WIDE_GRID = list(itertools.product((0, 1, 8, 64), (0.8, 0.95, 0.99)))


def trained(solution: wm.Solution) -> Mapping[str, Any]:
    """The options that beat `lagrangian`, or none."""
    usual = LagrangianPolicy(solution)
    solution, model, graph = usual.solution, usual.model, solution.graph
    flat, copied = model.flat, can_be_copied(solution)
    if not flat.costly.any():
        return {}
    cells = max(graph.size * len(flat.rewards), max(len(graph.pooled), 1) * len(flat.next_states))
    options: Mapping[str, Any] = {}
    if model.n_arms <= _MOST_ARMS and cells <= _MOST_CELLS:
        with wm.Progress("Tuning the policy", 16 if copied else 5) as bar:  # finals' worth of work
            options = (_for_a_shop if copied else _for_any_model)(usual, bar.advance)
    if copied and is_steady(model) and model.n_arms >= _FEWEST_TO_STALL and model.held is None:
        rival = entry("tuned", train=False, **options or usual.settings())
        return best_pull(solution, rival) or options
    return options


def _for_any_model(usual: wm.Policy, advance: Callable[[float], None]) -> Mapping[str, Any]:
    solution, plain = usual.solution, entry("lagrangian", **usual.settings())
    steps = int(_FINAL_SECONDS / usual.effort(solution))
    simulation = simulated(solution, steps)

    def track(policy: Entry, length: float, seed: int) -> Trial:
        advance(length)
        return simulation(policy, length, seed)

    too_long = 8 * (run_length(usual.model) or 0) > steps
    if too_long or _near_the_bound(solution, track, plain, entry("idle")):
        return {}
    rivals = [entry("tuned", price_factor=f, patience=p) for f, p in _WIDE_GRID]
    best = race(plain, rivals, track)
    return {} if best is plain else best.keywords


def _for_a_shop(usual: wm.Policy, advance: Callable[[float], None]) -> Mapping[str, Any]:
    solution, flat = usual.solution, usual.model.flat
    shop, moves, nodes = Shop(solution, advance), all_moves(flat), range(solution.graph.size)
    planned = np.array([solution.at_node(node).row_values for node in nodes])
    refined = planned if len(nodes) > 1 else usual.current_solution.row_values[None]
    plain, idle = map(Valuation.of_single_arms, (refined, np.zeros_like(planned)))
    if _near_the_bound(solution, shop.track, plain, idle):
        return {}
    grid = (planned + changes_for(solution, *pair) @ moves.T for pair in _FINE_GRID)
    if (best := shop.best(plain, [*map(Valuation.of_single_arms, grid)])) is plain:
        return {}
    couplings, types = np.array([best.effects, best.loads]), type_sizes(flat)
    return {"values": best.values, "couplings": couplings, "fades": best.fades, "types": types}


def _near_the_bound(
    solution: wm.Solution, track: Track[Candidate], usual: Candidate, idle: Candidate
) -> bool:
    """Whether so little is left to gain that no race is worth its time."""
    loss, idling = (track(each, 1 / 4, SEED - 1).losses.mean() for each in (usual, idle))
    return bool(loss <= _NEGLIGIBLE * min(abs(solution.bound), idling))


def type_sizes(flat: wm.FlatModel) -> Floats:
    """For each type, its number of rows and the size of its rewards."""
    first = flat.first_row[flat.first_state]
    return np.column_stack([np.diff(first), np.add.reduceat(np.abs(flat.rewards), first[:-1])])
