"""A baseline that knows nothing."""

import wcmdp_model as wm
from wcmdp_model.kernels import Floats, Ints, room_for, serve

__all__ = ["RandomPolicy"]


class RandomPolicy(wm.Policy):
    """In a random order, each arm takes a random allowed action if it fits."""

    takes_variation = True

    def choose(self, states: Ints, limits: Floats) -> Ints:
        flat = self.model.flat
        here = flat.arm_offsets + states
        rows = self.rng.integers(flat.first_row[here], flat.first_row[here + 1])
        serve(self.rng.permutation(len(rows)), rows, flat.row_idles, flat.costs, room_for(limits))
        return flat.actions[rows]
