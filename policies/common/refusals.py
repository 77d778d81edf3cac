"""What some policies need of a model: plain budgets, or the two actions of a restless bandit."""

import numpy as np

import wcmdp_model as wm
from wcmdp_model.kernels import Ints


def not_a_bandit(model: wm.Model) -> str | None:
    """Why the model does not have one budget, and in each state one free action and one other."""
    flat = model.flat
    if len(model.budgets) != 1:
        return f"it needs exactly one budget, and the model has {len(model.budgets)}."
    costly = np.add.reduceat(flat.costly, flat.first_row[:-1], dtype=int)
    wrong = (costly > 1) | (np.diff(flat.first_row) - costly > 1)
    if wrong.any():
        return (
            "it needs two actions, one free and one costly. "
            f"{flat.state_place(int(wrong.argmax()))} allows others."
        )
    return None


def active_rows(flat: wm.FlatModel) -> Ints:
    """Each state's costly row, or its idle row if it has no other."""
    rows: Ints = flat.first_row[:-1] + flat.first_row[1:] - 1 - flat.idle_rows
    return rows


def beyond_plain_budgets(model: wm.Model) -> str | None:
    """A refusal, for a policy whose own plans know neither overtime nor jobs that last."""
    if np.isfinite(model.fines).any():
        return "a budget has overtime, which its own plans do not price."
    return (
        None if model.held is None else "some jobs cannot pause, which its own plans do not hold."
    )
