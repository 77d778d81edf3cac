"""The constants in the theorem of Zhang, Hong and Wang (2025).

They add rewards to costs, so they need units. Rewards are measured against the largest in size,
and each budget against its largest cost; r_max and c_max are then 1. Zero and unused budgets are
left out of K, as in ID reassignment, since the single-armed policies never draw on them.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from ..model import Model
from ..support.arrays import Floats, Ints


class Units(NamedTuple):
    reward: float
    budgets: Ints  # those that count
    costs: Floats
    alphas: Floats


def theorem_units(model: Model) -> Units:
    flat = model.flat
    budgets = np.flatnonzero(flat.spendable(model.limits))
    costs = flat.largest_costs[budgets]
    reward = max(flat.rewards.max(), -flat.rewards.min()) or 1.0
    return Units(float(reward), budgets, costs, model.limits[budgets] / costs / model.n_arms)


@attrs.frozen
class Constants:
    """`c_id` and `c_finite` are in the user's units of reward; the rest have none."""

    tau: float
    gamma: float
    c_tau: float
    l_h: float
    eta_c: float
    c_id: float
    c_finite: float

    def gap_bound(self, n_arms: int, steps: float = math.inf) -> float:
        """The most that ID falls short of the optimum: in the long run, or over `steps` steps."""
        return self.c_id / math.sqrt(n_arms) + self.c_finite / steps


def constants(model: Model, mixing_time: float) -> Constants:
    units, tau = theorem_units(model), max(mixing_time, 1.0)
    k, alpha = len(units.alphas), float(units.alphas.min(initial=math.inf))
    contraction = -math.expm1(-1 / (2 * tau))  # 1 − γ
    c_tau = 4 * math.e / (1 - math.exp(-0.5)) * tau
    l_h, c_h = 2 * c_tau, 2 * (k + 1) * c_tau
    eta_c, c_id = alpha / 3, 0.0
    if alpha <= 1:  # otherwise no step can exceed a budget
        delta = alpha / 4
        eta_c = min(eta_c, delta / math.ceil((1 - delta) * k / delta * (1 - 1e-12)))
        m_c = 2 * delta
        k_conf = (2 * k + m_c) / eta_c
        k_mono = ((2 + k_conf) * c_h + m_c) / eta_c
        k_cov = (eta_c + m_c + l_h) / eta_c
        drift = 2 * c_h + c_h * k_conf + 2 * l_h * k_mono
        c_id = (2 + l_h) * ((1 / l_h + 1 / eta_c) / contraction * drift + k_cov) + 2 * k_conf
    c_finite = (2 + l_h) * (1 + l_h / eta_c) / contraction
    return Constants(
        tau, 1 - contraction, c_tau, l_h, eta_c, c_id * units.reward, c_finite * units.reward
    )
