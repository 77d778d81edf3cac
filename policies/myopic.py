"""A baseline that ignores the future."""

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints

from .common.ranked import IndexPolicy, IndexTables, advantages, index_tables

__all__ = ["MyopicPolicy"]


class MyopicPolicy(IndexPolicy):
    """Serves first the arms whose reward in this step gains most over idling."""

    def _tables(self) -> IndexTables:
        return self.model.flat.derived(_by_immediate_gain)

    def _usable(self, states: Ints, limits: Floats) -> Floats:
        return limits


def _by_immediate_gain(flat: wm.FlatModel) -> IndexTables:
    gains = advantages(flat, flat.rewards)
    return index_tables(flat, gains, gains)
