"""The Lyapunov function of Zhang, Hong and Wang (2025), in the units of `constants`.

    h(x, D)    = max_g sup_ℓ | Σ_{i∈D} ⟨ (x_i − μ_i) P_i^ℓ / γ^ℓ, g_i ⟩ |
    h_ID(x, m) = max_{m' ≤ m} h(x, [Nm'])
    m(x)       = max { m : h_ID(x, m) ≤ the least remaining budget of [Nm] }
    V(x)       = h_ID(x, m(x)) + L_h N (1 − m(x))

Here g is the expected reward or one expected cost. The features v_ℓ = (P − Ξ)^ℓ g / γ^ℓ are built
from P − Ξ, since dividing powers of P by γ^ℓ would amplify rounding. The paper shows that
‖(P − Ξ)^j‖∞ ≤ 2 e^(−⌊j/τ⌋), so every later feature is at most 2√e ‖v_ℓ‖∞. As ‖x_i − μ_i‖₁ ≤ 2,
no term from ℓ on exceeds 4√e Σ_i ‖v_ℓ,i‖∞, and the supremum stops once that is below `tolerance`.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..acting.policy import checked_states
from ..errors import ModelError, SettingError
from ..simulation.events import Step
from ..solution import Solution
from ..support.arrays import Floats, Ints, spread
from ..support.memory import require_memory
from .constants import theorem_units
from .diagnosis import diagnose, require_covered

if TYPE_CHECKING:
    import pandas as pd


class Reading(NamedTuple):
    h: float  # of all the arms
    h_id: float  # at the focus set
    remaining_budget: float  # at the focus set
    focus: float  # m(x)
    v: float


class Lyapunov:
    """An observer for runs of the ID policy. `to_frame` gives what it saw.

    Its methods take `x` as integer states, or as one distribution for each arm: [arm, state].
    An `order` lists the arms from the first ID to the last, as the ID policy's does.

    Args:
        solution: What `Model.solve` gave.
        tolerance: The most that the supremum over horizons may be short by.
    """

    def __init__(self, solution: Solution, tolerance: float = 1e-9) -> None:
        from .chains import averaging, induced

        diagnosis = diagnose(solution)
        require_covered(solution.model, "The Lyapunov function")
        found = diagnosis.constants
        if found is None:
            raise ModelError("The Lyapunov function needs Assumption 1. See wm.diagnose.")
        if not tolerance > 0:
            raise SettingError(f"tolerance must be above 0, not {tolerance!r}.")
        self.constants = found
        self._flat = flat = solution.model.flat
        self._records: list[tuple[float, ...]] = []
        units, block = theorem_units(solution.model), flat.block(0, flat.n_types)
        chain, mass = induced(solution, block)
        by_row = [flat.rewards / units.reward, flat.costs[:, units.budgets] / units.costs]
        feature = averaging(solution, block) @ np.column_stack(by_row)

        def means(values: Floats) -> Floats:
            return np.add.reduceat(mass[:, None] * values, flat.first_state[:-1])

        self._alphas, self._costs = units.alphas, means(feature)[flat.arm_types, 1:]
        features: list[Floats] = []
        while True:
            feature = feature - spread(means(feature), flat.first_state)  # so Ξ sends it to 0
            features.append(feature)
            sizes = np.maximum.reduceat(np.abs(feature), flat.first_state[:-1])
            if 4 * math.sqrt(math.e) * (flat.counts @ sizes).max() <= tolerance:
                break
            cells = max(len(features), found.tau) * feature.shape[1] * (flat.n_states + flat.n_arms)
            require_memory(24 * cells, "The Lyapunov function of arms that mix this slowly")
            feature = chain @ feature / found.gamma
        self._features = np.hstack(features)

    def h(self, x: ArrayLike, arms: ArrayLike | None = None) -> float:
        """h(x, D), for the arms with these numbers; by default all."""
        terms = self._terms(x)
        return float(np.abs((terms if arms is None else terms[np.array(arms, int)]).sum(0)).max())

    def h_id(self, x: ArrayLike, order: ArrayLike) -> Floats:
        """h_ID(x, n/N) for n from 0 to N.

        Args:
            order: The arms' numbers in the order of their IDs. Shape [arm].
        """
        return np.maximum.accumulate(self._prefixes(x, order))

    def remaining_budget(self, order: ArrayLike) -> Floats:
        """The least remaining budget of the first n IDs, for n from 0 to N.

        Args:
            order: The arms' numbers in the order of their IDs. Shape [arm].
        """
        totals = self._alphas * self._flat.n_arms
        inactive = self._costs.sum(axis=0) < totals * (0.5 - 1e-9)
        drops = self._costs[self._checked(order)] + inactive * self._alphas / 3
        left = totals - np.vstack([np.zeros_like(totals), drops.cumsum(axis=0)])
        least: Floats = np.maximum(left.min(axis=1, initial=np.inf), 0)
        return least

    def measure(self, x: ArrayLike, order: ArrayLike) -> Reading:
        """The figures of the proof, for one state of the whole system.

        Args:
            x: Each arm's state, or its distribution over its states.
            order: The arms' numbers in the order of their IDs. Shape [arm].
        """
        prefixes, remaining = self._prefixes(x, order), self.remaining_budget(order)
        h_id, n_arms = np.maximum.accumulate(prefixes), self._flat.n_arms
        size = int(np.flatnonzero(h_id <= remaining)[-1])
        v = h_id[size] + self.constants.l_h * (n_arms - size)
        return Reading(*map(float, (prefixes[-1], h_id[size], remaining[size], size / n_arms, v)))

    def __call__(self, step: Step) -> None:
        order = getattr(step.policy, "order", None)
        if order is None or "conforming" not in step.info:
            raise SettingError("The Lyapunov observer follows the 'id' policy, and no other.")
        reading = self.measure(step.states, order)
        self._records.append((step.replication, step.t, *reading, step.info["conforming"]))

    def to_frame(self) -> pd.DataFrame:
        """One row for each step observed."""
        import pandas as pd

        columns = ["replication", "t", *Reading._fields, "conforming"]
        return pd.DataFrame(self._records, columns=columns)

    def _checked(self, order: ArrayLike) -> Ints:
        arms = np.asarray(order)
        if not np.array_equal(np.sort(arms), np.arange(self._flat.n_arms)):
            raise SettingError("order must list each arm's number once.")
        return arms.astype(np.int64)

    def _prefixes(self, x: ArrayLike, order: ArrayLike) -> Floats:
        sums = self._terms(x)[self._checked(order)].cumsum(axis=0)
        return np.append(0.0, np.abs(sums).max(axis=1))

    def _terms(self, x: ArrayLike) -> Floats:
        """⟨x_i − μ_i, v⟩ as [arm, feature]."""
        flat, given = self._flat, np.asarray(x)
        if given.ndim != 2:
            terms: Floats = self._features[flat.arm_offsets + checked_states(flat, given)]
            return terms
        if given.shape != (shape := (flat.n_arms, int(flat.arm_sizes.max()))):
            raise SettingError(f"x has shape {given.shape}; expected [arm, state] = {shape}.")
        states = np.minimum(flat.arm_offsets[:, None] + np.arange(shape[1]), flat.n_states - 1)
        mixed: Floats = np.einsum("as,asf->af", given, self._features[states])
        return mixed
