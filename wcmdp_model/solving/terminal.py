"""Terminal values from the long run, so that a plan does not run its arms down as it ends.

A state's value is what the arm would go on to earn from it, paying the long run's prices for what
it uses. It is measured from the arm's long-run mean, so that it adds little to a total.
"""

import numpy as np

from ..compiled.answers import Certified
from ..compiled.criterion import Criterion
from ..compiled.graph import graph_of
from ..compiled.problem import Problem
from ..compiled.variants import variant_table
from ..errors import ModelError
from ..reductions.planned import TerminalValues
from ..reductions.standard import standard_form
from ..support.arrays import spread
from .by_row import state_values
from .certificate.totals import values_by_node
from .diagnostics.caveats import cannot_rank, ending_types


def long_run_terminal(endless: Problem, optimum: Certified, criterion: Criterion) -> TerminalValues:
    """For the end of `criterion`, from the `optimum` of the same arms in the long run."""
    flat, graph, standard = endless.flat, endless.graph, endless.derived(standard_form)
    if criterion.discount < 1:
        variants = variant_table(standard.flat, len(graph.chain.moves))
        timed = graph_of(Criterion(None, criterion.discount, 2), graph.chain, variants)
        values = values_by_node(Problem(standard.flat, timed, ()), optimum.prices[timed.memories])
        values = values[timed.n_single : -1]
    elif caveat := cannot_rank(flat, ending_types(endless, optimum)):
        raise ModelError(f"{caveat} So it gives no terminal values. Give your own, or a discount.")
    else:
        values = state_values(standard, optimum)
    visits = np.add.reduceat(optimum.frequencies, flat.first_row[:-1], axis=1)
    means = np.add.reduceat(visits * values, flat.first_state[:-1], axis=1)
    values = values - spread(means.T, flat.first_state).T
    at_the_end = graph.chain.chances_at(criterion.n_stages)
    by_value = at_the_end / np.bincount(graph.chain.values, graph.chances)
    return TerminalValues((by_value[graph.chain.values] * graph.chances) @ values, flat.arm_offsets)
