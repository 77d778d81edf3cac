"""A baseline that spends nothing."""

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints

__all__ = ["IdlePolicy"]


class IdlePolicy(wm.Policy):
    """Every arm takes its first free action."""

    takes_variation = True

    def choose(self, states: Ints, limits: Floats) -> Ints:
        flat = self.model.flat
        rows: Ints = flat.idle_rows[flat.arm_offsets + states]
        return flat.actions[rows]
