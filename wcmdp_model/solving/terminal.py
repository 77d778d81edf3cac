"""Terminal values from the long run, so that a plan does not run its arms down as it ends.

A state's value is what the arm would go on to earn from it, paying the long run's prices for what
it uses. It is measured from the arm's long-run mean, so that it adds little to a total.
"""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..compiled.flat import FlatModel
from ..errors import ModelError, WcmdpWarning
from ..support.arrays import Floats, Ints, spread
from .by_row import state_values
from .certificate.totals import values_by_node
from .diagnostics.caveats import long_run_caveat

if TYPE_CHECKING:
    from ..model import Model

LONG_RUN = "long run"


class Terminal(NamedTuple):
    """Values that were worked out for some arms, and hold however their types are split."""

    values: Floats
    starts: Ints  # [arm]: where its own begin

    def of(self, flat: FlatModel) -> Floats:
        leaders = np.unique(flat.arm_types, return_index=True)[1]
        own = np.arange(flat.n_states) - spread(flat.first_state[:-1], flat.first_state)
        return self.values[spread(self.starts[leaders], flat.first_state) + own]


def long_run_terminal(endless: Model, horizon: int, discount: float) -> Terminal:
    """`endless` has the arms under their last limits. Targets that it cannot meet are left out."""
    with warnings.catch_warnings(action="ignore", category=WcmdpWarning):
        try:
            solution = endless.solve()
        except ModelError:
            solution = (endless := endless._with(targets=())).solve()
    flat, graph, certified = endless.flat, endless.graph, solution._certified
    if discount == 1 and (caveat := long_run_caveat(solution)):
        raise ModelError(f"{caveat} So it gives no terminal values. Give your own, or a discount.")
    values = state_values(endless._standard, certified)
    if discount < 1:
        timed = endless._standard._with(discount=discount, _fixed=_pooled_at_once(endless))
        by_memory = certified.prices[timed.graph.memories]
        values = values_by_node(timed, by_memory)[timed.graph.n_single : -1]
    visits = np.add.reduceat(certified.frequencies, flat.first_row[:-1], axis=1)
    means = np.add.reduceat(visits * values, flat.first_state[:-1], axis=1)
    values = values - spread(means.T, flat.first_state).T
    by_value = graph.chain.chances_at(horizon) / np.bincount(graph.chain.values, graph.chances)
    return Terminal((by_value[graph.chain.values] * graph.chances) @ values, flat.arm_offsets)


def _pooled_at_once(endless: Model) -> Any:
    return type(endless._fixed)(stages=2, memory=endless._memory)
