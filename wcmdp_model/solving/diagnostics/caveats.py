"""Cases where the LP's bound is true but misleading."""

import attrs
import numpy as np

from ...compiled.answers import Certified
from ...compiled.flat import Block, FlatModel
from ...compiled.limits import oversized_rows
from ...compiled.problem import Problem
from ...compiled.variants import variant_table
from ...reductions.lifting import lifting_of
from ...reductions.standard import standard_form
from ...support.arrays import Bools, Floats, Ints, owners
from ...support.markov import strong_components
from ...support.presentation.text import counted, listing, quoted
from ..structure import reachable, sparse_blocks, state_graph
from .clocks import clock_periods
from .dead_ends import short_lived_types


def caveats(problem: Problem, optimum: Certified) -> tuple[str, ...]:
    found = [_oversized(problem), _aimless(problem), _unused_limits(problem)]
    if not problem.graph.n_single and problem.flat.rewards.any():
        flat, frequencies = _as_one_chain(problem, optimum)
        found += _out_of_reach(flat, frequencies), _short_lived(flat, frequencies), _clocks(problem)
    return tuple(text for text in found if text)


def _as_one_chain(problem: Problem, optimum: Certified) -> tuple[FlatModel, Floats]:
    """A long-run problem's arms and their frequencies, with any signal as part of the state."""
    if not problem.varies:
        return problem.flat, optimum.frequencies[0]
    lifted = problem.derived(standard_form).derived(lifting_of)
    return lifted.problem.flat, lifted.raised(optimum.frequencies, optimum.prices, None).frequencies


def ending_types(problem: Problem, optimum: Certified) -> Bools:
    """The types to whose choices the long run is blind."""
    if problem.graph.n_single:
        return np.zeros(problem.flat.n_types, bool)
    return short_lived_types(*_as_one_chain(problem, optimum))


def cannot_rank(flat: FlatModel, found: Bools) -> str | None:
    """That the long run cannot rank policies on the types that were `found`, if any were."""
    if not found.any():
        return None
    if found.all():
        return "The long run cannot rank policies: every arm ends where no choice matters."
    names = listing([flat.labels.types[index] for index in np.flatnonzero(found).tolist()])
    return (
        f"The long run cannot rank policies on {flat.counts[found].sum():,} of the "
        f"{flat.n_arms:,} arms ({names}): they end where no choice matters."
    )


def _short_lived(flat: FlatModel, frequencies: Floats) -> str | None:
    if not (finding := cannot_rank(flat, short_lived_types(flat, frequencies))):
        return None
    return (
        f"{finding} The bound and the prices count only where such an arm ends, as in an absorbing "
        "state, and nothing that it earns on the way. To count that, give the model a horizon or a "
        "discount (horizon=, discount=; --horizon, --discount). If arms that finish or drop out "
        "are replaced, add a move back to the start state."
    )


def _aimless(problem: Problem) -> str | None:
    ending = problem.criterion.end_weight * problem.flat.end_values.any()
    if problem.shares or problem.flat.rewards.any() or ending:
        return None
    return "Every reward is 0, so all policies are equally good."


def _unused_limits(problem: Problem) -> str | None:
    long_run = not problem.graph.n_single
    if long_run and len(variant_table(problem.declared, len(problem.graph.chain.moves))) > 1:
        return (
            "Some data vary by step, but the long-run bound counts only the last. Give the model a "
            "horizon or a discount to plan for them all, or a Signal if they come round again."
        )
    for budget in problem.budgets:
        listed = 1 if budget.totals is None else len(budget.totals)
        if listed > 1 and long_run:
            return (
                f"Budget {quoted(budget.name)} has a limit for each step, but the long-run bound "
                "counts only the last. Give the model a horizon or a discount to plan for them all."
            )
        if listed > problem.criterion.n_stages:
            return (
                f"Budget {quoted(budget.name)} has limits for {listed:,} steps, but the horizon is "
                f"{problem.criterion.n_stages:,}, so the later ones are not used."
            )
    return None


def _oversized(problem: Problem) -> str | None:
    flat, limits = problem.charged, problem.most.max(axis=0)
    limits[np.isfinite(problem.fines)] = np.inf
    if flat.varied_costs is not None:
        flat = attrs.evolve(flat, costs=flat.varied_costs.min(axis=0))
    rows = np.flatnonzero(oversized_rows(flat, limits))
    if not len(rows):
        return None
    budget = (flat.costs[rows[0]] - limits).argmax()
    others = f" The same holds in {counted(len(rows) - 1, 'more case')}." if len(rows) > 1 else ""
    return (
        f"{flat.row_place(int(rows[0]))}: the action alone costs {flat.costs[rows[0], budget]:g} "
        f"of {quoted(flat.labels.budgets[budget])}, which exceeds the limit of "
        f"{limits[budget]:g}, so it never fits.{others} The bound may still count on it, "
        "and then it stalls the ID policy. Raise the limit, or forbid the action."
    )


def _clocks(problem: Problem) -> str | None:
    if not (found := clock_periods(problem.flat)) or not problem.budgets:
        return None
    return (
        f"Arm {listing([problem.flat.labels.types[index] for index in found])}: its states come "
        f"round every {next(iter(found.values())):,} steps whatever is done, like a clock. In the "
        "long run the LP then spreads the arms over all those times at once, so the bound is far "
        "too high and the prices too low if they share one calendar. Take the time out of the "
        "state, and give the model a Signal."
    )


def _out_of_reach(flat: FlatModel, frequencies: Floats) -> str | None:
    stranded: list[int] = []
    for block, used, starts in sparse_blocks(flat, frequencies):
        stranded += (_stranded_types(flat, block, used, starts) + block.types.start).tolist()
    if not stranded:
        return None
    return (
        f"Arm {listing([flat.labels.types[index] for index in stranded])}: the bound rests on "
        "states that the arm cannot be sure to reach from its start state, or cannot stay in. "
        "The bound holds, but no policy may come near it. Check the start states, and give "
        "absorbing states a way back, such as a replacement."
    )


def _stranded_types(flat: FlatModel, block: Block, used: Bools, starts: Bools) -> Ints:
    """Types whose `used` states do not communicate, or may be missed from one of `starts`."""
    moves, row_states = flat.transitions(block), owners(block.first_row)
    state_types = owners(block.first_state)
    safe_rows = np.ones(len(row_states), bool)
    component = strong_components(state_graph(moves, block, safe_rows))
    _, first = np.unique(component[used], return_index=True)
    split = np.flatnonzero(np.bincount(state_types[used][first]) > 1)
    while True:  # drop the rows that risk a state with no safe path to `used`
        hopeful = reachable(state_graph(moves, block, safe_rows).T, used)
        risky = safe_rows & (moves @ (~hopeful).astype(float) > 0)
        if not risky.any():
            return np.union1d(split, state_types[starts & ~hopeful])
        safe_rows &= ~risky
