"""A baseline that ignores the future."""

import wcmdp_model as wm

from .common.ranked import IndexPolicy, IndexTables, advantages, index_tables

__all__ = ["MyopicPolicy"]


class MyopicPolicy(IndexPolicy):
    """Serves first the arms whose reward in this step gains most over idling."""

    def _tables(self) -> IndexTables:
        return self.solution.derived(_by_immediate_gain)


def _by_immediate_gain(solution: wm.Solution) -> IndexTables:
    flat = solution.model.flat
    gains = advantages(flat, flat.rewards)
    return index_tables(flat, gains, gains)
