"""`first_work_list`: what to do first, before there is any file of today's states."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .plan import Plan, decide

if TYPE_CHECKING:
    import pandas as pd


def first_work_list(plan: Plan, *, seed: int = 0, why: bool = False) -> pd.DataFrame:
    """The work list that `decide` gives at step 0, for the states in which the model's arms begin.

    Args:
        plan: What `plan` or `load_plan` gave.
        seed: A whole number, which fixes the draws of a randomised policy.
        why: Whether to add a column `reason`.
    """
    import pandas as pd

    from ..fitting.records.history import READING

    model = plan.solution.model
    labels, names = model.flat.labels, list(map(str, model.flat.arm_names()))
    places = zip(model.flat.arm_types.tolist(), model.start_states().tolist(), strict=True)
    states = [str(labels.states[kind][state]) for kind, state in places]
    today = pd.DataFrame({"arm": names, "state": states})
    if READING in labels.traits:
        today[READING] = labels.trait(READING, names)
    signal = model.signal and model.signal.values[model.graph.chain.start]
    return decide(plan, today, step=0, signal=signal, seed=seed, why=why)
